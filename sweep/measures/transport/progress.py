"""The progress of a measure's solves: a bar in a terminal or a notebook, and a line now and then in a log."""

import logging
import math
import sys
import time

from tqdm import tqdm

logger = logging.getLogger(__name__)

_SECONDS_BEFORE_BAR, _SECONDS_BETWEEN_LINES = 3, 10


class SolveProgress:
    def __init__(self, name: str, solves: int, accuracy: float) -> None:
        self._name, self._solves, self._accuracy = name, solves, accuracy
        self._finished, self._shown, self._logged = 0, 0.0, time.monotonic()
        self._bar = tqdm(
            desc=name,
            total=solves,
            bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}",
            delay=_SECONDS_BEFORE_BAR,
            miniters=0,
            leave=False,
            disable=not (sys.stderr and (sys.stderr.isatty() or "ipykernel" in sys.modules)),
        )

    def watch(self, error: float) -> None:
        """Each iteration takes the error down by about the same factor."""
        self._show(self._finished + math.log(min(max(error, self._accuracy), 1)) / math.log(self._accuracy))

    def finish_one(self) -> None:
        self._finished += 1
        self._show(self._finished)

    def close(self) -> None:
        self._bar.close()

    def _show(self, done: float) -> None:
        step = max(done - self._shown, 0)
        self._shown += step
        self._bar.update(step)
        if self._bar.disable and time.monotonic() - self._logged > _SECONDS_BETWEEN_LINES:
            logger.info("%s: %.0f%% of %d solves", self._name, 100 * self._shown / self._solves, self._solves)
            self._logged = time.monotonic()
