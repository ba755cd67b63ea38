"""Keeps as many jobs in a queue as there is work for, and replaces those that end.

Dask's own `adapt` never learns of a job that dies before it connects, and so waits for it for ever.
"""

import asyncio
import contextlib
import logging
import math
import shutil
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from dask_jobqueue.core import Job
from distributed import Client, Scheduler

from sweep.errors import InputError
from sweep.execution.clusters.local import require_memory
from sweep.execution.clusters.queues import has_ended, job_memory, log_file, make_job
from sweep.execution.clusters.scheduler import own_scheduler
from sweep.study.cluster import ClusterSpec

logger = logging.getLogger(__name__)

_FAILED_STARTS_ALLOWED = 3
_RETRY_SECONDS = 60
_IDLE_SECONDS = 30
_SILENT_SECONDS = 120


@dataclass
class _Submitted:
    job: Job
    has_joined: bool = False
    last_heard: float = field(default_factory=time.monotonic)
    last_asked: float = field(default_factory=time.monotonic)
    last_needed: float = field(default_factory=time.monotonic)


def _survey(dask_scheduler: Scheduler) -> tuple[int, dict[str, dict[str, bool]]]:
    """The number of tasks that could run now, and for each job whether each of its workers is busy."""
    tasks = len(dask_scheduler.queued) + len(dask_scheduler.unrunnable)
    jobs: dict[str, dict[str, bool]] = {}
    for address, worker in dask_scheduler.workers.items():
        tasks += len(worker.processing)
        jobs.setdefault(str(worker.name).rpartition("-")[0], {})[address] = bool(worker.processing)
    return tasks, jobs


class _Jobs:
    """The jobs of one cluster."""

    def __init__(self, client: Client, spec: ClusterSpec, log_folder: Path, memory_per_run: int) -> None:
        self.any_has_joined = False
        self._client, self._spec, self._log_folder, self._memory_per_run = client, spec, log_folder, memory_per_run
        self._jobs: dict[str, _Submitted] = {}
        self._failed_starts = 0
        self._next_submission = 0.0

    def adapt(self) -> None:
        """Compare the jobs with the work once, and submit or cancel."""
        tasks, workers_of = self._client.run_on_scheduler(_survey)
        wanted = max(1, min(self._spec.jobs, math.ceil(tasks / self._spec.cores)))
        for name, submitted in list(self._jobs.items()):
            if name in workers_of:
                self._note_presence(submitted)
            elif self._is_lost(submitted):
                self._cancel(name)
                self._note_loss(submitted, others_work=bool(workers_of))
        self._release_surplus(wanted, workers_of)
        if len(self._jobs) < wanted and time.monotonic() >= self._next_submission:
            self._submit()

    def cancel_all(self) -> None:
        """Take every job out of the queue."""
        for name in list(self._jobs):
            self._cancel(name)

    def _submit(self) -> None:
        name = f"job-{uuid.uuid4().hex[:8]}"
        job = make_job(self._spec, self._client.scheduler.address, name, self._log_folder, self._memory_per_run)
        command = str(job.submit_command).split()[0]
        if not shutil.which(command):
            raise InputError(f'kind = "{self._spec.kind}" needs the command {command}, which is not on this machine')
        try:
            asyncio.run(job.start())
        except (RuntimeError, ValueError) as error:
            refusal = f"{command} refused a job: {' '.join(str(error).rpartition('stderr:')[2].split())}"
            if not self.any_has_joined:
                raise InputError(refusal) from error
            logger.warning("%s. Trying again in %d s", refusal, _RETRY_SECONDS)
            self._next_submission = time.monotonic() + _RETRY_SECONDS
        else:
            self._jobs[name] = _Submitted(job)
            logger.info("Submitted job %s", job.job_id)

    def _cancel(self, name: str) -> None:
        asyncio.run(self._jobs.pop(name).job.close())

    def _note_presence(self, submitted: _Submitted) -> None:
        if not submitted.has_joined:
            self._failed_starts = 0
        submitted.has_joined = self.any_has_joined = True
        submitted.last_heard = time.monotonic()

    def _is_lost(self, submitted: _Submitted) -> bool:
        now = time.monotonic()
        silence = now - submitted.last_heard
        if submitted.has_joined and silence > _SILENT_SECONDS:
            return True
        # The longer a job waits, the less often its queue is troubled.
        if now - submitted.last_asked < min(60, 2 + silence / 4):
            return False
        submitted.last_asked = now
        return has_ended(self._spec.kind, submitted.job.job_id)

    def _note_loss(self, submitted: _Submitted, others_work: bool) -> None:
        job = submitted.job
        if submitted.has_joined:
            logger.info("Job %s has ended", job.job_id)
            return
        log = log_file(self._log_folder, job.name)
        try:
            last_lines = log.read_text(errors="replace").strip().splitlines()[-1:]
            cause = f"{log} ends with: {last_lines[0]}" if last_lines else f"{log} is empty"
        except OSError:
            cause = f"it wrote no {log}, so it was cancelled or its node cannot see that folder"
        self._failed_starts += 1
        if self._failed_starts >= _FAILED_STARTS_ALLOWED:
            if not others_work:
                raise InputError(f"{self._failed_starts} jobs in a row ended before their workers joined; {cause}")
            self._next_submission = time.monotonic() + _RETRY_SECONDS
        logger.warning("Job %s ended before its workers joined; %s", job.job_id, cause)

    def _release_surplus(self, wanted: int, workers_of: dict[str, dict[str, bool]]) -> None:
        now = time.monotonic()
        # Jobs that still wait in the queue go before those that have started.
        for name, submitted in sorted(self._jobs.items(), key=lambda item: item[1].has_joined):
            workers = workers_of.get(name, {})
            if len(self._jobs) <= wanted or any(workers.values()):
                submitted.last_needed = now
            elif now - submitted.last_needed > _IDLE_SECONDS:
                if workers:
                    self._client.retire_workers(list(workers))
                self._cancel(name)


@contextlib.contextmanager
def queue_cluster(spec: ClusterSpec, log_folder: Path, memory_per_run: int) -> Iterator[Client]:
    """Yield a client once the first job has started. If jobs can no longer start, close it and raise the reason."""
    require_memory(memory_per_run, job_memory(spec, memory_per_run) // spec.cores, "a worker (cluster.memory / cores)")
    log_folder.mkdir(parents=True, exist_ok=True)
    finished, failures = threading.Event(), list[Exception]()

    def keep(jobs: _Jobs, client: Client) -> None:
        try:
            while not finished.wait(0.5):
                jobs.adapt()
        except Exception as error:
            failures.append(error)
            client.close()
        finally:
            jobs.cancel_all()

    with own_scheduler(spec) as client:
        jobs = _Jobs(client, spec, log_folder, memory_per_run)
        # In a thread of its own, Ctrl-C cannot come between submitting a job and noting its number.
        keeper = threading.Thread(target=keep, args=[jobs, client], daemon=True)
        keeper.start()
        try:
            logger.info("Waiting for the first job to start; jobs write their logs to %s", log_folder)
            while keeper.is_alive() and not jobs.any_has_joined:
                time.sleep(0.1)
            if not failures:
                yield client
        finally:
            finished.set()
            keeper.join()
            if failures:
                raise failures[0]
