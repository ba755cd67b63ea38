"""One worker process of a `WorkerPool`.

It reads its options and keys as a line of JSON from standard input, writes its pid to standard output once it has
joined the scheduler, and exits as soon as standard input closes, which happens however its parent dies.
"""

import asyncio
import gc
import json
import logging
import os
import signal
import sys
import threading
import time
from typing import Any

import dask
from distributed import Security, Worker
from distributed.comm import get_address_host
from distributed.utils import get_ip

from sweep.execution.clusters import internals
from sweep.execution.clusters.gate import PagelessWorker
from sweep.machine import OBJECTS_BETWEEN_COLLECTIONS

# Slurm kills a job 30 s after asking it to end, LSF and PBS Pro after 10 s.
_SECONDS_TO_CHECKPOINT = 8

# Tasks keep their data on disk, so there is nothing to spill, and a worker that paused would never resume.
MEMORY_POLICY = {f"distributed.worker.memory.{action}": False for action in ("target", "spill", "pause")}
# At Dask's own pace of 10 and 20 ms, watching itself would take a twentieth of a worker's core.
_WATCHING = {"distributed.worker.profile.interval": "100ms", "distributed.admin.tick.interval": "200ms"}


async def _leave(worker: Worker) -> None:
    """Take no more tasks, let the running one checkpoint, and sign off, so that it takes no blame."""
    internals.refuse_tasks(worker)
    deadline = time.monotonic() + _SECONDS_TO_CHECKPOINT
    while internals.is_busy(worker) and time.monotonic() < deadline:
        await asyncio.sleep(0.05)
    await internals.sign_off(worker)


def _exit_with_parent(parent_pipe: int) -> None:
    os.read(parent_pipe, 1)
    os._exit(0)


def _take_standard_input() -> int:
    """On Windows, a library that looks at standard input as it loads hangs while a thread is reading from it."""
    parent_pipe = os.dup(sys.stdin.fileno())
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), sys.stdin.fileno())
    return parent_pipe


async def _serve(joined_pipe: int, scheduler: str, tls: dict[str, Any], **options: Any) -> None:
    worker = await PagelessWorker(
        scheduler,
        # Only the network that leads to the scheduler is listened on: loopback, if the scheduler is there.
        host=get_ip(get_address_host(scheduler)),
        security=Security(**tls),
        nthreads=1,
        death_timeout=60,
        **options,
    )
    loop, terminated = asyncio.get_running_loop(), asyncio.Event()
    signal.signal(signal.SIGTERM, lambda *_: loop.call_soon_threadsafe(terminated.set))
    os.write(joined_pipe, b"joined as %d\n" % os.getpid())
    endings = [asyncio.create_task(terminated.wait()), asyncio.create_task(worker.finished())]
    await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
    if terminated.is_set():
        await _leave(worker)
    # A normal exit would wait for a task that nobody wants any more.
    sys.stdout.flush()
    os._exit(0)


def main() -> None:
    """Serve until told to stop."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    joined_pipe = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    if not (line := sys.stdin.readline()):
        return
    threading.Thread(target=_exit_with_parent, args=[_take_standard_input()], daemon=True).start()
    options = json.loads(line)
    logging.getLogger("distributed").setLevel(options.pop("log_level"))
    dask.config.set(MEMORY_POLICY | _WATCHING)
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    asyncio.run(_serve(joined_pipe, **options))


if __name__ == "__main__":
    main()
