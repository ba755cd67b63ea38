"""A task that shares its work out over the cluster, as a run in blocks does with the blocks of each pass."""

import contextlib
import copy
import functools
import itertools
import queue
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from distributed import Client, Future, KilledWorker, Reschedule, Security, get_worker, secede

from sweep.execution.dashboard.board import STATES
from sweep.execution.worker.attempts import MOST_DEATHS, RunError, must_stop

_this_thread = threading.local()

_TASKS_PER_THREAD, _SPARE_TASKS = 4, 64
_TICK_SECONDS, _SECONDS_BETWEEN_COUNTS = 0.25, 2.0

WAITING, RUNNING, DONE = map(STATES.index, ("waiting", "running", "done"))
Watch = Callable[[str, bytes], None]
"""Is told the name of the pass, and each block's state."""


def _as_client(security: Security) -> Security:
    """`dask worker` is given a certificate only for the role of a worker."""
    security = copy.copy(security)
    for part in ("cert", "key"):
        setattr(security, f"tls_client_{part}", getattr(security, f"tls_worker_{part}"))
    return security


@contextlib.contextmanager
def sharing_out() -> Iterator[Client]:
    """Inside a task: a client of its own, whose tasks end with the block.

    The task gives up its place on the worker for good. To take it back, it would have to wait for another run to end.
    """
    worker = get_worker()
    with Client(worker.scheduler.address, security=_as_client(worker.security), set_as_default=False) as client:
        if not getattr(_this_thread, "has_seceded", False):
            _this_thread.has_seceded = True
            secede()
        yield client


def window_for(threads: int) -> int:
    """How many tasks to keep submitted, so that no worker idles and a queue's cluster sees a reason to grow."""
    return _TASKS_PER_THREAD * threads + _SPARE_TASKS


def map_blocks(
    client: Client, watch: Watch, name: str, work: Callable[[int], Any], count: int
) -> Iterator[tuple[int, Any]]:
    """A `BlockMapper`, once the first two arguments are bound."""
    waiting, states = list(reversed(range(count))), bytearray([WAITING] * count)
    sent: dict[Future, int] = {}
    ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
    deaths: Counter[int] = Counter()
    group, threads, threads_due = f"{name}_block-{uuid.uuid4().hex}", 0, 0.0
    while waiting or sent:
        if must_stop():
            raise Reschedule
        if time.monotonic() >= threads_due:
            threads, threads_due = sum(client.nthreads().values()), time.monotonic() + _SECONDS_BETWEEN_COUNTS
        while waiting and len(sent) < window_for(threads):
            block = waiting.pop()
            # Bound beforehand, so that Dask does not look inside the work.
            future = client.submit(functools.partial(work, block), key=(group, block, deaths[block]))
            future.add_done_callback(ended.put)
            sent[future] = block
        # Workers take the blocks in turn, so the earliest are those under way.
        for block in itertools.islice(sent.values(), threads):
            states[block] = RUNNING
        watch(name, bytes(states))
        try:
            future = ended.get(timeout=_TICK_SECONDS)
        except queue.Empty:
            continue
        block = sent.pop(future)
        try:
            outcome = future.result()
        except KilledWorker:
            deaths[block] += 1
            if deaths[block] >= MOST_DEATHS:
                raise RunError("workers keep dying on one of its blocks. They may need more memory") from None
            waiting.append(block)
        else:
            states[block] = DONE
            yield block, outcome
        finally:
            future.release()
