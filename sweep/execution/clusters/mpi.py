"""A cluster made of the ranks of `mpiexec`: rank 0 schedules, rank 1 runs the study, and the others work."""

import contextlib
import os
import socket
import warnings
from collections.abc import Iterator

import dask
import psutil
from distributed import Client

from sweep.errors import InputError
from sweep.execution.clusters.pool import ONE_THREAD
from sweep.execution.clusters.scheduler import listening_host, quiet_dask
from sweep.execution.clusters.worker import MEMORY_POLICY
from sweep.machine import memory_limit
from sweep.study.cluster import ClusterSpec

_ranks_have_ended = False


def _loopback_interface() -> str:
    interfaces = psutil.net_if_addrs().items()
    return next(name for name, addresses in interfaces if any(entry.address == "127.0.0.1" for entry in addresses))


def _hosts_of_ranks(spec: ClusterSpec) -> list[str]:
    """Where each rank is. A fault raises in one rank and exits the others, so it is told once and none waits."""
    from mpi4py import MPI

    world, faults = MPI.COMM_WORLD, []
    if world.size < 3:
        faults.append(
            f'kind = "mpi" needs at least 3 ranks, not {world.size}: start it as `mpiexec -n 4 sweep run ...`'
        )
    hosts = world.allgather(socket.gethostname())
    if len(set(hosts)) > 1 and spec.interface is None:
        faults.append(
            'the ranks are on several machines, so [cluster] needs the network between them: interface = "ib0"'
        )
    try:
        listening_host(spec)
    except InputError as error:
        faults.append(str(error))
    if all_faults := [fault for faults_of_rank in world.allgather(faults) for fault in faults_of_rank]:
        raise InputError(all_faults[0]) if world.rank == 0 else SystemExit(2)
    return hosts


@contextlib.contextmanager
def mpi_ranks(spec: ClusterSpec) -> Iterator[None]:
    """Let only the leading rank into the block; the others serve it, then exit. Does nothing for other kinds."""
    global _ranks_have_ended
    if spec.kind != "mpi":
        yield
        return
    if _ranks_have_ended:
        raise InputError(
            "the MPI ranks ended with the first study; for several, call dask_mpi yourself and pass client"
        )
    try:
        import dask_mpi

        hosts = _hosts_of_ranks(spec)
    except (ImportError, RuntimeError) as error:
        raise InputError(f'kind = "mpi" needs an MPI library and the `mpi` extra of sandsweep: {error}') from error
    os.environ.update(ONE_THREAD)
    # Dask would link to the scheduler's host, where the dashboard need not listen.
    link = f"http://{spec.dashboard_address.rpartition(':')[0]}:{{port}}/status"
    with (
        quiet_dask(),
        dask.config.set({**MEMORY_POLICY, "scheduler-address": None, "distributed.dashboard.link": link}),
    ):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"Port \d+ is already in use")
            leading = dask_mpi.initialize(
                interface=spec.interface or _loopback_interface(),
                # Dask shares memory out by cores, and so gives the whole node to a rank that is bound to one.
                memory_limit=spec.memory_limit or memory_limit() // hosts.count(socket.gethostname()),
                dashboard_address=spec.dashboard_address,
                worker_options={"dashboard_address": "127.0.0.1:0"},
                exit=False,
            )
        if not leading:
            raise SystemExit(0)
        try:
            # A worker that came after the end of a short study would look for the scheduler for ever.
            with Client(set_as_default=False) as client:
                client.wait_for_workers(len(hosts) - 2)
            yield
        finally:
            _ranks_have_ended = True
            dask_mpi.send_close_signal()
