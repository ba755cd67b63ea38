"""Moves between voxels that share a face with the other phase, each such voxel equally likely."""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from kernels.annealing.lattice import Lattice, Swap, Voxel, wrap
from kernels.annealing.methods import compiled_methods
from kernels.intrinsics import prefetch, scale_bits
from kernels.jit import lean_kernel
from kernels.random import random_bits

_LOOKAHEAD = 4
"""How many draws ahead the lattice is fetched; the lists are fetched twice as far ahead."""
_SPAN_STEP = 1024
"""Slots are drawn from a list's length rounded up to this, so that a draw can be foreseen while the list changes."""


@compiled_methods
class InterfaceMoves(NamedTuple):
    """Each phase has a list that holds its interface. Entries that have left it are dropped when they are drawn."""

    lists: NDArray[np.uint32]
    """[phase, slot], the solid first."""
    lengths: NDArray[np.int64]
    enlisted: NDArray[np.uint8]
    """For each voxel, a bit for each list that it is in."""

    def slots_for(self, stream: int, draw: int) -> tuple[int, int]:
        solid, bits = scale_bits(random_bits(stream, draw), self.span(0))
        pore, bits = scale_bits(bits, self.span(1))
        return solid, pore

    def span(self, phase: int) -> int:
        length = self.lengths[phase]
        # Rounding a short list up would make too many draws miss it.
        return length if length < 16 * _SPAN_STEP else length | (_SPAN_STEP - 1)

    def voxel_in(self, lattice: Lattice, phase: int, slot: int) -> Voxel:
        return lattice.decode(int64(self.lists[phase, uint64(min(slot, self.lengths[phase] - 1))]))

    def enlist(self, lattice: Lattice, z: int, y: int, x: int) -> None:
        voxel = lattice.voxel_at(z, y, x)
        phase = lattice.bit(voxel.places[2])
        if lattice.on_interface(voxel, phase) and not self.enlisted[z, y, x] >> phase & 1:
            self.enlisted[z, y, x] |= 1 << phase
            self.lists[phase, uint64(self.lengths[phase])] = voxel.code
            self.lengths[phase] += 1

    def confirm(self, lattice: Lattice, phase: int, slot: int, voxel: Voxel) -> bool:
        if slot >= self.lengths[phase]:
            return False
        if lattice.on_interface(voxel, phase):
            return True
        self.enlisted[lattice.coordinates(voxel.code)] ^= 1 << phase
        self.lengths[phase] -= 1
        self.lists[phase, slot] = self.lists[phase, self.lengths[phase]]
        return False

    def attempt(self, lattice: Lattice, stream: int, draw: int) -> tuple[bool, Swap]:
        solid, pore = self.slots_for(stream, draw + 2 * _LOOKAHEAD)
        prefetch(self.lists, solid)
        prefetch(self.lists, self.lists.shape[1] + pore)
        solid, pore = self.slots_for(stream, draw + _LOOKAHEAD)
        lattice.fetch(self.voxel_in(lattice, 0, solid))
        coming = self.voxel_in(lattice, 1, pore)
        lattice.fetch(coming)
        solid, pore = self.slots_for(stream, draw)
        swap = Swap(self.voxel_in(lattice, 1, pore), self.voxel_in(lattice, 0, solid), coming.code)
        return self.confirm(lattice, 1, pore, swap.lost) & self.confirm(lattice, 0, solid, swap.gained), swap

    def draw(self, lattice: Lattice, stream: int, first_draw: int) -> tuple[Swap, int]:
        while True:
            is_hit, swap = self.attempt(lattice, stream, first_draw)
            first_draw += 1
            if is_hit:
                return swap, first_draw

    def follow(self, lattice: Lattice, swap: Swap) -> None:
        depth, height, width = lattice.shape
        for voxel in (swap.lost, swap.gained):
            z, y, x = lattice.coordinates(voxel.code)
            for dz, dy, dx in ((0, 0, 0), (0, 0, 1), (0, 0, -1), (0, 1, 0), (0, -1, 0), (1, 0, 0), (-1, 0, 0)):
                self.enlist(lattice, wrap(z + dz, depth), wrap(y + dy, height), wrap(x + dx, width))


@lean_kernel
def _enlist_all(moves: InterfaceMoves, lattice: Lattice) -> None:
    depth, height, width = lattice.shape
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                moves.enlist(lattice, z, y, x)


@lean_kernel
def _mark_enlisted(moves: InterfaceMoves, lattice: Lattice, phase: int) -> None:
    for slot in range(moves.lengths[phase]):
        moves.enlisted[lattice.coordinates(int64(moves.lists[phase, slot]))] |= 1 << phase


def interface_moves(lattice: Lattice, pores: int, saved: NDArray[np.uint32] | None = None) -> InterfaceMoves:
    """The moves for a `lattice`. `saved` is what `save_interface_moves` gave, to resume.

    `pores` is not used; it keeps the arguments those of `uniform_moves`.
    """
    # Pages of the lists that are never written take no memory.
    lists = np.zeros((2, int(np.prod(lattice.shape))), np.uint32)
    moves = InterfaceMoves(lists, np.zeros(2, np.int64), np.zeros(lattice.shape, np.uint8))
    if saved is None:
        _enlist_all(moves, lattice)
        return moves
    for phase, codes in enumerate(np.split(saved[1:], saved[:1])):
        moves.lengths[phase] = len(codes)
        lists[phase, : len(codes)] = codes
        _mark_enlisted(moves, lattice, phase)
    return moves


def save_interface_moves(moves: InterfaceMoves) -> NDArray[np.uint32]:
    """A new flat array: the length of the solid's list, then the voxels' codes in the solid's and the pores' lists."""
    solids, pores = moves.lengths
    return np.concatenate([np.array([solids], np.uint32), moves.lists[0, :solids], moves.lists[1, :pores]])
