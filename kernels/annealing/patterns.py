"""Terms that are sums over the 2×2×2 blocks of the volume: the Euler characteristic, and the patterns' frequencies.

Bit 4 dz + 2 dy + dx of a pattern is set for pore. A 2D volume is its own neighbour along z.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int8
from numpy.typing import NDArray

from kernels.annealing.lattice import Lattice, Site, Swap, aligned_zeros, wrap
from kernels.annealing.ledger import BLOCK, Goal, Ledger, open_ledger
from kernels.annealing.methods import compiled_methods
from kernels.intrinsics import load, ramp, store
from kernels.jit import inline

PATTERNS = 256


@inline
def _neighbourhood(lattice: Lattice, site: Site) -> int:
    """The 27 voxels around a site: bit 9 dz + 3 dy + dx, each offset counted from the corner."""
    z, y, x = lattice.coordinates(site.code)
    voxels = 0
    for dz in range(3):
        layer = wrap(z + dz - 1, lattice.shape[0])
        for dy in range(3):
            place = lattice.place_along_x(layer, wrap(y + dy - 1, lattice.shape[1]), x)
            voxels |= lattice.triple(place) << (9 * dz + 3 * dy)
    return voxels


@inline
def _pattern(neighbourhood: int, corner: int) -> int:
    """The block in which the middle voxel is the given corner."""
    block = neighbourhood >> (13 - 9 * (corner >> 2) - 3 * (corner >> 1 & 1) - (corner & 1))
    return block & 0x03 | block >> 1 & 0x0C | block >> 5 & 0x30 | block >> 6 & 0xC0


@inline
def _adjacent(first: int, second: int, side: int) -> bool:
    apart = abs(first - second)
    return min(apart, side - apart) <= 1


@compiled_methods
class BlockSums(NamedTuple):
    ledger: Ledger
    gains: NDArray[np.int8]
    """[corner, pattern, entry], flat: what a block adds when that corner is pore rather than solid."""

    def gain(self, neighbourhood: int, start: int) -> Any:
        sums = ramp(int8, BLOCK, 0)
        for corner in range(8):
            row = corner * PATTERNS + _pattern(neighbourhood, corner)
            sums = sums + load(self.gains, row * len(self.ledger.change) + start, BLOCK)
        return sums

    def couples(self, lattice: Lattice, swap: Swap) -> bool:
        lost, gained, shape = lattice.coordinates(swap.lost.code), lattice.coordinates(swap.gained.code), lattice.shape
        return (
            _adjacent(lost[1], gained[1], shape[1])
            and _adjacent(lost[2], gained[2], shape[2])
            and _adjacent(lost[0], gained[0], shape[0])
        )

    def propose(self, lattice: Lattice, swap: Swap, allowance: float) -> float:
        lost, gained = _neighbourhood(lattice, swap.lost), _neighbourhood(lattice, swap.gained)
        for start in range(0, len(self.ledger.change), BLOCK):
            store(self.ledger.change, start, self.gain(gained, start) - self.gain(lost, start))
        return self.ledger.price(len(self.ledger.change))

    def commit(self, lattice: Lattice, swap: Swap) -> None:
        self.ledger.book(len(self.ledger.change))


def block_term(goal: Goal, lattice: Lattice, scores: NDArray[np.int64]) -> BlockSums:
    """`scores[pattern, entry]` is what one block adds to an entry of the goal. A swap's sum must fit in a byte."""
    ledger = open_ledger(goal, np.int8)
    gains = aligned_zeros(8 * PATTERNS * len(ledger.change), np.int8)
    patterns = np.arange(PATTERNS)
    is_2d = lattice.shape[0] == 1
    for corner in range(4 if is_2d else 8):
        voxel = (0x11 if is_2d else 0x01) << corner
        rows = gains.reshape(8, PATTERNS, -1)[corner]
        rows[:, : scores.shape[1]] = scores[patterns | voxel] - scores[patterns & ~voxel]
    return BlockSums(ledger, gains)
