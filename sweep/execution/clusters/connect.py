"""From a `[cluster]` table and the command's options to a Dask client."""

import contextlib
import logging
import math
from collections.abc import Iterator
from pathlib import Path

from distributed import Client

from sweep.errors import InputError
from sweep.execution.clusters.local import local_cluster
from sweep.execution.clusters.mpi import mpi_cluster
from sweep.execution.clusters.scheduler import existing_scheduler, quiet_dask, tell_dashboard, worker_memory_limits
from sweep.study.cluster import QUEUE_KINDS, ClusterSpec, parse_memory

logger = logging.getLogger(__name__)

_DEFAULT_LOG_FOLDER = Path("logs")


def _overridden(spec: ClusterSpec, workers: int | None, memory_limit: int | str | None = None) -> ClusterSpec:
    changes: dict[str, int] = {}
    if workers is not None:
        if workers < 1:
            raise InputError(f"the number of workers must be at least 1, not {workers}")
        changes |= {"jobs": math.ceil(workers / spec.cores)} if spec.kind in QUEUE_KINDS else {"workers": workers}
    if memory_limit is not None:
        try:
            changes["memory_limit"] = parse_memory(memory_limit)
        except ValueError as error:
            raise InputError(str(error)) from error
    return spec.model_copy(update=changes)


def _open(
    spec: ClusterSpec, scheduler: str | None, memory_per_run: int, log_folder: Path
) -> contextlib.AbstractContextManager[Client]:
    if scheduler or spec.kind == "scheduler":
        return existing_scheduler(spec, scheduler, memory_per_run)
    if spec.kind == "mpi":
        return mpi_cluster(memory_per_run)
    if spec.kind == "local":
        return local_cluster(spec, memory_per_run)
    from sweep.execution.clusters.adaptive import queue_cluster

    return queue_cluster(spec, log_folder, memory_per_run)


@contextlib.contextmanager
def connect(
    spec: ClusterSpec | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Client | None = None,
    memory_limit: int | str | None = None,
    memory_per_run: int = 0,
    log_folder: Path | None = None,
) -> Iterator[Client]:
    """Yield a client, and afterwards close whatever was opened for it.

    Parameters
    ----------
    spec
        The cluster; by default a local one. One of the kind "mpi" is reached from inside `mpi_ranks`.
    workers
        Overrides the number of local workers, or the most that a queue is asked for.
    scheduler
        The address of a running scheduler, used instead of `spec` but with its TLS files.
    client
        The caller's own client, used instead of all the above and left open.
    memory_limit
        Overrides the memory of each local worker.
    memory_per_run
        Bytes that a task needs. Fewer local workers start if one a core would not fit.
    log_folder
        Where a queue's jobs write their logs.
    """
    if client is not None:
        tell_dashboard(client)
        yield client
        return
    spec = _overridden(spec or ClusterSpec(), workers, memory_limit)
    if workers is not None and (scheduler or spec.kind in ("scheduler", "mpi")):
        logger.warning("The number of workers is ignored: this cluster brings its own")
    with quiet_dask(), _open(spec, scheduler, memory_per_run, log_folder or _DEFAULT_LOG_FOLDER) as opened:
        yield opened


def has_room(client: Client, spec: ClusterSpec, is_foreign: bool, memory_per_run: int) -> bool:
    """Whether the workers hold such runs, or could not be started otherwise anyway."""
    if is_foreign or spec.kind in ("scheduler", "mpi"):
        return True
    return min(worker_memory_limits(client), default=0) >= memory_per_run


def job_script(
    spec: ClusterSpec, *, workers: int | None = None, memory_per_run: int = 0, log_folder: Path | None = None
) -> str | None:
    """The script that `connect` would submit, with stand-ins for what is not yet known; None if no queue."""
    if spec.kind not in QUEUE_KINDS:
        return None
    from sweep.execution.clusters.scripts import worker_script

    address, log_folder = f"tls://{spec.host or 'HOST'}:PORT", log_folder or _DEFAULT_LOG_FOLDER
    keys = None if spec.tls_cert else log_folder.absolute() / ".keys-NAME" / "keys.pem"
    return worker_script(_overridden(spec, workers), address, keys, "job-NAME", log_folder, memory_per_run)
