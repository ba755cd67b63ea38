"""Terms that are sums over the 2×2×2 cubes of the volume: the Euler characteristic, and the patterns' frequencies.

Each cube adds a score that depends on its pattern (Lang, Ohser & Hilfer, J. Microsc. 203, 303, 2001). A voxel that
turns pore adds

    d = Σ over the 8 cubes that hold it of score(pattern with it) − score(pattern without it),

and one that turns solid takes as much away; `misfit.py` turns d into ΔE. A 2D volume is its own neighbour along z.
These bits of a pattern are set for pore:

    dz = 0:  0 1     dz = 1:  4 5
             2 3              6 7
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int8
from numpy.typing import NDArray

from kernels.annealing.lattice import Flip, Lattice, Swap, Voxel, aligned_zeros, wrap
from kernels.annealing.methods import compiled_methods
from kernels.annealing.misfit import LANES, Misfit, Statistic, make_misfit
from kernels.intrinsics import load, ramp, store
from kernels.jit import inline

PATTERNS = 256


@inline
def _neighbourhood(lattice: Lattice, voxel: Voxel) -> int:
    """The 27 voxels around a voxel: bit 9 dz + 3 dy + dx, each offset counted from the corner."""
    z, y, x = lattice.coordinates(voxel.code)
    voxels = 0
    for dz in range(3):
        layer = wrap(z + dz - 1, lattice.shape[0])
        for dy in range(3):
            place = lattice.place_along_x(layer, wrap(y + dy - 1, lattice.shape[1]), x)
            voxels |= lattice.triple(place) << (9 * dz + 3 * dy)
    return voxels


@inline
def _pattern(neighbourhood: int, corner: int) -> int:
    """The cube in which the middle voxel is the given corner."""
    cube = neighbourhood >> (13 - 9 * (corner >> 2) - 3 * (corner >> 1 & 1) - (corner & 1))
    # Its four lines begin at bits 0, 3, 9 and 12.
    return cube & 0x03 | cube >> 1 & 0x0C | cube >> 5 & 0x30 | cube >> 6 & 0xC0


@inline
def _adjacent(first: int, second: int, side: int) -> bool:
    apart = abs(first - second)
    return min(apart, side - apart) <= 1


@compiled_methods
class CubeSums(NamedTuple):
    misfit: Misfit
    gains: NDArray[np.int8]
    """[corner, pattern, entry], flat: what a cube adds when that corner is pore rather than solid."""

    def gain(self, neighbourhood: int, start: int) -> Any:
        sums = ramp(int8, LANES, 0)
        for corner in range(8):
            row = corner * PATTERNS + _pattern(neighbourhood, corner)
            sums = sums + load(self.gains, row * len(self.misfit.change) + start, LANES)
        return sums

    def couples(self, lattice: Lattice, swap: Swap) -> bool:
        lost, gained, shape = lattice.coordinates(swap.lost.code), lattice.coordinates(swap.gained.code), lattice.shape
        return (
            _adjacent(lost[1], gained[1], shape[1])
            and _adjacent(lost[2], gained[2], shape[2])
            and _adjacent(lost[0], gained[0], shape[0])
        )

    def propose_swap(self, lattice: Lattice, swap: Swap, threshold: float) -> float:
        lost, gained = _neighbourhood(lattice, swap.lost), _neighbourhood(lattice, swap.gained)
        for start in range(0, len(self.misfit.change), LANES):
            store(self.misfit.change, start, self.gain(gained, start) - self.gain(lost, start))
        return self.misfit.rise(len(self.misfit.change))

    def commit_swap(self, lattice: Lattice, swap: Swap) -> None:
        self.misfit.apply_change(len(self.misfit.change))

    def propose_flip(self, lattice: Lattice, flip: Flip, threshold: float) -> float:
        neighbourhood = _neighbourhood(lattice, flip.voxel)
        for start in range(0, len(self.misfit.change), LANES):
            store(self.misfit.change, start, self.gain(neighbourhood, start) * flip.sign)
        return self.misfit.rise(len(self.misfit.change))

    def commit_flip(self, lattice: Lattice, flip: Flip) -> None:
        self.misfit.apply_change(len(self.misfit.change))


def cube_term(statistic: Statistic, lattice: Lattice, scores: NDArray[np.int64]) -> CubeSums:
    """The term for a `statistic` that is a sum over the cubes of `lattice`, of which only the shape is read.

    `scores[pattern, entry]` is what a cube with each of the 256 patterns adds to an entry. A swap's sum must fit in a
    byte.
    """
    misfit = make_misfit(statistic, np.int8)
    gains = aligned_zeros(8 * PATTERNS * len(misfit.change), np.int8)
    patterns = np.arange(PATTERNS)
    is_2d = lattice.shape[0] == 1
    for corner in range(4 if is_2d else 8):
        # In 2D a pixel is a corner of both layers.
        voxel = (0x11 if is_2d else 0x01) << corner
        rows = gains.reshape(8, PATTERNS, -1)[corner]
        rows[:, : scores.shape[1]] = scores[patterns | voxel] - scores[patterns & ~voxel]
    return CubeSums(misfit, gains)
