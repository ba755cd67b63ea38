"""The checks that run on workers.

This module travels by value and imports nothing of ours, because a worker may have another sandsweep or none.
So it has its own use of Dask's internals, which have no public way to keep tasks from a worker that joins.
"""

import asyncio
import contextlib
import importlib.metadata
import os
import socket
import tempfile
import time
from pathlib import Path

from distributed import Worker, WorkerPlugin

_LATE_SECONDS = 10


def version_fault(version: str) -> str | None:
    """What is wrong with this process's sandsweep, if anything."""
    try:
        installed = importlib.metadata.version("sandsweep")
    except importlib.metadata.PackageNotFoundError:
        return f"has no sandsweep; install version {version} there"
    return None if installed == version else f"has sandsweep {installed}, not {version}; install the same version"


async def _sees(visits: Path, visit: str) -> bool:
    """A shared file system may show the word late. Opening the folders makes NFS ask its server again."""
    deadline = time.monotonic() + _LATE_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError):
            if visit in visits.read_text():
                return True
        for folder in reversed(visits.parents):
            with contextlib.suppress(OSError):
                os.scandir(folder).close()
        await asyncio.sleep(0.25)
    return False


async def worker_fault(version: str, visits: str, visit: str, dask_worker: Worker) -> str | None:
    """Why it cannot work for the study that wrote the word `visit` into the file `visits`. It looks only once."""
    faults = vars(dask_worker).setdefault("sandsweep_faults", {})
    if visit not in faults:
        faults[visit] = await _fault(version, visits, visit)
    return faults[visit]


async def _fault(version: str, visits: str, visit: str) -> str | None:
    folder = Path(visits).parent
    if not await _sees(Path(visits), visit):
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
        if fault := await worker_fault(self.version, self.visits, self.visit, worker):
            message = f"worker {worker.name} on {socket.gethostname()} {fault}"
            await worker.scheduler.log_event(topic=self.visit, msg=message)
            # Failing that, the worker may get a task before it closes, which another then takes over.
            with contextlib.suppress(AttributeError):
                worker.status = worker.status.__class__.closing_gracefully
            worker.loop.add_callback(worker.close, reason=fault)
