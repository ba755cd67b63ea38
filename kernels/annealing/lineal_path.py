"""The lineal-path term of either phase (Lu & Torquato, Phys. Rev. A 45, 922, 1992).

It counts the windows of r + 1 voxels in a row that lie wholly in the phase. A voxel that joins the phase, between runs
of a and b voxels of it, adds

    d(r) = Σ over the axes of max(0, min(r, a, b, a + b − r) + 1),

and one that leaves takes as many away; `misfit.py` turns d into ΔE. The windows wrap. If they ended at the faces, a
pore there would lie in fewer of them, and the pores would gather in the middle. The largest lag is less than a side, so
no window meets itself, even in a row that is all of the phase.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import int16, int64
from numpy.typing import NDArray

from kernels.annealing.lattice import PORE, SOLID, Flip, Lattice, Swap, Voxel
from kernels.annealing.methods import compiled_methods
from kernels.annealing.misfit import LANES, Misfit, Statistic, make_misfit
from kernels.intrinsics import ramp, store
from kernels.jit import inline

_STATE = np.dtype([("changed_lags", np.int64), ("largest_drop", np.float64)])

Runs = tuple[int, int]
"""The most windows of one length that hold the voxel, and the length of the whole run through it."""


@inline
def _windows(lags: Any, runs: Runs) -> Any:
    plateau, length = runs
    return max(min(min(lags + 1, plateau), lags * -1 + length), 0)


@inline
def _windows_of_all_axes(lags: Any, runs: tuple[Runs, Runs, Runs]) -> Any:
    return _windows(lags, runs[0]) + _windows(lags, runs[1]) + _windows(lags, runs[2])


@compiled_methods
class LinealPath(NamedTuple):
    misfit: Misfit
    along: tuple[bool, bool, bool]
    max_lag: int
    phase: np.uint64
    state: NDArray
    """One record: the number of `changed_lags` of the proposed move, and the `largest_drop` from lost windows."""

    def runs_along(self, lattice: Lattice, voxel: Voxel, axis: int) -> Runs:
        if not self.along[axis]:
            return 0, 0
        before, after = lattice.runs_beside(voxel.places[axis], self.phase, self.max_lag)
        return min(before, after) + 1, before + after + 1

    def runs_through(self, lattice: Lattice, voxel: Voxel) -> tuple[Runs, Runs, Runs]:
        return (
            self.runs_along(lattice, voxel, 0),
            self.runs_along(lattice, voxel, 1),
            self.runs_along(lattice, voxel, 2),
        )

    def couples(self, lattice: Lattice, swap: Swap) -> bool:
        return lattice.collinear(swap)

    def propose_swap(self, lattice: Lattice, swap: Swap, threshold: float) -> float:
        # Most swaps put a pore in the midst of the solid, where it makes no window longer than itself.
        if self.phase == PORE and not lattice.on_interface(swap.gained, 0):
            if threshold + self.state[0].largest_drop < 0:
                return math.inf
            along_z, along_y, along_x = int64(self.along[0]), int64(self.along[1]), int64(self.along[2])
            gained = (along_z, along_z), (along_y, along_y), (along_x, along_x)
        else:
            gained = self.runs_through(lattice, swap.gained)
        lost = self.runs_through(lattice, swap.lost)
        if self.phase == SOLID:
            lost, gained = gained, lost
        longest = max(lost[0][1], lost[1][1], lost[2][1], gained[0][1], gained[1][1], gained[2][1])
        changed_lags = min(longest, self.max_lag + 1)
        start = 0
        while start < changed_lags:
            lags = ramp(int16, LANES, 1) + start
            store(self.misfit.change, start, _windows_of_all_axes(lags, gained) - _windows_of_all_axes(lags, lost))
            start += LANES
        self.state[0].changed_lags = changed_lags
        return self.misfit.rise(changed_lags)

    def commit_swap(self, lattice: Lattice, swap: Swap) -> None:
        self.misfit.apply_change(self.state[0].changed_lags)
        self.state[0].largest_drop = self.misfit.largest_drop(self.max_lag + 1, 0.0)

    def propose_flip(self, lattice: Lattice, flip: Flip, threshold: float) -> float:
        runs = self.runs_through(lattice, flip.voxel)
        sign = flip.sign if self.phase == PORE else -flip.sign
        changed_lags = min(max(runs[0][1], runs[1][1], runs[2][1]), self.max_lag + 1)
        start = 0
        while start < changed_lags:
            store(self.misfit.change, start, _windows_of_all_axes(ramp(int16, LANES, 1) + start, runs) * sign)
            start += LANES
        self.state[0].changed_lags = changed_lags
        return self.misfit.rise(changed_lags)

    def commit_flip(self, lattice: Lattice, flip: Flip) -> None:
        self.misfit.apply_change(self.state[0].changed_lags)


def lineal_path_term(statistic: Statistic, along: tuple[bool, bool, bool], phase: np.uint64) -> LinealPath:
    """The term for a `statistic` whose entries are the lags from 0.

    `along` says which of z, y and x are pooled, and `phase` is `PORE` or `SOLID`.
    """
    return LinealPath(
        make_misfit(statistic, np.int16), along, len(statistic.counts) - 1, phase, np.array([(0, math.inf)], _STATE)
    )
