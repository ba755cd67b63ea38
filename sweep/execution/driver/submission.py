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

    def submit(self) -> str:
        """Put the job into the queue, note it in the store, and return its number."""
        with self.store.writing():
            self.store.log_folder.mkdir(exist_ok=True)
        log = self.store.log_folder / f"study-{uuid.uuid4().hex[:8]}.log"
        number = queues.submit(self.spec.kind, self.script(log))
        if (state := _first_verdict(self.spec.kind, number)).phase == "stuck":
            queues.cancel(self.spec.kind, number)
            raise InputError(f"the job could never start; the queue says: {state.reason}")
        with self.store.writing():
            write_record(self.store.root / "submission", {"kind": self.spec.kind, "id": int(number), "log": log.name})
        return number


def _first_verdict(kind: str, number: str) -> queues.JobState:
    """A queue takes a moment to look at a new job."""
    deadline = time.monotonic() + _SECONDS_FOR_A_VERDICT
    while (state := queues.job_state(kind, number)) == ("waiting", "") and time.monotonic() < deadline:
        time.sleep(1)
    return state


def submitted_job(store: Store) -> dict[str, str] | None:
    """The job that was submitted last for this store: its id, its state, why it waits, and its log."""
    record = read_record(store.root / "submission")
    if record is None:
        return None
    number = str(int(record["id"]))
    state = queues.job_state(record["kind"], number)
    return {"id": number, "state": state.phase, "reason": state.reason, "log": str(store.log_folder / record["log"])}
