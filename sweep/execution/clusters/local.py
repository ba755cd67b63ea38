"""Worker processes on this machine, each replaced when it dies, and the default cluster: one of them a core.

Dask's nannies start workers through multiprocessing, which runs the user's script again in each of them unless it has
a `__main__` guard, and lets Ctrl-C interrupt them in the middle of a checkpoint.
"""

import contextlib
import json
import logging
import os
import re
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

import psutil
from dask.system import CPU_COUNT
from distributed import Client

from sweep.errors import InputError
from sweep.execution.clusters.keys import keys_for
from sweep.execution.clusters.scheduler import SILENT, own_scheduler
from sweep.machine import job_cores, memory_limit
from sweep.study.cluster import ClusterSpec

logger = logging.getLogger(__name__)

_KEPT_BY_MALLOC = {"MALLOC_MMAP_THRESHOLD_": str(16 * 2**20), "MALLOC_TRIM_THRESHOLD_": str(64 * 2**20)}
"""glibc hands larger arrays back. If it did so with all, fresh pages would double the cost of setting up."""

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def _spawn() -> subprocess.Popen[bytes]:
    # Workers import what this process would.
    search_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path if isinstance(entry, str))
    environment = {**_KEPT_BY_MALLOC, **os.environ, **ONE_THREAD, "PYTHONPATH": search_path}
    command = [sys.executable, "-P", "-m", "sweep.execution.clusters.worker"]
    # Windows has no signal masks; there, a process group of its own keeps Ctrl-C from a worker.
    flags = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, env=environment, creationflags=flags
    )


def _private_bytes(pid: int) -> int:
    """Resident memory without mapped files, which the system can drop."""
    try:
        usage = psutil.Process(pid).memory_info()
    except psutil.Error:
        return 0
    return usage.rss - getattr(usage, "shared", 0)


class WorkerPool:
    """Starts a process for each name at once, so that they load their libraries while the scheduler starts.

    Parameters
    ----------
    names
        The workers' names.
    kill_above
        Bytes of memory beyond which a worker is killed and replaced.
    replace_dismissed
        Whether to replace also a worker that was sent away, or that no longer finds its scheduler.
    """

    def __init__(self, names: list[str], kill_above: int | None = None, replace_dismissed: bool = True) -> None:
        self.failed = False
        self._kill_above = kill_above
        self._replace_dismissed = replace_dismissed
        self._options: dict[str, Any] = {}
        self._released = threading.Event()
        self._stopping = False
        self._lock = threading.Lock()
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._threads = [threading.Thread(target=self._keep, args=[name], daemon=True) for name in names]
        for thread in self._threads:
            thread.start()

    def join(self, scheduler: str, memory_limit: int, tls: dict[str, Any], log_level: int) -> None:
        """Send the workers to their scheduler."""
        self._options = {"scheduler": scheduler, "memory_limit": memory_limit, "tls": tls, "log_level": log_level}
        self._released.set()

    @property
    def alive(self) -> bool:
        """Whether any worker runs or is being replaced."""
        return any(thread.is_alive() for thread in self._threads)

    def stop(self, gently: bool = False) -> None:
        """End every worker and wait for it: at once, or `gently`, after its task has checkpointed."""
        with self._lock:
            self._stopping = True
            for process in self._processes.values():
                (process.terminate if gently else process.kill)()
        self._released.set()
        for thread in self._threads:
            thread.join()

    def _keep(self, name: str) -> None:
        if hasattr(signal, "pthread_sigmask"):
            # A child inherits this thread's mask, so it is deaf to Ctrl-C from its first instruction.
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        has_worked = False
        while True:
            with self._lock:
                if self._stopping:
                    return
                process = self._processes[name] = _spawn()
            with process:
                pid = self._introduce(process, name)
                cause = self._await_end(process, pid or process.pid)
            joined = pid is not None
            is_dismissed = process.returncode == 0 or (has_worked and not joined and process.returncode > 0)
            if self._stopping or (is_dismissed and not self._replace_dismissed):
                return
            has_worked |= joined
            if not has_worked and process.returncode >= 0:
                self.failed = True
                return
            logger.warning("Worker %s %s; starting another", name, cause)

    def _introduce(self, process: subprocess.Popen[bytes], name: str) -> int | None:
        """The pid of the worker, if it joins. In a virtual environment on Windows, `process` only launches it."""
        assert process.stdin and process.stdout
        self._released.wait()
        with contextlib.suppress(OSError):
            process.stdin.write(json.dumps({"name": name, **self._options}).encode() + b"\n")
        return next((int(said[1]) for line in process.stdout if (said := re.search(rb"joined as (\d+)", line))), None)

    def _await_end(self, process: subprocess.Popen[bytes], pid: int) -> str:
        while self._kill_above and process.poll() is None:
            if _private_bytes(pid) > self._kill_above:
                process.kill()
                return f"went over its memory limit of {self._kill_above / 1e9:.3g} GB"
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.1)
        status = process.wait()
        return f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"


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
