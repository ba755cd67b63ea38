"""A cluster of a queue's jobs, led from outside the queue or, for a submitted study, from the first job.

It keeps as many jobs as there is work for, and replaces those that end. Dask's own `adapt` never learns of a job that
dies before it connects, and so waits for it for ever.
"""

import contextlib
import logging
import math
import signal
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType

import psutil
from distributed import Client
from distributed.utils import get_ip

from sweep.errors import InputError
from sweep.execution.clusters import queues
from sweep.execution.clusters.internals import unassigned_tasks
from sweep.execution.clusters.keys import key_file, keys_for
from sweep.execution.clusters.local import local_cluster, require_memory
from sweep.execution.clusters.scheduler import own_scheduler, quiet_dask
from sweep.execution.clusters.scripts import job_memory, log_file, worker_script, working_seconds
from sweep.study.cluster import ClusterSpec

logger = logging.getLogger(__name__)

_FAILED_STARTS_ALLOWED = 3
_RETRY_SECONDS = 60
_IDLE_SECONDS = 30
# A job whose workers have all gone is first made up for, and later cancelled.
_DOUBTFUL_SECONDS = 10
_SILENT_SECONDS = 120


@dataclass
class _Job:
    queued: queues.QueuedJob
    has_joined: bool = False
    state: queues.JobState = field(default_factory=lambda: queues.JobState("unknown"))
    last_heard: float = field(default_factory=time.monotonic)
    last_asked: float = field(default_factory=time.monotonic)
    last_needed: float = field(default_factory=time.monotonic)

    @property
    def is_doubtful(self) -> bool:
        return self.has_joined and time.monotonic() - self.last_heard > _DOUBTFUL_SECONDS


class _Jobs:
    """The jobs of one cluster. With `from_a_job`, this process and its own workers are already the first of them."""

    def __init__(
        self, client: Client, spec: ClusterSpec, log_folder: Path, memory_per_run: int, from_a_job: bool = False
    ) -> None:
        self._client, self._spec, self._log_folder, self._memory_per_run = client, spec, log_folder, memory_per_run
        self._any_has_joined = self._from_a_job = from_a_job
        self._jobs: dict[str, _Job] = {}
        self._failed_starts = 0
        self._next_submission = 0.0
        self._told_reasons: set[str] = set()
        self._keys: Path | None = None

    @contextlib.contextmanager
    def kept(self) -> Iterator[None]:
        """Enter once a job has started. If jobs can no longer start, close the client and raise the reason."""
        with self._keys_for_jobs() as self._keys, self._adapting():
            yield

    def _keys_for_jobs(self) -> contextlib.AbstractContextManager[Path | None]:
        """Others can read a job's script and environment, so throwaway keys reach it in a file."""
        if self._spec.tls_cert or (self._from_a_job and self._spec.jobs == 1):
            return contextlib.nullcontext()
        return key_file(self._client.security.tls_worker_cert, self._log_folder)

    @contextlib.contextmanager
    def _adapting(self) -> Iterator[None]:
        finished, failures = threading.Event(), list[Exception]()

        def keep() -> None:
            try:
                while not finished.wait(0.5):
                    self._adapt()
            except Exception as error:
                failures.append(error)
                self._client.close()
            finally:
                for name in list(self._jobs):
                    self._cancel(name)

        # In a thread of its own, Ctrl-C cannot come between submitting a job and noting its number.
        keeper = threading.Thread(target=keep, daemon=True)
        keeper.start()
        try:
            while keeper.is_alive() and not self._any_has_joined:
                time.sleep(0.1)
            if not failures:
                yield
        finally:
            finished.set()
            keeper.join()
            if failures:
                raise failures[0]

    def _survey(self) -> tuple[int, dict[str, dict[str, bool]]]:
        """How many jobs there is work for, and for each job whether each of its workers is busy."""
        processing, unassigned = self._client.processing(), unassigned_tasks(self._client)
        workers_of: dict[str, dict[str, bool]] = {}
        for address, worker in self._client.scheduler_info(n_workers=-1)["workers"].items():
            workers_of.setdefault(str(worker["name"]).rpartition("-")[0], {})[address] = bool(processing.get(address))
        if unassigned is None:
            return self._spec.jobs, workers_of
        tasks = unassigned + sum(map(len, processing.values()))
        return max(1, math.ceil(tasks / self._spec.cores)), workers_of

    def _adapt(self) -> None:
        """Compare the jobs with the work once, and submit or cancel."""
        wanted, workers_of = self._survey()
        for name, job in list(self._jobs.items()):
            if name in workers_of:
                self._note_presence(job)
            elif self._is_lost(job):
                self._cancel(name)
                self._note_loss(name, job, others_work=self._from_a_job or bool(workers_of))
        wanted = min(self._spec.jobs, wanted + sum(job.is_doubtful for job in self._jobs.values())) - self._from_a_job
        self._release_surplus(wanted, workers_of)
        if len(self._jobs) < wanted and time.monotonic() >= self._next_submission:
            self._submit()

    def _submit(self) -> None:
        name, address = f"job-{uuid.uuid4().hex[:8]}", self._client.scheduler.address
        script = worker_script(self._spec, address, self._keys, name, self._log_folder, self._memory_per_run)
        try:
            self._jobs[name] = _Job(queues.submit(self._spec.kind, script))
        except InputError as refusal:
            if not self._any_has_joined:
                raise
            self._tell_once(str(refusal), f"{refusal}. Trying again every {_RETRY_SECONDS} s")
            self._next_submission = time.monotonic() + _RETRY_SECONDS
        else:
            logger.info("Submitted job %s", self._jobs[name].queued)

    def _cancel(self, name: str) -> None:
        queues.cancel(self._jobs.pop(name).queued)

    def _tell_once(self, reason: str, message: str) -> None:
        if reason not in self._told_reasons:
            self._told_reasons.add(reason)
            logger.warning("%s", message)

    def _note_presence(self, job: _Job) -> None:
        if not job.has_joined:
            self._failed_starts = 0
        job.has_joined = self._any_has_joined = True
        job.last_heard = time.monotonic()

    def _is_lost(self, job: _Job) -> bool:
        now = time.monotonic()
        silence = now - job.last_heard
        if job.has_joined and silence > _SILENT_SECONDS:
            return True
        # The longer a job waits, the less often its queue is troubled.
        if now - job.last_asked < min(60, 2 + silence / 4):
            return False
        job.last_asked, job.state = now, queues.job_state(job.queued)
        if job.state.phase == "waiting" and job.state.reason:
            self._tell_once(job.state.reason, f"Job {job.queued} waits; the queue says: {job.state.reason}")
        return job.state.phase in ("ended", "stuck")

    def _note_loss(self, name: str, job: _Job, others_work: bool) -> None:
        if job.has_joined:
            logger.info("Job %s has ended", job.queued)
            return
        # A stuck job gets its tries too, as the fault may be that of one node.
        if job.state.phase == "stuck":
            fate = f"could never start; the queue says: {job.state.reason}"
        else:
            fate = f"ended before its workers joined; {queues.last_words(log_file(self._log_folder, name))}"
        self._failed_starts += 1
        if self._failed_starts >= _FAILED_STARTS_ALLOWED:
            if not others_work:
                raise InputError(f"{self._failed_starts} jobs in a row failed to start. The last {fate}")
            self._next_submission = time.monotonic() + _RETRY_SECONDS
        logger.warning("Job %s %s", job.queued, fate)

    def _release_surplus(self, wanted: int, workers_of: dict[str, dict[str, bool]]) -> None:
        now = time.monotonic()
        # Jobs that still wait in the queue go before those that have started.
        for name, job in sorted(self._jobs.items(), key=lambda item: item[1].has_joined):
            workers = workers_of.get(name, {})
            if len(self._jobs) <= wanted or any(workers.values()):
                job.last_needed = now
            elif now - job.last_needed > _IDLE_SECONDS:
                if workers:
                    self._client.retire_workers(list(workers))
                self._cancel(name)


def require_job_memory(spec: ClusterSpec, memory_per_run: int) -> None:
    require_memory(memory_per_run, job_memory(spec, memory_per_run) // spec.cores, "a worker (cluster.memory / cores)")


@contextlib.contextmanager
def queue_cluster(spec: ClusterSpec, log_folder: Path, memory_per_run: int) -> Iterator[Client]:
    """Yield a client once the first job has started."""
    require_job_memory(spec, memory_per_run)
    log_folder.mkdir(parents=True, exist_ok=True)
    with own_scheduler(spec, keys_for(spec)) as client:
        logger.info("Waiting for the first job to start; jobs write their logs to %s", log_folder)
        with _Jobs(client, spec, log_folder, memory_per_run).kept():
            yield client


class TimeIsUp(KeyboardInterrupt):
    """Ends a study as Ctrl-C does, with checkpoints."""


@contextlib.contextmanager
def within_walltime(spec: ClusterSpec) -> Iterator[None]:
    """Raise `TimeIsUp` in the block shortly before the walltime, and `KeyboardInterrupt` if the job is cancelled."""

    def interrupt(number: int, _: FrameType | None) -> None:
        # A second interruption would cut the checkpoints short.
        for ending in handlers:
            signal.signal(ending, signal.SIG_IGN)
        raise TimeIsUp if number == signal.SIGALRM else KeyboardInterrupt

    handlers = {ending: signal.getsignal(ending) for ending in (signal.SIGALRM, signal.SIGTERM, signal.SIGINT)}
    for ending in handlers:
        signal.signal(ending, interrupt)
    signal.alarm(max(1, round(psutil.Process().create_time() + working_seconds(spec) - time.time())))
    try:
        yield
    finally:
        signal.alarm(0)
        for ending, handler in handlers.items():
            signal.signal(ending, handler)


@contextlib.contextmanager
def cluster_in_job(spec: ClusterSpec, log_folder: Path, memory_per_run: int) -> Iterator[Client]:
    """A scheduler and a worker a core in this job, which is the first of `spec.jobs` and submits the others."""
    # `host` names the login node. This node listens on the network that leads there, or alone on loopback.
    network = {"host": spec.host and get_ip(spec.host)} if spec.jobs > 1 else {"interface": None, "host": None}
    here = spec.model_copy(update={**network, "workers": spec.cores, "memory": job_memory(spec, memory_per_run)})
    with (
        quiet_dask(),
        local_cluster(here, memory_per_run) as client,
        _Jobs(client, spec, log_folder, memory_per_run, from_a_job=True).kept(),
    ):
        yield client
