"""How far a measure's solves have come."""

import math

from sweep.progress import Bar


class SolveProgress(Bar):
    def __init__(self, name: str, solves: int, accuracy: float) -> None:
        super().__init__(name)
        self._solves, self._accuracy, self._finished = solves, accuracy, 0

    def watch(self, error: float) -> None:
        """Each iteration takes the error down by about the same factor."""
        share = math.log(min(max(error, self._accuracy), 1)) / math.log(self._accuracy)
        self.show((self._finished + share) / self._solves)

    def finish_one(self) -> None:
        self._finished += 1
        self.show(self._finished / self._solves)
