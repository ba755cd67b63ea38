"""How far a measure's solves have come."""

import math
from collections.abc import Hashable

from sweep.progress import Bar


class SolveProgress(Bar):
    """Several solves may be under way at once."""

    def __init__(self, name: str, solves: int, accuracy: float) -> None:
        super().__init__(name)
        self._solves, self._accuracy = solves, accuracy
        self._shares: dict[Hashable, float] = {}

    def watch(self, solve: Hashable, error: float) -> None:
        """Each iteration takes the error down by about the same factor."""
        self._shares[solve] = math.log(min(max(error, self._accuracy), 1)) / math.log(self._accuracy)
        self.show(sum(self._shares.copy().values()) / self._solves)

    def finish(self, solve: Hashable) -> None:
        self.watch(solve, 0)
