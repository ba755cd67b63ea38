"""Telling the user, as it happens, how a study is getting on."""

import logging
import sys
import time
from collections.abc import Iterable
from pathlib import Path

from tqdm import tqdm

from sweep.execution.backlog import Job
from sweep.results.activity import notes

logger = logging.getLogger(__name__)

_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"


class Progress:
    """A bar in which each run counts by its cost, and a run under way by how far it has come."""

    def __init__(self, jobs: Iterable[Job], notes_folder: Path) -> None:
        self._open = {job.run.id: job for job in jobs}
        self._count = len(self._open)
        self._notes_folder = notes_folder
        self._finished_cost = 0.0
        self._interval = 0.5 if sys.stderr.isatty() else 10.0
        self._next_refresh = 0.0
        self.failures = 0
        total = sum(job.cost for job in self._open.values())
        self._bar = tqdm(desc=self._caption(), total=total, bar_format=_BAR, smoothing=0, disable=not self._open)

    def finish(self, job: Job) -> None:
        self._finished_cost += self._open.pop(job.run.id).cost

    def fail(self, what: str, error: str) -> None:
        self.failures += 1
        with tqdm.external_write_mode(file=sys.stderr):
            logger.warning("Failed: %s: %s", what, error)

    def refresh(self) -> None:
        if time.monotonic() >= self._next_refresh:
            self._next_refresh = time.monotonic() + self._interval
            self._update()
            self._bar.refresh()

    def close(self) -> None:
        self._update()
        self._bar.close()

    def _update(self) -> None:
        under_way = sum(
            self._open[run_id].annealing_cost * (note["fraction"] if note["stage"] == "annealing" else 1)
            for run_id, note in notes(self._notes_folder).items()
            if note and run_id in self._open
        )
        self._bar.n = min(max(self._bar.n, self._finished_cost + under_way), self._bar.total)
        self._bar.desc = self._caption()

    def _caption(self) -> str:
        failed = f", {self.failures} failed" if self.failures else ""
        return f"{self._count - len(self._open)}/{self._count} runs{failed}"
