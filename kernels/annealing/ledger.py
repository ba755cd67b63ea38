"""The bookkeeping that all terms share: exact counts, their targets, and what a change of them costs."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numba import float32, float64
from numpy.typing import NDArray

from kernels.annealing.lattice import aligned_zeros
from kernels.annealing.methods import compiled_methods
from kernels.intrinsics import convert, load, ramp, store, total

BLOCK = 32


class Goal(NamedTuple):
    """A term's energy is `weight` × Σ (counts / trials − wanted)², over the entries that have trials."""

    counts: NDArray
    trials: NDArray
    wanted: NDArray
    weight: float


@compiled_methods
class Ledger(NamedTuple):
    """A goal's entries, padded to whole blocks.

    The counts are whole numbers and exact. Only the price of a change is rounded, to single precision, and always
    from the exact counts, so no error builds up.
    """

    counts: NDArray[np.float64]
    targets: NDArray[np.float64]
    twice_excess: NDArray[np.float32]
    shares: NDArray[np.float32]
    """Each entry's weight, over `scale`."""
    scale: float
    change: NDArray
    """What the proposed swap would add to the counts."""
    idle_energy: float
    """That of the entries that no lane holds, since no swap changes them."""

    def block_prices(self, start: int) -> Any:
        change = convert(load(self.change, start, BLOCK), float32)
        return (change + load(self.twice_excess, start, BLOCK)) * (change * load(self.shares, start, BLOCK))

    def price(self, stop: int) -> float:
        """The rise in energy from the change to the entries before `stop`, which is above zero."""
        price = float64(total(self.block_prices(0)))
        start = BLOCK
        while start < stop:
            price += total(self.block_prices(start))
            start += BLOCK
        return self.scale * price

    def most_saved(self, stop: int, floor: float) -> float:
        """The most that a change to the entries before `stop` can save, with room for rounding.

        `floor` is minus infinity for any change, and 0 for one that raises no count.
        """
        squares = ramp(float32, BLOCK, 0)
        for start in range(0, stop, BLOCK):
            twice_excess = max(load(self.twice_excess, start, BLOCK), floor)
            squares = squares + twice_excess * twice_excess * load(self.shares, start, BLOCK)
        return 0.251 * self.scale * total(squares)

    def book(self, stop: int) -> None:
        for start in range(0, stop, BLOCK):
            counts = load(self.counts, start, BLOCK) + convert(load(self.change, start, BLOCK), float64)
            excess = convert(counts - load(self.targets, start, BLOCK), float32)
            store(self.counts, start, counts)
            store(self.twice_excess, start, excess + excess)


def add_counts(ledger: Ledger, lanes: Any, counts: NDArray) -> None:
    ledger.counts[lanes] += counts
    ledger.twice_excess[:] = 2 * (ledger.counts - ledger.targets).astype(np.float32)


def open_ledger(goal: Goal, change_type: type, entries: NDArray[np.int64] | None = None) -> Ledger:
    """`entries` says which entry of the goal each lane holds; by default, all in order. Lanes past its end are idle."""
    if entries is None:
        entries = np.arange(-(-len(goal.counts) // BLOCK) * BLOCK)
    trials = np.broadcast_to(goal.trials, goal.counts.shape).astype(np.float64)
    lanes = np.flatnonzero(entries < len(goal.counts))
    lanes = lanes[trials[entries[lanes]] > 0]
    held = entries[lanes]
    idle = np.setdiff1d(np.flatnonzero(trials), held)
    ledger = Ledger(
        counts=aligned_zeros(len(entries), np.float64),
        targets=aligned_zeros(len(entries), np.float64),
        twice_excess=aligned_zeros(len(entries), np.float32),
        shares=aligned_zeros(len(entries), np.float32),
        scale=float(goal.weight / trials.max() ** 2),
        change=aligned_zeros(len(entries), change_type),
        idle_energy=float(goal.weight * ((goal.counts[idle] / trials[idle] - goal.wanted[idle]) ** 2).sum()),
    )
    ledger.targets[lanes] = goal.wanted[held] * trials[held]
    add_counts(ledger, lanes, goal.counts[held])
    ledger.shares[lanes] = (trials.max() / trials[held]) ** 2
    return ledger


def _energy(ledger: Ledger) -> float:
    return ledger.idle_energy + ledger.scale * float((ledger.shares * (ledger.counts - ledger.targets) ** 2).sum())


def energy_of(terms: Iterable[Any]) -> float:
    """From the exact counts in the terms' ledgers."""
    return sum(_energy(term.ledger) for term in terms)
