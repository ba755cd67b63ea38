"""The paper's move: any pore voxel and any solid voxel, each equally likely."""

from typing import NamedTuple

import numpy as np
from numba import int64, uint32, uint64
from numpy.typing import NDArray

from kernels.annealing.lattice import Lattice, Swap, Voxel, aligned_zeros
from kernels.annealing.methods import compiled_methods
from kernels.intrinsics import prefetch_far, scale_bits, trailing_zeros
from kernels.jit import lean_kernel
from kernels.random import random_bits

_BATCH = 64
"""Draws made at once, one for each bit of a word."""
_LOOKAHEAD = 6
"""How many swaps ahead the lattice is fetched: enough for main memory to answer."""
_ROW = _BATCH + 8
"""With room to look `_LOOKAHEAD` beyond the last draw."""
_LOST, _GAINED = 0, _ROW
_BATCH_RECORD = np.dtype(
    [
        ("places", np.int64, (3, 2 * _ROW)),
        ("codes", np.uint32, 2 * _ROW),
        ("picked", np.uint32, _BATCH),
        ("slots", np.uint32, _BATCH),
        ("offsets", np.uint32, _BATCH),
        ("first_draw", np.int64),
        ("count", np.int64),
        ("used", np.int64),
    ],
    align=True,
)
"""A batch of draws from `first_draw` on, each a `picked` voxel and one of the list's `slots`. The `count` draws that
hit are at `offsets`, and their lost and gained voxels are in the two halves of `codes` and `places`."""


@compiled_methods
class UniformMoves(NamedTuple):
    """The rarer phase is drawn from a list. The other is drawn from all voxels, and a miss is not a step.

    A draw depends on its number alone, so draws are made in batches, which hides the wait for memory. A batch is
    thrown away if an accepted swap touches it, so the swaps are those that drawing one at a time would give.
    """

    listed: NDArray[np.uint32]
    listed_bit: int
    """1 if the pores are listed."""
    batches: NDArray

    def pick(self, lattice: Lattice, stream: int, first_draw: int) -> None:
        batch = self.batches[0]
        batch.first_draw = first_draw
        for offset in range(_BATCH):
            slot, bits = scale_bits(random_bits(stream, first_draw + offset), len(self.listed))
            z, bits = scale_bits(bits, lattice.shape[0])
            y, bits = scale_bits(bits, lattice.shape[1])
            x, bits = scale_bits(bits, lattice.shape[2])
            place = lattice.place_along_x(z, y, x)
            batch.slots[offset], batch.picked[offset], batch.places[0, offset] = slot, lattice.encode(z, y, x), place
            prefetch_far(self.listed, slot)
            prefetch_far(lattice.bits, place >> 3)

    def keep_hits(self, lattice: Lattice) -> None:
        batch = self.batches[0]
        listed_half = uint64(_LOST if self.listed_bit else _GAINED)
        hits = uint64(0)
        for offset in range(_BATCH):
            hits |= uint64(lattice.bit(batch.places[0, offset]) ^ self.listed_bit) << uint64(offset)
        count = uint64(0)
        while hits:
            offset = uint64(trailing_zeros(hits))
            hits &= hits - uint64(1)
            batch.offsets[count] = offset
            batch.codes[listed_half + count] = self.listed[batch.slots[offset]]
            batch.codes[uint64(_ROW) - listed_half + count] = batch.picked[offset]
            count += uint64(1)
        for entry in range(2 * _ROW):
            places = lattice.decode(int64(batch.codes[entry])).places
            batch.places[0, entry], batch.places[1, entry], batch.places[2, entry] = places
        batch.count, batch.used = count, 0

    def drawn(self, entry: int) -> Voxel:
        batch, at = self.batches[0], uint64(entry)
        return Voxel(int64(batch.codes[at]), (batch.places[0, at], batch.places[1, at], batch.places[2, at]))

    def draw(self, lattice: Lattice, stream: int, first_draw: int) -> tuple[Swap, int]:
        batch = self.batches[0]
        while batch.used >= batch.count:
            self.pick(lattice, stream, first_draw)
            self.keep_hits(lattice)
            for entry in range(_LOOKAHEAD):
                lattice.fetch(self.drawn(_LOST + entry))
                lattice.fetch(self.drawn(_GAINED + entry))
            first_draw += _BATCH
        entry = batch.used
        batch.used = entry + 1
        lattice.fetch(self.drawn(_LOST + entry + _LOOKAHEAD))
        lattice.fetch(self.drawn(_GAINED + entry + _LOOKAHEAD))
        swap = Swap(self.drawn(_LOST + entry), self.drawn(_GAINED + entry), self.drawn(_LOST + entry + 2).code)
        return swap, batch.first_draw + batch.offsets[uint64(entry)] + 1

    def follow(self, lattice: Lattice, swap: Swap) -> None:
        batch = self.batches[0]
        slot = batch.slots[batch.offsets[uint64(batch.used - 1)]]
        lost, gained = uint32(swap.lost.code), uint32(swap.gained.code)
        self.listed[slot] = gained if self.listed_bit else lost
        touched = uint32(0)
        for offset in range(_BATCH):
            picked = batch.picked[offset]
            touched = uint32(touched + ((picked == lost) | (picked == gained) | (batch.slots[offset] == slot)))
        # The accepted draw touches itself.
        if touched > 1:
            batch.count = 0


@lean_kernel
def _list_phase(lattice: Lattice, bit: int, codes: NDArray[np.uint32]) -> None:
    depth, height, width = lattice.shape
    count = 0
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                if lattice.bit(lattice.place_along_x(z, y, x)) == bit:
                    codes[count] = lattice.encode(z, y, x)
                    count += 1


def uniform_moves(lattice: Lattice, pores: int, saved: NDArray[np.uint32] | None = None) -> UniformMoves:
    """The moves for a `lattice` that has `pores` pore voxels. `saved` is what `save_uniform_moves` gave, to resume."""
    solids = int(np.prod(lattice.shape)) - pores
    listed_bit = int(pores <= solids)
    if saved is None:
        listed = np.empty(min(pores, solids), np.uint32)
        _list_phase(lattice, listed_bit, listed)
    else:
        listed = saved.copy()
    return UniformMoves(listed, listed_bit, aligned_zeros(1, _BATCH_RECORD))


def save_uniform_moves(moves: UniformMoves) -> NDArray[np.uint32]:
    """A copy of the list of the rarer phase: a code for each of its voxels, in the order that later draws rest on."""
    return moves.listed.copy()
