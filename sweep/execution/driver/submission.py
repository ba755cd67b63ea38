"""A whole study as a job in a queue: submitting it, and finding out what has become of it."""

import time
import uuid
from dataclasses import dataclass
from pathlib import Path

from sweep.errors import InputError
from sweep.execution.clusters import queues
from sweep.results.store.folder import Store
from sweep.results.store.records import read_record, write_record
from sweep.study.cluster import ClusterSpec

_SECONDS_FOR_A_VERDICT = 5


@dataclass(frozen=True)
class Submission:
    """The job that runs a study: `sweep submit` with `arguments`."""

    spec: ClusterSpec
    store: Store
    arguments: list[str]
    memory_per_run: int

    def script(self, log: Path) -> str:
        from sweep.execution.clusters.scripts import job_memory, module_script

        words = ["submit", *self.arguments, "--inside-job", self.memory_per_run]
        return module_script(self.spec, job_memory(self.spec, self.memory_per_run), log, "sweep", words)

    def submit(self) -> queues.QueuedJob:
        """Put the job into the queue, note it in the store, and return it."""
        with self.store.writing():
            self.store.log_folder.mkdir(exist_ok=True)
        log = self.store.log_folder / f"study-{uuid.uuid4().hex[:8]}.log"
        job = queues.submit(self.spec.kind, self.script(log))
        if (state := _first_verdict(job)).phase == "stuck":
            queues.cancel(job)
            raise InputError(f"the job could never start; the queue says: {state.reason}")
        with self.store.writing():
            write_record(self.store.root / "submission", {**job._asdict(), "log": log.name})
        return job


def _first_verdict(job: queues.QueuedJob) -> queues.JobState:
    """A queue takes a moment to look at a new job."""
    deadline = time.monotonic() + _SECONDS_FOR_A_VERDICT
    while (state := queues.job_state(job)) == ("waiting", "") and time.monotonic() < deadline:
        time.sleep(1)
    return state


def submitted_job(store: Store) -> dict[str, str] | None:
    """The job that was submitted last for this store: its id, its state, why it waits, its log, and any cluster."""
    record = read_record(store.root / "submission")
    if record is None:
        return None
    # Release 0.2 stored only the number.
    job = queues.QueuedJob(record["kind"], str(record["id"]), record.get("cluster", ""))
    state = queues.job_state(job)
    facts = {"id": job.id, "state": state.phase, "reason": state.reason, "log": str(store.log_folder / record["log"])}
    return facts | {"cluster": job.cluster} if job.cluster else facts


def job_name(job: dict[str, str]) -> str:
    """What to call a `submitted_job`, so that the user cancels no other."""
    return queues.job_name(job["id"], job.get("cluster", ""))
