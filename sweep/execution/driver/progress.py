"""Telling the user, as it happens, how a study is getting on."""

import logging
import sys
import time
from collections.abc import Iterable
from pathlib import Path

from sweep.execution.driver.backlog import Job
from sweep.progress import SECONDS_BETWEEN_BARS, is_watched, meter, rewrite_line
from sweep.results.store.activity import notes
from sweep.study.plan import count_runs

logger = logging.getLogger(__name__)


class StudyProgress:
    """A bar in which each run counts by its cost, and a run under way by how far it has come.

    A terminal or a notebook gets one line that changes. A log gets whole lines, ever more rarely.
    """

    def __init__(self, jobs: Iterable[Job], notes_folder: Path) -> None:
        self._open = {job.run.id: job for job in jobs}
        self._count = len(self._open)
        self._total_cost = sum(job.cost for job in self._open.values())
        self._finished_cost = self._shown_cost = 0.0
        self._notes_folder = notes_folder
        self._is_watched = is_watched()
        self._began = self._due = time.monotonic()
        self._is_shown = bool(self._open)
        self.failures = 0

    def finish(self, job: Job) -> None:
        self._finished_cost += self._open.pop(job.run.id).cost

    def fail(self, what: str, error: str) -> None:
        self.failures += 1
        self.tell(logging.WARNING, f"Failed: {what}: {error}")

    def tell(self, level: int, line: str) -> None:
        if self._is_watched:
            rewrite_line()
        logger.log(level, "%s", line)

    def refresh(self) -> None:
        now = time.monotonic()
        if now >= self._due:
            self._due = now + (SECONDS_BETWEEN_BARS if self._is_watched else max(5.0, (now - self._began) / 20))
            self._show(stays=not self._is_watched)

    def close(self) -> None:
        self._show(stays=True)
        self._is_shown = False

    def _show(self, stays: bool) -> None:
        if not self._is_shown:
            return
        under_way = sum(
            self._open[run_id].annealing_cost * (note["fraction"] if note["stage"] == "annealing" else 1)
            for run_id, note in notes(self._notes_folder).items()
            if note and run_id in self._open
        )
        self._shown_cost = min(max(self._shown_cost, self._finished_cost + under_way), self._total_cost)
        failed = f", {self.failures} failed" if self.failures else ""
        words = f"{self._count - len(self._open)}/{count_runs(self._count)}{failed}"
        line = meter(words, self._shown_cost / (self._total_cost or 1), time.monotonic() - self._began)
        if self._is_watched:
            rewrite_line("" if stays else line)
        if stays:
            print(line, file=sys.stderr, flush=True)
