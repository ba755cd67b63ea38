"""The two-point term along the axes.

The pairs that a voxel makes at 64 lags are the 64 bits ahead of it and the 64 behind it. One vector holds a 4-bit
counter for each lag, so adding a word takes a shift, a mask and an addition.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from kernels.annealing.lattice import WORD, Bytes, Lattice, Swap, ahead, behind, margin_for
from kernels.annealing.ledger import BLOCK, Goal, Ledger, open_ledger
from kernels.annealing.methods import compiled_methods
from kernels.annealing.vectors import as_bytes, ramp, reverse, store
from kernels.jit import inline

_EVERY_FOURTH_BIT = np.uint64(0x1111_1111_1111_1111)
_RESTING_COUNT = 6
"""Where a counter starts, so that it stays in 0 to 15 while up to six lines gain or lose a pair."""


@inline
def _spread(word: int) -> Any:
    """Bit 4m + q of a word as counter m of lane q."""
    return ((ramp(uint64, 4, 0) + word) >> ramp(uint64, 4, 1)) & _EVERY_FOURTH_BIT


@inline
def fresh_counters() -> tuple[Any, Any]:
    """Counters for the lags ahead and for those behind."""
    resting = ramp(uint64, 4, 0) + _EVERY_FOURTH_BIT * uint64(_RESTING_COUNT)
    return resting, resting


@inline
def count_line(counters: tuple[Any, Any], bits: Bytes, lost: int, gained: int, skipped: int) -> tuple[Any, Any]:
    """Add the pairs that one direction gains and loses, at the 64 lags after the first `skipped`."""
    return (
        counters[0] + _spread(ahead(bits, gained + skipped)) - _spread(ahead(bits, lost + skipped)),
        counters[1] + _spread(behind(bits, gained - skipped)) - _spread(behind(bits, lost - skipped)),
    )


@inline
def store_counters(counters: tuple[Any, Any], change: NDArray[np.int8], skipped: int) -> None:
    forward, backward = counters
    lower = (as_bytes(forward) & 15) + reverse(as_bytes(backward >> 4) & 15)
    upper = (as_bytes(forward >> 4) & 15) + reverse(as_bytes(backward) & 15)
    store(change, skipped, lower - 2 * _RESTING_COUNT)
    store(change, skipped + BLOCK, upper - 2 * _RESTING_COUNT)


def pair_ledger(goal: Goal) -> Ledger:
    """A ledger whose lanes are in the order that `store_counters` writes: each 64 lags as a transposed square."""
    lags = 1 + np.arange(margin_for(len(goal.counts) - 1))
    return open_ledger(goal, np.int8, lags.reshape(-1, 8, 8).transpose(0, 2, 1).ravel())


@compiled_methods
class TwoPoint(NamedTuple):
    ledger: Ledger
    along: tuple[bool, bool, bool]
    """Which axes are pooled."""

    def couples(self, lattice: Lattice, swap: Swap) -> bool:
        return lattice.collinear(swap)

    def count_lags(self, lattice: Lattice, swap: Swap, skipped: int) -> None:
        lost, gained = swap.lost.places, swap.gained.places
        counters = fresh_counters()
        if self.along[0]:
            counters = count_line(counters, lattice.bits, lost[0], gained[0], skipped)
        if self.along[1]:
            counters = count_line(counters, lattice.bits, lost[1], gained[1], skipped)
        if self.along[2]:
            counters = count_line(counters, lattice.bits, lost[2], gained[2], skipped)
        store_counters(counters, self.ledger.change, skipped)

    def propose(self, lattice: Lattice, swap: Swap, allowance: float) -> float:
        skipped = 0
        while skipped < lattice.margin:
            self.count_lags(lattice, swap, skipped)
            skipped += WORD
        return self.ledger.price(lattice.margin)

    def commit(self, lattice: Lattice, swap: Swap) -> None:
        self.ledger.book(lattice.margin)


def two_point_term(goal: Goal, along: tuple[bool, bool, bool]) -> TwoPoint:
    """The goal's entries are the lags from 0."""
    return TwoPoint(pair_ledger(goal), along)
