"""The two-point term along face diagonals, against the anisotropy of matching the axes alone (Manwart & Hilfer, 1999).

The change of the counts is that of `two_point.py`, with e a diagonal step. Each diagonal has a sheared copy of the
volume, in which it is a line of bits:

    a b c        a e i
    d e f   →    d h c
    g h i        g b f
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.annealing.lattice import WORD, Bytes, Flip, Lattice, Swap, Triple, aligned_zeros, line_bits, toggle
from kernels.annealing.methods import compiled_methods
from kernels.annealing.misfit import Misfit, Statistic
from kernels.annealing.two_point import flip_change, no_partners, pair_change, pair_misfit, partners, rise_of_pairs
from kernels.jit import lean_kernel

_SHEAR = np.dtype(
    [(name, np.int64) for name in ("lead", "slanted", "level", "slope", "origin", "plane_stride", "line_stride")]
)
"""One copy. A step along its lines adds 1 to the axis `lead` and `slope` to the axis `slanted`; `level` stays."""


@compiled_methods
class Diagonals(NamedTuple):
    misfit: Misfit
    bits: Bytes
    shears: NDArray

    def sheared_place(self, lattice: Lattice, copy: int, voxel: Triple, lap: int) -> int:
        """The place of a voxel, or of its repeat `lap` sides further along the lines."""
        shear = self.shears[copy]
        position = voxel[shear.lead] + lap * lattice.shape[shear.lead]
        line = (voxel[shear.slanted] - shear.slope * position) % lattice.shape[shear.slanted]
        return shear.origin + voxel[shear.level] * shear.plane_stride + line * shear.line_stride + position

    def flip_copies(self, lattice: Lattice, voxel: Triple) -> None:
        for copy in range(len(self.shears)):
            lead = self.shears[copy].lead
            side = lattice.shape[lead]
            for lap in range(-1, 2):
                if -lattice.margin <= voxel[lead] + lap * side < side + lattice.margin:
                    toggle(self.bits, self.sheared_place(lattice, copy, voxel, lap), True)

    def partners_in(self, lattice: Lattice, voxel: Triple, skipped: int, first_copy: int) -> Any:
        """Summed over up to three copies, which is what their counters hold."""
        sums = no_partners()
        for copy in range(first_copy, min(first_copy + 3, len(self.shears))):
            sums = sums + partners(self.bits, self.sheared_place(lattice, copy, voxel, 0), skipped)
        return sums

    def change_in(
        self, lattice: Lattice, lost: Triple, gained: Triple, skipped: int, first_copy: int
    ) -> tuple[Any, Any]:
        losses = self.partners_in(lattice, lost, skipped, first_copy)
        return pair_change(losses, self.partners_in(lattice, gained, skipped, first_copy))

    def couples(self, lattice: Lattice, swap: Swap) -> bool:
        return False

    def propose_swap(self, lattice: Lattice, swap: Swap, threshold: float) -> float:
        lost, gained = lattice.coordinates(swap.lost.code), lattice.coordinates(swap.gained.code)
        # Only voxels in one plane can share a diagonal, and only then must the gained one not see the lost one.
        coplanar = lost[0] == gained[0] or lost[1] == gained[1] or lost[2] == gained[2]
        if coplanar:
            self.flip_copies(lattice, lost)
        rise = 0.0
        for skipped in range(0, lattice.margin, WORD):
            lower, upper = self.change_in(lattice, lost, gained, skipped, 0)
            more_lower, more_upper = self.change_in(lattice, lost, gained, skipped, 3)
            rise += rise_of_pairs((lower + more_lower, upper + more_upper), self.misfit, skipped)
        if coplanar:
            self.flip_copies(lattice, lost)
        return rise

    def commit_swap(self, lattice: Lattice, swap: Swap) -> None:
        self.flip_copies(lattice, lattice.coordinates(swap.lost.code))
        self.flip_copies(lattice, lattice.coordinates(swap.gained.code))
        self.misfit.apply_change(lattice.margin)

    def propose_flip(self, lattice: Lattice, flip: Flip, threshold: float) -> float:
        voxel, rise = lattice.coordinates(flip.voxel.code), 0.0
        for skipped in range(0, lattice.margin, WORD):
            lower, upper = flip_change(self.partners_in(lattice, voxel, skipped, 0), flip.sign)
            more_lower, more_upper = flip_change(self.partners_in(lattice, voxel, skipped, 3), flip.sign)
            rise += rise_of_pairs((lower + more_lower, upper + more_upper), self.misfit, skipped)
        return rise

    def commit_flip(self, lattice: Lattice, flip: Flip) -> None:
        self.flip_copies(lattice, lattice.coordinates(flip.voxel.code))
        self.misfit.apply_change(lattice.margin)


@lean_kernel
def _fill(term: Diagonals, lattice: Lattice) -> None:
    depth, height, width = lattice.shape
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                if lattice.bit(lattice.place_along_x(z, y, x)):
                    term.flip_copies(lattice, (z, y, x))


def diagonal_term(statistic: Statistic, lattice: Lattice, directions: Sequence[Triple]) -> Diagonals:
    """The term for a `statistic` whose entries are the lags from 0, with its own sheared copies of `lattice`.

    It pools up to six `directions`, each a step (dz, dy, dx) with one zero whose first other entry is 1.
    """
    shears = np.zeros(len(directions), _SHEAR)
    start = 0
    for copy, direction in enumerate(directions):
        lead, slanted = np.flatnonzero(direction)
        level = direction.index(0)
        line_stride = line_bits(lattice.shape[lead], lattice.margin)
        plane_stride = lattice.shape[slanted] * line_stride
        shears[copy] = lead, slanted, level, direction[slanted], start + lattice.margin, plane_stride, line_stride
        start += lattice.shape[level] * plane_stride
    term = Diagonals(pair_misfit(statistic), aligned_zeros((start + WORD) // 8, np.uint8), shears)
    _fill(term, lattice)
    return term
