"""Feeding a backlog to a cluster, dealing with each task as it ends, and telling the user how it is getting on."""

import concurrent.futures
import contextlib
import functools
import heapq
import logging
import queue
import re
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from distributed import Client, Future, KilledWorker

from sweep.errors import InputError
from sweep.execution.dashboard.feed import report_state
from sweep.execution.driver.backlog import Backlog, Job, TargetGroup
from sweep.execution.driver.references import SampleWork
from sweep.execution.worker import tasks
from sweep.execution.worker.attempts import TaskContext, explain
from sweep.execution.worker.subtasks import window_for
from sweep.execution.worker.targets import stored_targets, targets_task
from sweep.progress import SECONDS_BETWEEN_BARS, is_watched, meter, rewrite_line
from sweep.reconstruction.recipes.recipe import Recipe
from sweep.reconstruction.targets.fitting import staged_for
from sweep.reconstruction.targets.fractions import Targets
from sweep.results.store.activity import notes, read_note
from sweep.results.store.folder import ERROR, VOLUME, StoreError
from sweep.results.store.status import is_far_from_target
from sweep.samples.sealing import SampleChangedError
from sweep.study.analyses import Analysis
from sweep.study.plan import Plan, count_runs, describe
from sweep.transport.options import SolveStore

logger = logging.getLogger(__name__)

# Among many runs of under a second, a second task for each would cost about as much as the run.
_BRIEF_COST = 5e6
_MANY_JOBS = 100
_TICK_SECONDS = 0.5
_CHECKPOINT_PATIENCE_SECONDS = 4.0
# A task counts the deaths under it by itself. This only ends the wait for one that never gets as far as that.
_MOST_LOSSES_UNSTARTED = 25
_SAMPLE_TRIES = 3


class Dispatcher:
    """Everything here happens in the calling thread; other threads only queue up calls for it."""

    def __init__(self, plan: Plan, backlog: Backlog, context: TaskContext, client: Client, samples: SampleWork) -> None:
        self._plan, self._backlog, self._context, self._client, self._samples = plan, backlog, context, client, samples
        self._calls: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._awaited = 0
        self._ready: list[tuple[int, Job]] = []
        self._submitted: set[Future] = set()
        self._targets: dict[TargetGroup | None, Targets] = {}
        self._preparing: dict[Future, TargetGroup] = {}
        self._losses: Counter[str] = Counter()
        self._window, self._window_due = 0, 0.0
        self._submissions = 0
        self._progress = _Progress(backlog.jobs, context.notes)

    def run(self) -> int:
        """Work off the backlog. Returns the number of failures."""
        try:
            self._ready = [(rank, job) for rank, job in enumerate(self._backlog.jobs) if not job.needs_annealing]
            for group in sorted({job.group for job in self._backlog.jobs if job.group}):
                self._prepare(group)
            # The samples' own analysis waits until the first runs are under way, though not for a fit.
            self._serve(until=lambda: all(group.fit for group in self._preparing.values()))
            for name, analysis, on_the_way in self._backlog.sample_work():
                self._analyse_sample(name, analysis, on_the_way, _SAMPLE_TRIES)
            self._serve(until=lambda: not (self._submitted or self._ready or self._preparing))
            self._progress.close()
            if self._awaited:
                logger.info("Analysing the samples")
            self._serve(until=lambda: not self._awaited)
        finally:
            self._progress.close()
            self._stop_tasks()
        return self._progress.failures

    def _serve(self, until: Callable[[], bool]) -> None:
        self._fill_window()
        while not until():
            with contextlib.suppress(queue.Empty):
                self._calls.get(timeout=_TICK_SECONDS)()
                self._awaited -= 1
            if self._client.status in ("closing", "closed"):
                raise _lost_cluster()
            self._fill_window()
            self._progress.refresh()

    def _when_done(self, future: Any, handle: Callable[[Any], None]) -> None:
        self._awaited += 1
        future.add_done_callback(lambda done: self._calls.put(functools.partial(handle, done)))

    def _fill_window(self) -> None:
        if self._ready and time.monotonic() >= self._window_due:
            self._window = window_for(sum(self._client.nthreads().values()))
            self._window_due = time.monotonic() + _TICK_SECONDS
        while self._ready and len(self._submitted) < self._window:
            rank, job = heapq.heappop(self._ready)
            self._submit(self._first_task(job), job, rank)

    def _first_task(self, job: Job) -> str:
        if not job.needs_annealing:
            return "analyse"
        is_one_of_many = job.cost < _BRIEF_COST and len(self._backlog.jobs) >= _MANY_JOBS
        return "anneal_and_analyse" if is_one_of_many and job.run.analyses else "anneal"

    def _submit(self, kind: str, job: Job, rank: int) -> None:
        steps = []
        if kind != "analyse":
            steps.append(functools.partial(tasks.anneal, self._context, job.run, self._targets[job.group]))
        if kind != "anneal":
            steps.append(functools.partial(tasks.analyse, self._context, job.run))
        self._submissions += 1
        words = re.sub(r"[^\w=., ]", "_", describe(job.run.labels))
        key = (f"{kind}-{self._context.notes.name}", words, self._submissions)
        # Analysis follows on the heels of annealing, and the samples' tiles (priority 0) go before further runs.
        priority = 1 if kind == "analyse" else -1 - rank
        future = self._client.submit(functools.partial(tasks.guarded, steps), key=key, priority=priority)
        self._submitted.add(future)
        self._when_done(future, functools.partial(self._on_task, kind, job, rank))

    def _on_task(self, kind: str, job: Job, rank: int, future: Future) -> None:
        self._submitted.remove(future)
        try:
            error = future.result()
        except KilledWorker:
            self._losses[job.run.id] += not read_note(self._context.notes, job.run.id)
            if self._losses[job.run.id] < _MOST_LOSSES_UNSTARTED:
                self._submit(kind, job, rank)
                return
            error = "workers keep dying before they can start it"
        except concurrent.futures.CancelledError:
            raise _lost_cluster() from None
        finally:
            future.release()
        if not error and kind == "anneal" and job.run.analyses:
            self._submit("analyse", job, rank)
        else:
            self._finish(job, error)

    def _finish(self, job: Job, error: str | None) -> None:
        if error:
            self._progress.fail(describe(job.run.labels), error)
            self._context.store.put(job.run.id, ERROR, {"message": error})
        self._progress.finish(job)
        has_failed = error or is_far_from_target(self._context.store.get(job.run.id, VOLUME))
        report_state(self._client, job.run.id, "failed" if has_failed else "done")

    def _recipes_of(self, group: TargetGroup) -> list[Recipe]:
        recipes = self._plan.references[group.sample].recipes
        return [recipe for recipe in recipes if TargetGroup.of(group.sample, recipe) == group]

    def _prepare(self, group: TargetGroup, losses: int = 0) -> None:
        sample, recipes = self._plan.references[group.sample].sample, self._recipes_of(group)
        if targets := stored_targets(self._context.store, sample, recipes):
            self._release(group, targets)
            return
        if group.fit and not losses:
            self._progress.tell(logging.INFO, f"{group.sample}: preparing {group.fit}")
        self._submissions += 1
        key = (f"{'fit' if group.fit else 'targets'}-{self._context.notes.name}", self._submissions)
        task = targets_task(self._context, sample, recipes)
        future = self._client.submit(task, key=key, priority=2 if group.fit else 3)
        self._preparing[future] = group
        self._when_done(future, functools.partial(self._on_targets, losses))

    def _on_targets(self, losses: int, future: Future) -> None:
        group = self._preparing.pop(future)
        try:
            self._release(group, future.result())
        except InputError as error:
            raise InputError(f"{self._plan.study.path}: samples.{group.sample}: {error}") from error
        except concurrent.futures.CancelledError:
            raise _lost_cluster() from None
        except StoreError:
            raise
        except Exception as error:
            if isinstance(error, KilledWorker) and losses < _MOST_LOSSES_UNSTARTED:
                self._prepare(group, losses + 1)
                return
            for job in self._backlog.jobs:
                if job.group == group:
                    self._finish(job, explain(error))
        finally:
            future.release()

    def _release(self, group: TargetGroup, targets: Targets) -> None:
        """Let the group's runs begin."""
        self._targets[group] = targets
        remarks = (remark for recipe in self._recipes_of(group) for remark in staged_for(recipe, targets).remarks())
        for level, line in () if self._backlog.follows_another else dict.fromkeys(remarks):
            self._progress.tell(level, f"{group.sample}: {line}")
        for rank, job in enumerate(self._backlog.jobs):
            if job.group == group:
                heapq.heappush(self._ready, (rank, job))

    def _analyse_sample(self, name: str, analysis: Analysis, on_the_way: SolveStore | None, tries: int) -> None:
        def on_done(future: concurrent.futures.Future[None]) -> None:
            error = future.exception()
            if isinstance(error, StoreError | SampleChangedError):
                raise error
            if error and tries > 1 and KilledWorker in (type(error), type(error.__cause__)):
                self._analyse_sample(name, analysis, on_the_way, tries - 1)
            elif error:
                self._progress.fail(f"the {analysis.name} of the sample {name}", explain(error))

        self._when_done(self._samples.analyse(self._plan.references[name].sample, analysis, on_the_way), on_done)

    def _stop_tasks(self) -> None:
        """Cancel what is left, and give the runs under way a moment to write their checkpoints."""
        if not (self._submitted or self._preparing) or self._client.status != "running":
            return
        with contextlib.suppress(OSError):
            self._client.cancel([*self._submitted, *self._preparing])
        deadline = time.monotonic() + _CHECKPOINT_PATIENCE_SECONDS
        while time.monotonic() < deadline:
            if not any(note.get("stage") == "annealing" for note in notes(self._context.notes).values()):
                return
            time.sleep(0.05)


def _lost_cluster() -> ConnectionError:
    return ConnectionError("the cluster has gone or was restarted. Run the study again to go on from where it stopped")


class _Progress:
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
