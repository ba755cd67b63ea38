"""How a worker leaves when its job ends, so that its task loses no work and takes no blame."""

import asyncio
import contextlib
import time

from distributed import Worker, get_worker
from distributed.core import Status

# Slurm kills a job 30 s after asking it to end, LSF and PBS Pro after 10 s.
_SECONDS_TO_CHECKPOINT = 8


def worker_is_leaving() -> bool:
    """Whether the calling task's worker is about to stop. A long task should then checkpoint and reschedule itself."""
    try:
        return get_worker().status in (Status.closing_gracefully, Status.closing, Status.closed)
    except ValueError:
        return False


async def leave(worker: Worker) -> None:
    """Take no more tasks, let the running one checkpoint, and sign off."""
    worker.status = Status.closing_gracefully
    deadline = time.monotonic() + _SECONDS_TO_CHECKPOINT
    while worker.state.all_running_tasks and time.monotonic() < deadline:
        await asyncio.sleep(0.05)
    # Dask holds any other departure against the worker's tasks, and fails a task after a few.
    with contextlib.suppress(OSError):
        await worker.scheduler.unregister(address=worker.address, expected=True, stimulus_id=f"leave-{time.time()}")
