"""How a worker leaves when its job ends, so that its task loses no work and takes no blame."""

import asyncio
import time

from distributed import Worker

from sweep.execution.clusters import internals

# Slurm kills a job 30 s after asking it to end, LSF and PBS Pro after 10 s.
_SECONDS_TO_CHECKPOINT = 8


async def leave(worker: Worker) -> None:
    """Take no more tasks, let the running one checkpoint, and sign off."""
    internals.refuse_tasks(worker)
    deadline = time.monotonic() + _SECONDS_TO_CHECKPOINT
    while internals.is_busy(worker) and time.monotonic() < deadline:
        await asyncio.sleep(0.05)
    await internals.sign_off(worker)
