"""A scheduler in this process, and clients for it or for someone else's."""

import contextlib
import json
import logging
import ssl
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from distributed import Client, LocalCluster, Security
from distributed.comm import get_address_host
from distributed.utils import get_ip_interface

from sweep.errors import InputError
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


def tls_options(ca_file: Path | None, cert: Path | None, key: Path | None) -> dict[str, Any]:
    """Arguments for `Security`, with one certificate for every role. Empty if there is no TLS."""
    if ca_file is None or cert is None:
        return {}
    try:
        ssl.create_default_context(cafile=ca_file).load_cert_chain(cert, key)
    except OSError as error:
        files = ", ".join(str(path) for path in (ca_file, cert, key) if path)
        raise InputError(f"cannot load the TLS files {files}: {error}") from error
    options: dict[str, Any] = {"require_encryption": True, "tls_ca_file": str(ca_file)}
    for role in ("client", "scheduler", "worker"):
        options |= {f"tls_{role}_cert": str(cert), f"tls_{role}_key": key and str(key)}
    return options


def _security(spec: ClusterSpec) -> Security:
    return Security(**tls_options(spec.tls_ca_file, spec.tls_cert, spec.tls_key))


def listening_host(spec: ClusterSpec) -> str:
    """Where our scheduler listens: loopback, unless the user chose an interface or a host."""
    try:
        return get_ip_interface(spec.interface) if spec.interface else spec.host or "127.0.0.1"
    except ValueError as error:
        raise InputError(f"cluster.interface: {error}") from error


def _start_whole(**options: Any) -> LocalCluster:
    """Interrupted halfway, a cluster would go on starting in the background with nobody to close it."""
    with ThreadPoolExecutor(1) as starter:
        starting = starter.submit(LocalCluster, **options)
        try:
            return starting.result()
        except KeyboardInterrupt:
            starting.result().close()
            raise


@contextlib.contextmanager
def own_scheduler(spec: ClusterSpec) -> Iterator[Client]:
    """Start a scheduler without workers, and yield its client."""
    host, security = listening_host(spec), _security(spec)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"Port \d+ is already in use")
            cluster = _start_whole(
                n_workers=0,
                host=host,
                security=security,
                dashboard_address=spec.dashboard_address,
                silence_logs=False,
                scheduler_kwargs={"allowed_failures": _ALLOWED_WORKER_DEATHS},
            )
    except RuntimeError as error:
        cause = error.__cause__ or error
        raise InputError(f"cannot listen on {host} with the dashboard on {spec.dashboard_address}: {cause}") from error
    with cluster, Client(cluster) as client:
        # Dask's own link names the scheduler's host, where the dashboard need not listen.
        if port := client.scheduler_info()["services"].get("dashboard"):
            logger.info("Dashboard: http://%s:%d/status", spec.dashboard_address.rpartition(":")[0], port)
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


def _warn_of_small_workers(client: Client, memory_per_run: int) -> None:
    """Only a warning: these workers' limits are someone else's guess, and need not be enforced."""
    if (least := min(worker_memory_limits(client), default=memory_per_run)) < memory_per_run:
        logger.warning("A run needs %.3g GB, but a worker has only %.3g GB", memory_per_run / 1e9, least / 1e9)


@contextlib.contextmanager
def existing_scheduler(spec: ClusterSpec, address: str | None, memory_per_run: int) -> Iterator[Client]:
    """Yield a client of the scheduler at `address`, or else of the one that `spec` names."""
    address = address or (_address_in(spec.scheduler_file) if spec.scheduler_file else str(spec.address))
    security = _security(spec)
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
        _warn_of_small_workers(client, memory_per_run)
        yield client
