"""The paper's move: any pore voxel and any solid voxel, each equally likely."""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from kernels.annealing.lattice import Lattice, Site, Swap, aligned_zeros
from kernels.annealing.methods import compiled_methods
from kernels.annealing.vectors import scale_bits
from kernels.intrinsics import prefetch
from kernels.jit import inline, lean_kernel
from kernels.random import random_bits

_LEAD = 8
"""How many draws ahead each of the two stages runs: long enough for main memory to answer."""
_QUEUE = 4 * _LEAD


@inline
def _put(queue: NDArray[np.int64], start: int, site: Site) -> None:
    queue[uint64(start)] = site.code
    for axis in range(3):
        queue[uint64(start + 1 + axis)] = site.places[axis]


@inline
def _get(queue: NDArray[np.int64], start: int) -> Site:
    return Site(queue[uint64(start)], (queue[uint64(start + 1)], queue[uint64(start + 2)], queue[uint64(start + 3)]))


@compiled_methods
class UniformMoves(NamedTuple):
    """The rarer phase is drawn from a list. The other is drawn from all voxels, and a miss is not a step.

    Draws depend on their number alone, so they pass through a queue while what they will read is fetched.
    """

    listed: NDArray[np.uint32]
    listed_at: int
    """Where the listed voxel goes among the 8 words of a queued swap: 0 if it is the lost one, or 4."""
    slots: NDArray[np.int64]
    queue: NDArray[np.int64]

    def pick(self, lattice: Lattice, stream: int, draw: int) -> None:
        slot, bits = scale_bits(random_bits(stream, draw), len(self.listed))
        z, bits = scale_bits(bits, lattice.shape[0])
        y, bits = scale_bits(bits, lattice.shape[1])
        x, bits = scale_bits(bits, lattice.shape[2])
        site = lattice.site_at(z, y, x)
        prefetch(self.listed, slot)
        lattice.fetch(site)
        self.slots[uint64(draw & (_QUEUE - 1))] = slot
        _put(self.queue, 8 * (draw & (_QUEUE - 1)) + 4 - self.listed_at, site)

    def listed_code(self, draw: int) -> int:
        return int64(self.listed[uint64(self.slots[uint64(draw & (_QUEUE - 1))])])

    def look_up(self, lattice: Lattice, draw: int) -> None:
        site = lattice.site(self.listed_code(draw))
        lattice.fetch(site)
        _put(self.queue, 8 * (draw & (_QUEUE - 1)) + self.listed_at, site)

    def prime(self, lattice: Lattice, stream: int, draw: int) -> None:
        for coming in range(draw, draw + 2 * _LEAD):
            self.pick(lattice, stream, coming)
            self.look_up(lattice, coming)

    def draw(self, lattice: Lattice, stream: int, draw: int) -> tuple[bool, Swap]:
        self.pick(lattice, stream, draw + 2 * _LEAD)
        self.look_up(lattice, draw + _LEAD)
        start = 8 * (draw & (_QUEUE - 1))
        if self.queue[uint64(start + self.listed_at)] != self.listed_code(draw):
            self.look_up(lattice, draw)
        is_hit = lattice.is_pore(_get(self.queue, start + 4 - self.listed_at)) == (self.listed_at != 0)
        return is_hit, Swap(_get(self.queue, start), _get(self.queue, start + 4))

    def follow(self, lattice: Lattice, swap: Swap, draw: int) -> None:
        slot = self.slots[uint64(draw & (_QUEUE - 1))]
        self.listed[uint64(slot)] = swap.lost.code if self.listed_at else swap.gained.code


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
    solids = int(np.prod(lattice.shape)) - pores
    if saved is None:
        listed = np.empty(min(pores, solids), np.uint32)
        _list_phase(lattice, int(pores <= solids), listed)
    else:
        listed = saved.copy()
    return UniformMoves(
        listed, 0 if pores <= solids else 4, aligned_zeros(_QUEUE, np.int64), aligned_zeros(8 * _QUEUE, np.int64)
    )


def save_uniform_moves(moves: UniformMoves) -> NDArray[np.uint32]:
    return moves.listed.copy()
