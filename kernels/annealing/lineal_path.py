"""The lineal-path term of either phase. Windows never wrap.

A voxel with runs of a and b voxels of its phase on either side lies in min(r, a, b, a + b − r) + 1 of the windows of
r + 1 voxels, or in none.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int16
from numpy.typing import NDArray

from kernels.annealing.lattice import SOLID, Lattice, Site, Swap
from kernels.annealing.ledger import BLOCK, Goal, Ledger, open_ledger
from kernels.annealing.methods import compiled_methods
from kernels.annealing.vectors import ramp, store
from kernels.jit import inline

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
    ledger: Ledger
    along: tuple[bool, bool, bool]
    max_lag: int
    phase: np.uint64
    reach: NDArray[np.int64]
    """How many lags the proposed swap changes."""

    def runs_along(self, lattice: Lattice, site: Site, axis: int) -> Runs:
        if not self.along[axis]:
            return 0, 0
        position = lattice.coordinates(site.code)[axis]
        before = lattice.run_behind(site.places[axis], self.phase, min(position, self.max_lag))
        after = lattice.run_ahead(site.places[axis], self.phase, min(lattice.shape[axis] - 1 - position, self.max_lag))
        return min(before, after) + 1, before + after + 1

    def runs_through(self, lattice: Lattice, site: Site) -> tuple[Runs, Runs, Runs]:
        return self.runs_along(lattice, site, 0), self.runs_along(lattice, site, 1), self.runs_along(lattice, site, 2)

    def couples(self, lattice: Lattice, swap: Swap) -> bool:
        return lattice.collinear(swap)

    def propose(self, lattice: Lattice, swap: Swap, allowance: float) -> float:
        lost, gained = self.runs_through(lattice, swap.lost), self.runs_through(lattice, swap.gained)
        if self.phase == SOLID:
            lost, gained = gained, lost
        longest = max(lost[0][1], lost[1][1], lost[2][1], gained[0][1], gained[1][1], gained[2][1])
        reach = min(longest, self.max_lag + 1)
        start = 0
        while start < reach:
            lags = ramp(int16, BLOCK, 1) + start
            store(self.ledger.change, start, _windows_of_all_axes(lags, gained) - _windows_of_all_axes(lags, lost))
            start += BLOCK
        self.reach[0] = reach
        return self.ledger.price(reach)

    def commit(self, lattice: Lattice, swap: Swap) -> None:
        self.ledger.book(self.reach[0])


def lineal_path_term(goal: Goal, along: tuple[bool, bool, bool], phase: np.uint64) -> LinealPath:
    """The goal's entries are the lags from 0."""
    return LinealPath(open_ledger(goal, np.int16), along, len(goal.counts) - 1, phase, np.zeros(1, np.int64))
