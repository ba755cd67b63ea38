"""Feeding a backlog to a cluster, and dealing with each task as it ends."""

import concurrent.futures
import contextlib
import functools
import heapq
import logging
import queue
import re
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

from distributed import Client, Future, KilledWorker

from sweep.errors import InputError
from sweep.execution.driver.backlog import Backlog, Job, TargetGroup
from sweep.execution.driver.progress import StudyProgress
from sweep.execution.driver.references import SampleWork, lacking_in_sample
from sweep.execution.worker import tasks
from sweep.execution.worker.attempts import TaskContext, explain
from sweep.execution.worker.sample_functions import function_task
from sweep.execution.worker.subtasks import window_for
from sweep.execution.worker.targets import note_name, stored_targets, targets_task
from sweep.machine import usable_cores
from sweep.reconstruction.recipes.recipe import Recipe, remarks
from sweep.reconstruction.targets.fitting import staged_for
from sweep.reconstruction.targets.fractions import Targets
from sweep.results.store.activity import notes, read_note
from sweep.results.store.folder import ERROR, VOLUME, StoreError
from sweep.results.store.status import is_far_from_target
from sweep.samples.sealing import SampleChangedError
from sweep.study.analyses import Analysis
from sweep.study.plan import Plan, Run, describe
from sweep.transport.options import SolveStore

logger = logging.getLogger(__name__)

# Among many runs of under a second, a task for each would cost about as much as the run. So they go in batches.
_BRIEF_COST = 5e6
_MANY_JOBS = 100
_LARGEST_BATCH = 32
_TICK_SECONDS = 0.5
_CHECKPOINT_PATIENCE_SECONDS = 4.0
# A task counts the deaths under it by itself. This only ends the wait for one that never gets as far as that.
_MOST_LOSSES_UNSTARTED = 25
_SAMPLE_TRIES = 3

Ranked = tuple[int, Job]


class Dispatcher:
    """Everything here happens in the calling thread; other threads only queue up calls for it."""

    def __init__(
        self, plan: Plan, backlog: Backlog, context: TaskContext, client: Client, samples: SampleWork, is_local: bool
    ) -> None:
        """`is_local` says whether the workers are our own, on this machine."""
        self._is_local = is_local
        self._plan, self._backlog, self._context, self._client, self._samples = plan, backlog, context, client, samples
        self._calls: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._awaited = 0
        self._ready: list[Ranked] = []
        self._batch_size = 2
        self._submitted: set[Future] = set()
        self._targets: dict[TargetGroup | None, Targets] = {}
        self._preparing: dict[Future, TargetGroup] = {}
        self._losses: Counter[str] = Counter()
        self._threads, self._window, self._window_due = 0, 0, 0.0
        self._submissions = 0
        self._groups = sorted({job.group for job in backlog.jobs if job.group})
        self._loading: list[Future] = []
        self._progress = StudyProgress(plan, backlog, context.notes, client)

    def run(self) -> int:
        """Work off the backlog. Returns the number of failures."""
        try:
            if not self._backlog.follows_another and any(job.repeats for job in self._backlog.jobs):
                self._progress.tell(logging.INFO, "For its snapshots a run is annealed once more, to the same volume")
            self._ready = [(rank, job) for rank, job in enumerate(self._backlog.jobs) if not job.needs_annealing]
            for group in self._groups:
                self._prepare(group)
            self._load_libraries()
            # The samples' own analysis waits until the first runs are under way, though not for a fit.
            self._serve(until=lambda: all(group.fit for group in self._preparing.values()))
            for name, analysis, on_the_way in self._backlog.sample_work():
                if not analysis.function:
                    self._analyse_sample(name, analysis, on_the_way, _SAMPLE_TRIES)
            self._serve(until=lambda: not (self._submitted or self._ready or self._preparing))
            self._progress.end_runs()
            functions = [(name, analysis) for name, analysis in self._backlog.sample_analyses if analysis.function]
            if self._awaited or functions:
                logger.info("Measuring the samples themselves")
            self._serve(until=lambda: not self._awaited)
            # Last, as a function that was written for small runs may kill its worker on a large scan.
            for name, analysis in functions:
                self._apply_function(name, analysis)
            self._serve(until=lambda: not self._awaited)
            self._progress.end(is_finished=True)
        finally:
            self._progress.end(is_finished=False)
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
            self._progress.refresh(self._threads, len(self._submitted) + len(self._preparing))

    def _when_done(self, future: Any, handle: Callable[[Any], None]) -> None:
        self._awaited += 1
        future.add_done_callback(lambda done: self._calls.put(functools.partial(handle, done)))

    def _fill_window(self) -> None:
        if self._ready and time.monotonic() >= self._window_due:
            self._threads = sum(self._client.nthreads().values())
            self._window = window_for(self._threads)
            self._window_due = time.monotonic() + _TICK_SECONDS
        while self._ready and len(self._submitted) < self._window:
            batch = [heapq.heappop(self._ready)]
            # Towards the end they get smaller, so that all workers end together.
            size = min(self._batch_size, len(self._ready) // (2 * self._threads or 1))
            while len(batch) < size and self._is_brief(batch[0][1]) and self._is_brief(self._ready[0][1]):
                batch.append(heapq.heappop(self._ready))
            self._submit([(self._first_task(job), (rank, job)) for rank, job in batch])

    def _is_brief(self, job: Job) -> bool:
        return job.cost < _BRIEF_COST and len(self._backlog.jobs) >= _MANY_JOBS

    def _first_task(self, job: Job) -> str:
        if not job.needs_annealing:
            return "analyse"
        return "anneal_and_analyse" if self._is_brief(job) and job.run.analyses else "anneal"

    def _steps(self, kind: str, job: Job) -> tasks.Steps:
        steps = []
        if kind != "analyse":
            steps.append(functools.partial(tasks.anneal, self._context, job.run, self._targets[job.group]))
        if kind != "anneal":
            steps.append(functools.partial(tasks.analyse, self._context, job.run))
        return steps

    def _submit(self, batch: list[tuple[str, Ranked]]) -> None:
        """Its first run gives the task its name and its priority."""
        kind, (rank, job) = batch[0]
        self._submissions += 1
        words = re.sub(r"[^\w=., ]", "_", describe(job.run.labels))
        key = (f"{kind}-{self._context.notes.name}", words, self._submissions)
        # Analysis follows on the heels of annealing, and the samples' tiles (priority 0) go before further runs.
        priority = 1 if kind == "analyse" else -1 - rank
        steps, borrowed = [self._steps(kind, job) for kind, (_, job) in batch], self._threads_for_analysis()
        work = functools.partial(tasks.in_turn, steps, borrowed if kind == "analyse" else 0, self._threads)
        future = self._client.submit(work, key=key, priority=priority)
        self._submitted.add(future)
        self._when_done(future, functools.partial(self._on_task, batch))

    def _threads_for_analysis(self) -> int:
        """Once the last runs leave workers of this machine idle, their share of all the workers."""
        left = len(self._submitted) + 1
        if not self._is_local or self._ready or self._preparing or left > self._threads:
            return 0
        # Where all cores are ours, more threads take nobody's, and serve as soon as the others' runs end.
        return self._threads if self._threads >= usable_cores() else self._threads // left

    def _on_task(self, batch: list[tuple[str, Ranked]], future: Future) -> None:
        self._submitted.remove(future)
        try:
            # Results are fetched one after another, which would hold up hundreds of workers.
            went_well = future.status == "finished" and future.type is type(None)
            errors = (None if went_well else future.result()) or [None] * len(batch)
        except KilledWorker:
            for kind, (rank, job) in batch:
                self._on_loss(kind, rank, job)
            return
        except concurrent.futures.CancelledError:
            raise _lost_cluster() from None
        finally:
            future.release()
        for (kind, (rank, job)), error in zip(batch, errors, strict=False):
            if not error and kind == "anneal" and job.run.analyses:
                self._progress.annealed(job)
                self._submit([("analyse", (rank, job))])
            else:
                self._finish(job, error)
        for _, left_out in batch[len(errors) :]:
            heapq.heappush(self._ready, left_out)
        if len(errors) < len(batch):
            self._batch_size = max(2, len(errors))
        elif len(batch) > 1:
            self._batch_size = min(2 * self._batch_size, _LARGEST_BATCH)

    def _on_loss(self, kind: str, rank: int, job: Job) -> None:
        self._losses[job.run.id] += not read_note(self._context.notes, job.run.id)
        if self._losses[job.run.id] < _MOST_LOSSES_UNSTARTED:
            self._submit([(kind, (rank, job))])
        else:
            self._finish(job, "workers keep dying before they can start it")

    def _finish(self, job: Job, error: str | None) -> None:
        if error:
            self._fail(self._lacking_words(job.run), error)
            self._context.store.put(job.run.id, ERROR, {"message": error})
        self._progress.finish(job, bool(error) or is_far_from_target(self._context.store.get(job.run.id, VOLUME)))

    def _fail(self, what: str, cause: str) -> None:
        self._progress.fail(what, cause)
        self._backlog.causes.append(cause)

    @functools.cached_property
    def _combinations(self) -> dict[str, list[Run]]:
        by_id = defaultdict(list)
        for run in self._plan.runs:
            by_id[run.id].append(run)
        return by_id

    def _lacking_words(self, run: Run) -> str:
        """Of the combinations that share its volume, some may have all their analyses."""
        has = functools.partial(self._context.store.has, run.id)
        lacking = (one for one in self._combinations[run.id] if not all(has(each.id) for each in one.analyses))
        return describe(next(lacking, run).labels)

    def _recipes_of(self, group: TargetGroup) -> list[Recipe]:
        recipes = self._plan.references[group.sample].recipes
        return [recipe for recipe in recipes if TargetGroup.of(group.sample, recipe) == group]

    def _prepare(self, group: TargetGroup, losses: int = 0) -> None:
        sample, recipes = self._plan.references[group.sample].sample, self._recipes_of(group)
        if targets := stored_targets(self._context.store, sample, recipes):
            self._release(group, targets)
            return
        self._progress.prepare(group, note_name(sample, recipes), is_again=bool(losses))
        self._submissions += 1
        key = (f"{'fit' if group.fit else 'targets'}-{self._context.notes.name}", self._submissions)
        task = targets_task(self._context, sample, recipes, self._threads_for_fit() if group.fit else 0)
        future = self._client.submit(task, key=key, priority=2 if group.fit else 3)
        self._preparing[future] = group
        self._when_done(future, functools.partial(self._on_targets, losses))

    def _threads_for_fit(self) -> int:
        """Its share of the workers, if they are all on this machine and have no run to do meanwhile."""
        if not self._is_local or self._ready or self._submitted or not all(group.fit for group in self._groups):
            return 0
        return sum(self._client.nthreads().values()) // len(self._groups)

    def _load_libraries(self) -> None:
        """On the workers that wait for the targets."""
        if self._is_local and not self._ready and self._preparing:
            for number in range(len(self._preparing), len(self._client.nthreads())):
                key = (f"load_libraries-{self._context.notes.name}", number)
                self._loading.append(self._client.submit(tasks.load_libraries, key=key))

    def _on_targets(self, losses: int, future: Future) -> None:
        group = self._preparing.pop(future)
        self._progress.prepared(group)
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
        staged = [staged_for(recipe, targets) for recipe in self._recipes_of(group)]
        voxel_size = self._plan.references[group.sample].sample.voxel_size
        for level, line in () if self._backlog.follows_another else remarks(staged, voxel_size):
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
                return
            self._progress.sample_analysed(name, analysis, has_failed=bool(error))
            if error:
                self._fail(f"the {analysis.name} of the sample {name}", explain(error))

        sample, listener = self._plan.references[name].sample, self._progress.listener_for(name, analysis)
        self._when_done(self._samples.analyse(sample, analysis, on_the_way, listener), on_done)

    def _apply_function(self, name: str, analysis: Analysis) -> None:
        def on_done(future: Future) -> None:
            self._submitted.remove(future)
            try:
                future.result()
            except (StoreError, SampleChangedError):
                raise
            except concurrent.futures.CancelledError:
                raise _lost_cluster() from None
            except Exception as error:
                self._progress.tell(logging.WARNING, lacking_in_sample(name, analysis, error))
            finally:
                self._progress.sample_analysed(name, analysis, has_failed=future.status != "finished")
                future.release()

        self._submissions += 1
        task = function_task(self._context, self._plan.references[name].sample, analysis)
        future = self._client.submit(task, key=(f"sample-{self._context.notes.name}", self._submissions))
        self._submitted.add(future)
        self._when_done(future, on_done)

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
