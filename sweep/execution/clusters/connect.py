"""From a `[cluster]` table and the command's options to a Dask client, whose workers are fit to be given a run."""

import contextlib
import importlib.metadata
import logging
import math
import uuid
from collections.abc import Iterator
from pathlib import Path

import cloudpickle
from distributed import Client, Scheduler, SchedulerPlugin

from sweep.errors import InputError
from sweep.execution.clusters import inspection
from sweep.execution.clusters.internals import forget_worker_plugin
from sweep.execution.clusters.local import local_cluster
from sweep.execution.clusters.mpi import mpi_cluster
from sweep.execution.clusters.scheduler import existing_scheduler, quiet_dask, tell_dashboard, worker_memory_limits
from sweep.files import retrying
from sweep.study.cluster import QUEUE_KINDS, ClusterSpec, parse_memory

logger = logging.getLogger(__name__)

_DEFAULT_LOG_FOLDER = Path("logs")

cloudpickle.register_pickle_by_value(inspection)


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


class _EndCheckWithClient(SchedulerPlugin):
    """Keeps the check of a killed command from turning away the workers of a scheduler that lives on."""

    def __init__(self, client_id: str, name: str) -> None:
        self.client_id, self.name = client_id, name

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        if client == self.client_id:
            forget_worker_plugin(scheduler, self.name)
            scheduler.remove_plugin(self.name)


@contextlib.contextmanager
def checked_workers(client: Client, folder: Path) -> Iterator[None]:
    """Refuse a cluster that has an unfit worker now, and turn away any that joins during the block.

    A worker is unfit if it cannot write to the results folder, or has another version.
    """
    version = importlib.metadata.version("sandsweep")
    # A fresh word proves that a worker sees this very folder, not a copy or a local one of the same name.
    visits, visit = folder.absolute() / ".visits", f"visit-{uuid.uuid4().hex}"
    with retrying(lambda: visits.open("a")) as file:
        print(visit, file=file)
    if fault := client.run_on_scheduler(inspection.version_fault, version):
        raise InputError(f"the scheduler {fault}")
    answers = client.run(inspection.worker_fault, version, str(visits), visit, on_error="ignore")
    if faults := [f"worker {address} {fault}" for address, fault in answers.items() if fault]:
        raise InputError(f"{faults[0]} ({len(faults)} of {len(answers)} workers are unfit)")
    client.subscribe_topic(visit, lambda event: logger.warning("Turned away: %s", event[1]))
    client.register_plugin(_EndCheckWithClient(client.id, visit))
    # A worker that dies at this moment fails the call, but the scheduler has kept the plugin by then.
    with contextlib.suppress(OSError):
        client.register_plugin(inspection.TurnAwayUnfit(version, str(visits), visit), name=visit)
    try:
        yield
    finally:
        # The cluster may be gone, and the error that says so matters more.
        with contextlib.suppress(Exception):
            client.unsubscribe_topic(visit)
            client.unregister_scheduler_plugin(visit)
            client.run_on_scheduler(forget_worker_plugin, name=visit)
