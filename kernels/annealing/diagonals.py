"""The two-point term along face diagonals, on sheared copies of the volume in which each diagonal is a line of bits."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.annealing.lattice import WORD, Bytes, Lattice, Swap, Triple, aligned_zeros, line_bits, toggle
from kernels.annealing.ledger import Goal, Ledger
from kernels.annealing.methods import compiled_methods
from kernels.annealing.two_point import no_partners, pair_change, pair_ledger, partners, price_pairs
from kernels.jit import lean_kernel

_SHEAR = np.dtype(
    [(name, np.int64) for name in ("lead", "slanted", "level", "slope", "origin", "plane_stride", "line_stride")]
)
"""One copy. A step along its lines adds 1 to the axis `lead` and `slope` to the axis `slanted`; `level` stays."""


@compiled_methods
class Diagonals(NamedTuple):
    ledger: Ledger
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

    def change_in(
        self, lattice: Lattice, lost: Triple, gained: Triple, skipped: int, first_copy: int
    ) -> tuple[Any, Any]:
        """The change of the pairs in up to three copies."""
        losses, gains = no_partners(), no_partners()
        for copy in range(first_copy, min(first_copy + 3, len(self.shears))):
            losses = losses + partners(self.bits, self.sheared_place(lattice, copy, lost, 0), skipped)
            gains = gains + partners(self.bits, self.sheared_place(lattice, copy, gained, 0), skipped)
        return pair_change(losses, gains)

    def couples(self, lattice: Lattice, swap: Swap) -> bool:
        return False

    def propose(self, lattice: Lattice, swap: Swap, allowance: float) -> float:
        lost, gained = lattice.coordinates(swap.lost.code), lattice.coordinates(swap.gained.code)
        # Only voxels in one plane can share a diagonal, and only then must the gained one not see the lost one.
        coplanar = lost[0] == gained[0] or lost[1] == gained[1] or lost[2] == gained[2]
        if coplanar:
            self.flip_copies(lattice, lost)
        rise = 0.0
        for skipped in range(0, lattice.margin, WORD):
            lower, upper = self.change_in(lattice, lost, gained, skipped, 0)
            more_lower, more_upper = self.change_in(lattice, lost, gained, skipped, 3)
            rise += price_pairs((lower + more_lower, upper + more_upper), self.ledger, skipped)
        if coplanar:
            self.flip_copies(lattice, lost)
        return rise

    def commit(self, lattice: Lattice, swap: Swap) -> None:
        self.flip_copies(lattice, lattice.coordinates(swap.lost.code))
        self.flip_copies(lattice, lattice.coordinates(swap.gained.code))
        self.ledger.book(lattice.margin)


@lean_kernel
def _fill(term: Diagonals, lattice: Lattice) -> None:
    depth, height, width = lattice.shape
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                if lattice.bit(lattice.place_along_x(z, y, x)):
                    term.flip_copies(lattice, (z, y, x))


def diagonal_term(goal: Goal, lattice: Lattice, directions: Sequence[Triple]) -> Diagonals:
    """Pools `directions`, each a step (dz, dy, dx) with one zero whose first other entry is 1."""
    shears = np.zeros(len(directions), _SHEAR)
    start = 0
    for copy, direction in enumerate(directions):
        lead, slanted = np.flatnonzero(direction)
        level = direction.index(0)
        line_stride = line_bits(lattice.shape[lead], lattice.margin)
        plane_stride = lattice.shape[slanted] * line_stride
        shears[copy] = lead, slanted, level, direction[slanted], start + lattice.margin, plane_stride, line_stride
        start += lattice.shape[level] * plane_stride
    term = Diagonals(pair_ledger(goal), aligned_zeros((start + WORD) // 8, np.uint8), shears)
    _fill(term, lattice)
    return term
