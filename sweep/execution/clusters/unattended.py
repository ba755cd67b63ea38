"""Inside the job of a submitted study: its cluster, and its end before the walltime."""

import contextlib
import signal
import time
from collections.abc import Iterator
from pathlib import Path
from types import FrameType

import psutil
from distributed import Client
from distributed.utils import get_ip

from sweep.execution.clusters.adaptive import Jobs
from sweep.execution.clusters.local import local_cluster
from sweep.execution.clusters.scheduler import quiet_dask
from sweep.execution.clusters.scripts import job_memory, working_seconds
from sweep.study.cluster import ClusterSpec


class TimeIsUp(KeyboardInterrupt):
    """Ends a study as Ctrl-C does, with checkpoints."""


@contextlib.contextmanager
def within_walltime(spec: ClusterSpec) -> Iterator[None]:
    """Raise `TimeIsUp` in the block shortly before the walltime, and `KeyboardInterrupt` if the job is cancelled."""

    def interrupt(number: int, _: FrameType | None) -> None:
        # A second interruption would cut the checkpoints short.
        for ending in handlers:
            signal.signal(ending, signal.SIG_IGN)
        raise TimeIsUp if number == signal.SIGALRM else KeyboardInterrupt

    handlers = {ending: signal.getsignal(ending) for ending in (signal.SIGALRM, signal.SIGTERM, signal.SIGINT)}
    for ending in handlers:
        signal.signal(ending, interrupt)
    signal.alarm(max(1, round(psutil.Process().create_time() + working_seconds(spec) - time.time())))
    try:
        yield
    finally:
        signal.alarm(0)
        for ending, handler in handlers.items():
            signal.signal(ending, handler)


@contextlib.contextmanager
def cluster_in_job(spec: ClusterSpec, log_folder: Path, memory_per_run: int) -> Iterator[Client]:
    """A scheduler and a worker a core in this job, which is the first of `spec.jobs` and submits the others."""
    # `host` names the login node. This node listens on the network that leads there, or alone on loopback.
    network = {"host": spec.host and get_ip(spec.host)} if spec.jobs > 1 else {"interface": None, "host": None}
    here = spec.model_copy(update={**network, "workers": spec.cores, "memory": job_memory(spec, memory_per_run)})
    with (
        quiet_dask(),
        local_cluster(here, memory_per_run) as client,
        Jobs(client, spec, log_folder, memory_per_run, from_a_job=True).kept(),
    ):
        yield client
