"""A run in blocks on a cluster. Its own task leads it, and hands the blocks of each pass to the workers."""

import functools
import itertools
import queue
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from distributed import Client, Future, KilledWorker, Reschedule

from sweep.execution.dashboard.board import STATES
from sweep.execution.worker.attempts import MOST_DEATHS, RunError, must_stop

# Enough waiting tasks that no worker idles, and that an adaptive cluster sees a reason to grow.
_TASKS_PER_THREAD, _SPARE_TASKS = 4, 64
_TICK_SECONDS, _SECONDS_BETWEEN_COUNTS = 0.25, 2.0

WAITING, RUNNING, DONE = map(STATES.index, ("waiting", "running", "done"))
Watch = Callable[[str, bytes], None]
"""Is told the name of the pass, and each block's state."""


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
        while waiting and len(sent) < _TASKS_PER_THREAD * threads + _SPARE_TASKS:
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
