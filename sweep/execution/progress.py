"""Telling the user, as it happens, how a study is getting on."""

import logging
import shutil
import sys
import time
from collections.abc import Iterable
from pathlib import Path

from tqdm import tqdm

from sweep.execution.backlog import Job
from sweep.results.activity import notes

logger = logging.getLogger(__name__)

_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"
_CLEAR_LINE = "\r\x1b[K"


class Progress:
    """A bar in which each run counts by its cost, and a run under way by how far it has come.

    A terminal gets one line that changes. A log gets whole lines, ever more rarely.
    """

    def __init__(self, jobs: Iterable[Job], notes_folder: Path) -> None:
        self._open = {job.run.id: job for job in jobs}
        self._count = len(self._open)
        self._total_cost = sum(job.cost for job in self._open.values())
        self._finished_cost = self._shown_cost = 0.0
        self._notes_folder = notes_folder
        self._is_terminal = sys.stderr.isatty()
        self._began = self._due = time.monotonic()
        self._is_shown = bool(self._open)
        self.failures = 0

    def finish(self, job: Job) -> None:
        self._finished_cost += self._open.pop(job.run.id).cost

    def fail(self, what: str, error: str) -> None:
        self.failures += 1
        self.tell(logging.WARNING, f"Failed: {what}: {error}")

    def tell(self, level: int, line: str) -> None:
        if self._is_terminal:
            sys.stderr.write(_CLEAR_LINE)
        logger.log(level, "%s", line)

    def refresh(self) -> None:
        now = time.monotonic()
        if now >= self._due:
            self._due = now + (0.5 if self._is_terminal else max(5.0, (now - self._began) / 20))
            self._show(end="" if self._is_terminal else "\n")

    def close(self) -> None:
        self._show(end="\n")
        self._is_shown = False

    def _show(self, end: str) -> None:
        if not self._is_shown:
            return
        under_way = sum(
            self._open[run_id].annealing_cost * (note["fraction"] if note["stage"] == "annealing" else 1)
            for run_id, note in notes(self._notes_folder).items()
            if note and run_id in self._open
        )
        self._shown_cost = min(max(self._shown_cost, self._finished_cost + under_way), self._total_cost)
        failed = f", {self.failures} failed" if self.failures else ""
        line = tqdm.format_meter(
            self._shown_cost,
            self._total_cost,
            time.monotonic() - self._began,
            ncols=min(100, shutil.get_terminal_size().columns - 1),
            prefix=f"{self._count - len(self._open)}/{self._count} runs{failed}",
            ascii=not self._is_terminal,
            bar_format=_BAR,
        )
        print(_CLEAR_LINE * self._is_terminal + line, end=end, file=sys.stderr, flush=True)
