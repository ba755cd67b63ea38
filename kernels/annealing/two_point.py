"""The two-point term along the axes.

The pairs that a voxel makes at 64 lags are the 64 bits behind it and the 64 ahead. They are summed side by side in one
vector: over three lines in counters of 2 bits, then over the two voxels in 4 bits, then over both directions in bytes.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int8, uint64

from kernels.annealing.lattice import WORD, Bytes, Lattice, Swap, margin_for
from kernels.annealing.ledger import BLOCK, Goal, Ledger, open_ledger
from kernels.annealing.methods import compiled_methods
from kernels.intrinsics import load, ramp, reverse, shuffle, store, total, view
from kernels.jit import inline

_EVERY_SECOND_BIT = np.uint64(0x5555_5555_5555_5555)
_LOW_PAIRS = np.uint64(0x3333_3333_3333_3333)
_SHIFTS = np.add.outer(np.arange(8), [0, 1, 1, 2]).astype(np.uint64)
_SHIFTS = np.hstack([_SHIFTS, 16 - _SHIFTS]).ravel()
"""For each bit of a byte, how far to shift two overlapping reads down and up to make the four lanes of `partners`."""


@inline
def _either_side(bits: Bytes, byte: int, skipped: int) -> Any:
    before, after = load(bits, byte - 8 - (skipped >> 3), 8), load(bits, byte + (skipped >> 3), 8)
    return shuffle(view(before, uint64), view(after, uint64), (0, 1, 0, 1))


@inline
def partners(bits: Bytes, place: int, skipped: int) -> Any:
    """The 64 voxels behind and ahead of `place` after the first `skipped`, in 2 bits each: the even, then the odd."""
    byte, shifts = place >> 3, 8 * (place & 7)
    low = _either_side(bits, byte, skipped) >> load(_SHIFTS, shifts, 4)
    high = _either_side(bits, byte + 2, skipped) << load(_SHIFTS, shifts + 4, 4)
    return (low | high) & _EVERY_SECOND_BIT


@inline
def no_partners() -> Any:
    return ramp(uint64, 4, 0)


@inline
def pair_change(lost: Any, gained: Any) -> tuple[Any, Any]:
    """From the sums of up to three `partners` of each voxel, the change at 64 lags as two vectors of bytes."""
    # Adding 3 keeps a counter from borrowing from its neighbour.
    first = (gained & _LOW_PAIRS) + _LOW_PAIRS - (lost & _LOW_PAIRS)
    second = (gained >> 2 & _LOW_PAIRS) + _LOW_PAIRS - (lost >> 2 & _LOW_PAIRS)
    backward, forward = shuffle(first, second, (0, 4, 2, 6)), shuffle(first, second, (1, 5, 3, 7))
    backward = view(reverse(view(backward, int8)), uint64)
    lower = (view(forward, int8) & 15) + (view(backward >> 4, int8) & 15)
    upper = (view(forward >> 4, int8) & 15) + (view(backward, int8) & 15)
    return lower - 6, upper - 6


@inline
def price_pairs(change: tuple[Any, Any], ledger: Ledger, skipped: int) -> float:
    """Enter a change in the ledger, and return the rise in energy."""
    store(ledger.change, skipped, change[0])
    store(ledger.change, skipped + BLOCK, change[1])
    return ledger.scale * total(ledger.block_prices(skipped) + ledger.block_prices(skipped + BLOCK))


def pair_ledger(goal: Goal) -> Ledger:
    """A ledger whose lanes are in the order of `pair_change`."""
    lags = 1 + np.arange(margin_for(len(goal.counts) - 1))
    return open_ledger(goal, np.int8, lags.reshape(-1, 8, 8).transpose(0, 2, 1)[:, [0, 2, 1, 3, 4, 6, 5, 7]].ravel())


@compiled_methods
class TwoPoint(NamedTuple):
    ledger: Ledger
    along: tuple[bool, bool, bool]
    """Which axes are pooled."""

    def couples(self, lattice: Lattice, swap: Swap) -> bool:
        return lattice.collinear(swap)

    def price_lags(self, lattice: Lattice, swap: Swap, skipped: int) -> float:
        lost, gained = no_partners(), no_partners()
        for axis in range(3):
            if self.along[axis]:
                lost = lost + partners(lattice.bits, swap.lost.places[axis], skipped)
                gained = gained + partners(lattice.bits, swap.gained.places[axis], skipped)
        return price_pairs(pair_change(lost, gained), self.ledger, skipped)

    def propose(self, lattice: Lattice, swap: Swap, allowance: float) -> float:
        # The first word stands outside the loop, which a run of up to 64 lags then never sets up.
        rise = self.price_lags(lattice, swap, 0)
        skipped = WORD
        while skipped < lattice.margin:
            rise += self.price_lags(lattice, swap, skipped)
            skipped += WORD
        return rise

    def commit(self, lattice: Lattice, swap: Swap) -> None:
        self.ledger.book(lattice.margin)


def two_point_term(goal: Goal, along: tuple[bool, bool, bool]) -> TwoPoint:
    """The goal's entries are the lags from 0."""
    return TwoPoint(pair_ledger(goal), along)
