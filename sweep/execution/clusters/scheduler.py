"""A scheduler in this process, and clients for it or for someone else's."""

import contextlib
import json
import logging
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from distributed import Client, Security, SpecCluster
from distributed.comm import get_address_host
from distributed.utils import get_ip_interface

from sweep.errors import InputError
from sweep.execution.clusters.gate import GatedScheduler, tell_own_dashboard
from sweep.execution.clusters.keys import TlsOptions, users_keys
from sweep.study.cluster import ClusterSpec

logger = logging.getLogger(__name__)

# A task that kills its worker must fail in the end, but over days a sound one may lose several nodes.
_ALLOWED_WORKER_DEATHS = 10
_CONNECT_SECONDS = 10
_DASK_LOGS = ("distributed", "distributed.client", "distributed.gc", "bokeh", "tornado", "tornado.application")

SILENT = logging.CRITICAL + 1
"""Dask calls it critical, with a traceback, when a client leaves just after cancelling its tasks."""


@contextlib.contextmanager
def quiet_dask() -> Iterator[None]:
    """Silence Dask's own logs. We report failed tasks and lost workers ourselves, in one line each."""
    levels = {log: log.level for log in map(logging.getLogger, _DASK_LOGS)}
    for log in levels:
        log.setLevel(SILENT)
    try:
        yield
    finally:
        for log, level in levels.items():
            log.setLevel(level)


def listening_host(spec: ClusterSpec) -> str:
    """Where our scheduler listens: loopback, unless the user chose an interface or a host."""
    try:
        return get_ip_interface(spec.interface) if spec.interface else spec.host or "127.0.0.1"
    except ValueError as error:
        raise InputError(f"cluster.interface: {error}") from error


def scheduler_options(spec: ClusterSpec, security: Security) -> dict[str, Any]:
    """Arguments for a `GatedScheduler`."""
    return {
        "protocol": "tls",
        "host": listening_host(spec),
        "port": 0,
        "security": security,
        "dashboard_address": spec.dashboard_address,
        "allowed_failures": _ALLOWED_WORKER_DEATHS,
    }


@contextlib.contextmanager
def starting_to_listen(spec: ClusterSpec) -> Iterator[None]:
    """Around the start of our scheduler: a port that is taken is no news, and an address that fails is bad input."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"Port \d+ is already in use")
            yield
    except (OSError, RuntimeError) as error:
        place = f"{listening_host(spec)} with the dashboard on {spec.dashboard_address}"
        raise InputError(f"cannot listen on {place}: {error.__cause__ or error}") from error


class _OwnCluster(SpecCluster):
    @property
    def dashboard_link(self) -> str:
        return self.scheduler.dashboard_link


def _start_whole(**options: Any) -> _OwnCluster:
    """Interrupted halfway, a cluster would go on starting in the background with nobody to close it."""
    with ThreadPoolExecutor(1) as starter:
        starting = starter.submit(_OwnCluster, **options)
        try:
            return starting.result()
        except KeyboardInterrupt:
            starting.result().close()
            raise


@contextlib.contextmanager
def own_scheduler(spec: ClusterSpec, tls: TlsOptions) -> Iterator[Client]:
    """Start a scheduler without workers, which admits those who hold the keys `tls`, and yield its client."""
    security = Security(**tls)
    scheduler = {"cls": GatedScheduler, "options": scheduler_options(spec, security)}
    with starting_to_listen(spec):
        cluster = _start_whole(scheduler=scheduler, security=security)
    with cluster, Client(cluster) as client:
        tell_own_dashboard(cluster.dashboard_link)
        yield client


def _address_in(scheduler_file: Path) -> str:
    # Dask would wait for ever for a file that is not there.
    try:
        return json.loads(scheduler_file.read_bytes())["address"]
    except OSError as error:
        raise InputError(f"cannot read the scheduler file {scheduler_file}: {error.strerror}") from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{scheduler_file} is not a Dask scheduler file") from error


def tell_dashboard(client: Client) -> None:
    """Log the address of the dashboard of someone else's scheduler, if it has one."""
    if isinstance(client.cluster, _OwnCluster):
        return
    try:
        link = client.dashboard_link
    except (LookupError, ValueError, AttributeError):
        # Dask's `dashboard.link` may name variables that are set only elsewhere, as in JupyterHub.
        port = client.scheduler_info().get("services", {}).get("dashboard")
        link = port and f"http://{get_address_host(client.scheduler.address)}:{port}/status"
    if link:
        logger.info("Dashboard: %s", link)


def worker_memory_limits(client: Client) -> list[int]:
    """Of those that have one."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    return [worker["memory_limit"] for worker in workers if worker["memory_limit"]]


def warn_of_small_workers(client: Client, memory_per_run: int) -> None:
    """Only a warning: these workers' limits are someone else's guess, and need not be enforced."""
    if (least := min(worker_memory_limits(client), default=memory_per_run)) < memory_per_run:
        logger.warning("A run needs %.3g GB, but a worker has only %.3g GB", memory_per_run / 1e9, least / 1e9)


@contextlib.contextmanager
def existing_scheduler(spec: ClusterSpec, address: str | None, memory_per_run: int) -> Iterator[Client]:
    """Yield a client of the scheduler at `address`, or else of the one that `spec` names."""
    address = address or (_address_in(spec.scheduler_file) if spec.scheduler_file else str(spec.address))
    security = Security(**users_keys(spec.tls_ca_file, spec.tls_cert, spec.tls_key))
    if address.startswith("tls://") and not security.get_tls_config_for_role("client")["ca_file"]:
        raise InputError(f"{address} needs tls_ca_file, tls_cert and tls_key in the [cluster] table")
    if security.require_encryption and "://" not in address:
        address = f"tls://{address}"
    try:
        client = Client(address, security=security, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error.__cause__ or error}") from error
    with client:
        tell_dashboard(client)
        if not client.nthreads():
            logger.info("Waiting for a worker to join %s", address)
            client.wait_for_workers(1)
        warn_of_small_workers(client, memory_per_run)
        yield client
