"""What surrounds the work of every task: its note in the store, and the ways in which it can end early."""

import contextlib
import time
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from distributed import get_worker

from sweep.execution.clusters.internals import is_closing, task_is_cancelled
from sweep.results.store.activity import read_note, remove_note, write_note
from sweep.results.store.folder import Store

MOST_DEATHS = 5
"""A run fails once this many workers in a row have died under it with nothing saved in between."""

_SECONDS_BETWEEN_NOTES = 1.0


@dataclass(frozen=True)
class TaskContext:
    """Where and how the tasks of one command work."""

    store: Store
    notes: Path
    checkpoint_interval: float


class RunError(Exception):
    """A failure whose message says all."""


class Attempt:
    """One try at a stage of a run. `saved` measures how much of that stage the store held when the try began."""

    def __init__(self, context: TaskContext, run_id: str, stage: str, saved: int) -> None:
        self._folder, self._run_id = context.notes, run_id
        earlier = read_note(context.notes, run_id)
        self.follows_death = bool(earlier)
        is_stuck = (earlier.get("stage"), earlier.get("saved")) == (stage, saved)
        self.deaths = earlier["deaths"] + 1 if is_stuck else 0
        self._note = {"stage": stage, "saved": saved, "deaths": self.deaths}
        self._next_note = 0.0

    def note(self, fraction: float) -> None:
        if time.monotonic() >= self._next_note:
            write_note(self._folder, self._run_id, self._note | {"fraction": float(fraction)})
            self._next_note = time.monotonic() + _SECONDS_BETWEEN_NOTES


@contextlib.contextmanager
def attempting(context: TaskContext, run_id: str, stage: str, saved: int) -> Iterator[Attempt]:
    attempt = Attempt(context, run_id, stage, saved)
    try:
        if attempt.deaths >= MOST_DEATHS:
            raise RunError(
                f"its worker died {attempt.deaths} times in a row during {stage}, with no progress in between."
                " It crashes, or needs more memory or a longer walltime"
            )
        attempt.note(0.0)
        yield attempt
    finally:
        remove_note(context.notes, run_id)


def must_stop() -> bool:
    """Whether this task's worker is about to go, or its command has been interrupted or killed."""
    worker = get_worker()
    return task_is_cancelled(worker) or is_closing(worker)


def explain(error: BaseException, file: str | None = None) -> str:
    """One line on an error, with the last line of `file` that it passed through."""
    if isinstance(error, RunError):
        return str(error)
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return " ".join(f"{type(error).__name__}: {error}{place}".split())
