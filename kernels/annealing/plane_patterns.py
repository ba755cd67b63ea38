"""The frequencies of the patterns of 3×3 pixels, at several spacings, on every plane of the volume.

Such multiple-point statistics of sections were brought to rock by Okabe & Blunt (Phys. Rev. E 70, 066135, 2004). A
voxel lies in nine windows on each plane at each spacing, and a flip moves each window from one class to another:

    d(c) = Σ over the windows of [class c after the flip] − [class c before it],
    ΔE = Σ 2 w (n − t) d + Σ w d²    (see `misfit.py`).

The second sum is never negative, and the first is read from a table of slopes without writing anything. Most flips are
rejected on that alone.

Three rows of a patch (see `planes.py`) are folded so that each window is 11 adjacent bits, its code:

    bit     10 9 8   7   6 5 4   3   2 1 0
    row      2 1 0   .   2 1 0   .   2 1 0
    column     1           2           0
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import float32, int8, uint64
from numpy.typing import NDArray

from kernels.annealing.lattice import Flip, Lattice, Swap, Triple, aligned_zeros
from kernels.annealing.methods import compiled_methods
from kernels.annealing.misfit import LANES, Misfit, Statistic, make_misfit
from kernels.annealing.planes import Planes, pack_planes
from kernels.intrinsics import load, ramp, store
from kernels.jit import inline

_THREE_ROWS = np.uint64(0x07_07_07_07_07)
_CODE = np.uint64(0x777)
_COLUMN_SHIFTS = (0, 8, 4)


@inline
def _folded(patch: int, first_row: int) -> int:
    rows = patch >> uint64(first_row) & _THREE_ROWS
    return rows | rows >> uint64(12)


@inline
def _codes(folded: int, first_row: int, first_column: int) -> tuple[int, int]:
    """Of a window, before and after the middle of the patch is flipped."""
    before = folded >> uint64(8 * first_column) & _CODE
    return before, before ^ uint64(1 << _COLUMN_SHIFTS[2 - first_column] + 2 - first_row)


@inline
def _slope(slopes: NDArray[np.float32], first: int, classes: NDArray[np.uint16], folded: int, first_row: int) -> float:
    """Of the three windows that begin in one row, in the table from entry `first` on."""
    # Adding to −0 changes nothing, so the compiler drops it.
    before = after = float32(-0.0)
    for column in range(3):
        codes = _codes(folded, first_row, column)
        before += slopes[first + classes[codes[0]]]
        after += slopes[first + classes[codes[1]]]
    return after - before


@compiled_methods
class PlanePatterns(NamedTuple):
    misfit: Misfit
    planes: Planes
    classes: NDArray[np.uint16]
    """Of each code."""
    first_entries: NDArray[np.uint64]
    """For each copy of the planes, the misfit's entry for class 0."""
    slopes: NDArray[np.float32]
    """2 w (n − t) of each entry, over the misfit's scale."""
    patches: NDArray[np.uint64]
    """Those of the voxel at hand. They are read in a loop of their own, in which their waits for memory overlap."""

    def read_patches(self, voxel: Triple) -> None:
        for copy in range(len(self.patches)):
            self.patches[copy] = self.planes.patch(voxel, copy)

    def linear_rise(self, voxel: Triple, coming: Triple) -> float:
        self.read_patches(voxel)
        rise = float32(0)
        for copy in range(len(self.patches)):
            self.planes.fetch_patch(coming, copy)
            patch, first, slopes = self.patches[copy], self.first_entries[copy], float32(-0.0)
            for row in range(3):
                slopes += _slope(self.slopes, first, self.classes, _folded(patch, row), row)
            rise += slopes
        return self.misfit.scale * rise

    def clear_change(self) -> None:
        for start in range(0, len(self.slopes), LANES):
            store(self.misfit.change, start, ramp(int8, LANES, 0))

    def add_flip(self, voxel: Triple) -> None:
        """Of the voxel whose patches were read last."""
        for copy in range(len(self.patches)):
            patch, first, change = self.patches[copy], self.first_entries[copy], self.misfit.change
            self.planes.fetch_twin(voxel, copy)
            for row in range(3):
                for column in range(3):
                    before, after = _codes(_folded(patch, row), row, column)
                    change[first + self.classes[before]] -= 1
                    change[first + self.classes[after]] += 1

    def couples(self, lattice: Lattice, swap: Swap) -> bool:
        return False

    def propose_swap(self, lattice: Lattice, swap: Swap, threshold: float) -> float:
        lost, gained = lattice.coordinates(swap.lost.code), lattice.coordinates(swap.gained.code)
        self.clear_change()
        self.read_patches(lost)
        self.add_flip(lost)
        # Only voxels in one plane can share a window, and only then must the gained one not see the lost one.
        coplanar = lost[0] == gained[0] or lost[1] == gained[1] or lost[2] == gained[2]
        if coplanar:
            self.planes.flip_everywhere(lost)
        self.read_patches(gained)
        self.add_flip(gained)
        if coplanar:
            self.planes.flip_everywhere(lost)
        return self.misfit.rise(len(self.slopes))

    def commit_swap(self, lattice: Lattice, swap: Swap) -> None:
        self.planes.flip_everywhere(lattice.coordinates(swap.lost.code))
        self.commit_flip(lattice, Flip(swap.gained, 1, swap.coming))

    def propose_flip(self, lattice: Lattice, flip: Flip, threshold: float) -> float:
        voxel = lattice.coordinates(flip.voxel.code)
        if self.linear_rise(voxel, lattice.coordinates(flip.coming)) > threshold:
            return math.inf
        self.clear_change()
        self.add_flip(voxel)
        return self.misfit.rise(len(self.slopes))

    def commit_flip(self, lattice: Lattice, flip: Flip) -> None:
        misfit = self.misfit
        self.planes.flip_everywhere(lattice.coordinates(flip.voxel.code))
        misfit.apply_change(len(self.slopes))
        for start in range(0, len(self.slopes), LANES):
            store(self.slopes, start, load(misfit.twice_excess, start, LANES) * load(misfit.weights, start, LANES))


def plane_patterns_term(
    statistic: Statistic,
    voxels: NDArray[np.bool_],
    origin: Triple,
    classes: NDArray[np.int64],
    tables: Sequence[tuple[int, Sequence[int]]],
) -> PlanePatterns:
    """The term for a `statistic` whose entries are [table, class], flat, with its own copies of the planes.

    `voxels[z, y, x]`, true for pore, is as much of the volume as the moves can see, and `origin` the coordinates of its
    first voxel. `classes[pattern]` numbers the class of each of the 512 patterns, in which bit 3 row + column is set
    for pore. Each of `tables` is a spacing, and the axes whose planes it pools.
    """
    patterns = np.arange(len(classes))
    codes = sum((patterns >> bit & 1) << _COLUMN_SHIFTS[bit % 3] + bit // 3 for bit in range(9))
    by_code = np.zeros(int(_CODE) + 1, np.uint16)
    by_code[codes] = classes
    copies = [(spacing, across) for spacing, axes in tables for across in axes]
    first_entries = [table * (classes.max() + 1) for table, (_, axes) in enumerate(tables) for _ in axes]
    misfit = make_misfit(statistic, np.int8)
    slopes = aligned_zeros(len(misfit.change), np.float32)
    slopes[:] = misfit.twice_excess * misfit.weights
    return PlanePatterns(
        misfit,
        pack_planes(voxels, origin, copies),
        by_code,
        np.array(first_entries, np.uint64),
        slopes,
        np.zeros(len(copies), np.uint64),
    )
