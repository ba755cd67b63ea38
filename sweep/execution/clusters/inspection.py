"""The checks that run on workers.

This module travels by value and imports nothing of ours, because a worker may have another sandsweep or none.
"""

import importlib.metadata
import socket
import tempfile
from pathlib import Path

from distributed import Worker, WorkerPlugin
from distributed.core import Status


def version_fault(version: str) -> str | None:
    """What is wrong with this process's sandsweep, if anything."""
    try:
        installed = importlib.metadata.version("sandsweep")
    except importlib.metadata.PackageNotFoundError:
        return f"has no sandsweep; install version {version} there"
    return None if installed == version else f"has sandsweep {installed}, not {version}; install the same version"


def worker_fault(version: str, visits: str, visit: str) -> str | None:
    """Why this process cannot work for the study that wrote the word `visit` into the file `visits`, if it cannot."""
    folder = Path(visits).parent
    try:
        shared = visit in Path(visits).read_text()
    except OSError:
        shared = False
    if not shared:
        return f"cannot see the results folder {folder}; choose one on a file system that all machines share"
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        return f"cannot write to the results folder {folder} ({error.strerror})"
    return version_fault(version)


class TurnAwayUnfit(WorkerPlugin):
    """Closes an unfit worker as it joins, before it takes a task, and says why under the topic `visit`."""

    def __init__(self, version: str, visits: str, visit: str) -> None:
        self.version, self.visits, self.visit = version, visits, visit

    async def setup(self, worker: Worker) -> None:
        if fault := worker_fault(self.version, self.visits, self.visit):
            message = f"worker {worker.name} on {socket.gethostname()} {fault}"
            await worker.scheduler.log_event(topic=self.visit, msg=message)
            worker.status = Status.closing_gracefully
            worker.loop.add_callback(worker.close, reason=fault)
