"""The default cluster: one single-threaded worker process a core, on loopback."""

import contextlib
import logging
import time
from collections.abc import Iterator

from dask.system import CPU_COUNT
from distributed import Client

from sweep.errors import InputError
from sweep.execution.clusters.keys import keys_for
from sweep.execution.clusters.pool import WorkerPool
from sweep.execution.clusters.scheduler import SILENT, own_scheduler
from sweep.machine import job_cores, memory_limit
from sweep.study.cluster import ClusterSpec

logger = logging.getLogger(__name__)


def require_memory(memory_per_run: int, available: int, holder: str) -> None:
    """Refuse runs that cannot fit in the `available` bytes of `holder`."""
    if memory_per_run > available:
        raise InputError(f"a run needs {memory_per_run / 1e9:.3g} GB, but {holder} has {available / 1e9:.3g} GB")


def _worker_count(spec: ClusterSpec, memory_per_run: int, available: int) -> int:
    require_memory(memory_per_run, available, "this machine")
    if spec.memory_limit:
        require_memory(memory_per_run, spec.memory_limit, "a worker (cluster.memory_limit)")
    fitting = max(1, available // (spec.memory_limit or memory_per_run or 1))
    count = spec.workers or min(CPU_COUNT, job_cores() or CPU_COUNT, fitting)
    if count > fitting:
        logger.warning("This machine has memory for only %d of the %d workers", fitting, count)
    return count


@contextlib.contextmanager
def local_cluster(spec: ClusterSpec, memory_per_run: int) -> Iterator[Client]:
    """Yield a client once every worker has joined."""
    available = min(filter(None, (memory_limit(), spec.memory)))
    count = _worker_count(spec, memory_per_run, available)
    tls = keys_for(spec)
    pool = WorkerPool([str(number) for number in range(count)], kill_above=spec.memory_limit)
    with contextlib.ExitStack() as stack:
        stack.callback(pool.stop)
        client = stack.enter_context(own_scheduler(spec, tls))
        # Workers go first, or they would be replaced as the scheduler dismisses them.
        stack.callback(pool.stop)
        pool.join(client.scheduler.address, spec.memory_limit or available // count, tls, SILENT)
        while len(client.nthreads()) < count:
            if pool.failed:
                raise InputError("a worker process could not start; its own message is above")
            time.sleep(0.02)
        yield client
