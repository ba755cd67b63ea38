"""The time that a study still needs, from the pace that each kind of its work has had so far."""

import heapq
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

_EVIDENCE_SECONDS = 3.0
"""For so long, work must have been seen to advance before its pace counts."""
_PATIENCE_SECONDS = 10.0


@dataclass(eq=False, slots=True)
class Piece:
    """One fit, annealing or analysis."""

    kind: Hashable
    """Pieces of one kind are taken to need the same time for the same cost."""
    cost: float
    is_done: bool = False
    is_resumed: bool = False
    is_cold: bool = False
    """Whether it began before any of its kind had ended, and so may have had to load or compile its kernels."""
    fraction: float = 0.0
    spent: float = 0.0
    """Seconds of one thread, as are the next two."""
    first_seen: tuple[float, float] | None = None
    """The fraction and `spent` when it first advanced. What came before is compiling, or an earlier command's work."""
    last_advance: float = 0.0


class TimeLeft(NamedTuple):
    seconds: float
    is_all: bool
    """If not, there is further work of whose length nothing is known."""

    def __str__(self) -> str:
        if self.is_all:
            return f"about {rounded_duration(self.seconds)} left"
        return f"{rounded_duration(self.seconds)} or more left" if self.seconds >= _PATIENCE_SECONDS else UNKNOWN


UNKNOWN = "time left not yet known"


def rounded_duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(5, 5 * round(seconds / 5))} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"


class _Ledger(dict[Hashable, tuple[float, float]]):
    """By kind, seconds and the cost that they worked off."""

    def add(self, kind: Hashable, seconds: float, cost: float) -> None:
        seconds_before, cost_before = self.get(kind, (0, 0))
        self[kind] = seconds_before + seconds, cost_before + cost


class Pace:
    def __init__(self) -> None:
        self._cold, self._warm = _Ledger(), _Ledger()
        self._begun: set[Piece] = set()

    def observe(self, under_way: Mapping[Piece, float], seconds_each: float) -> None:
        """These pieces, each now at its fraction, have had the time since the last look."""
        for piece, fraction in under_way.items():
            if piece.is_done:
                continue
            if piece not in self._begun:
                self._begun.add(piece)
                piece.is_cold = piece.kind not in self._cold and piece.kind not in self._warm
            piece.spent += seconds_each
            if fraction > piece.fraction:
                piece.fraction, piece.last_advance = fraction, piece.spent
                piece.first_seen = piece.first_seen or (fraction, piece.spent)

    def finish(self, piece: Piece, has_failed: bool = False) -> None:
        """Brief pieces are seldom seen, but those that are seen get the time of the others."""
        if not (piece.is_done or piece.is_resumed or has_failed):
            (self._cold if piece.is_cold else self._warm).add(piece.kind, piece.spent, piece.cost)
        piece.is_done = True
        self._begun.discard(piece)

    def time_left(self, chains: Sequence[Sequence[Piece]], threads: int) -> TimeLeft:
        """A chain's pieces follow one another. Chains begin in their order, each on the first thread that is free."""
        rates, ends, is_all, overdue = self._rates(), [0.0] * max(1, threads), True, 0.0
        for chain in sorted(chains, key=lambda chain: not chain[0].spent):
            seconds = 0.0
            for piece in chain:
                if piece.is_done:
                    continue
                if (rate := rates.get(piece.kind)) is None:
                    is_all = False
                elif piece.fraction:
                    seconds += rate * piece.cost * (1 - piece.fraction)
                    overdue = max(overdue, piece.spent - piece.last_advance)
                else:
                    seconds += max(0.0, rate * piece.cost - piece.spent)
                    overdue = max(overdue, piece.spent - rate * piece.cost)
            heapq.heapreplace(ends, ends[0] + seconds)
        # A run may go on far beyond its usual length, and then nobody knows when it will end.
        return TimeLeft(max(ends), is_all and overdue <= max(*ends, _PATIENCE_SECONDS))

    def _rates(self) -> dict[Hashable, float]:
        """Seconds for a unit of cost, of the kinds for which there is evidence."""
        evidence = _Ledger({kind: own for kind, own in self._cold.items() if kind not in self._warm})
        if sum(seconds for seconds, _ in self._warm.values()) >= _EVIDENCE_SECONDS:
            evidence.update(self._warm)
        for piece in self._begun:
            if piece.first_seen and (took := piece.last_advance - piece.first_seen[1]) >= _EVIDENCE_SECONDS:
                evidence.add(piece.kind, took, piece.cost * (piece.fraction - piece.first_seen[0]))
        return {kind: seconds / cost for kind, (seconds, cost) in evidence.items() if cost}
