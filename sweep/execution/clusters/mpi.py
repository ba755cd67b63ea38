"""A cluster made of the ranks of `mpiexec`: rank 0 schedules, rank 1 runs the study, and the others work.

dask-mpi lays ranks out in the same way, but has no means to guard its scheduler's pages.
"""

import asyncio
import contextlib
import os
import socket
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import dask
from distributed import Client, Security
from distributed.comm import connect

from sweep.errors import InputError
from sweep.execution.clusters.gate import GatedScheduler, PagelessWorker, tell_own_dashboard
from sweep.execution.clusters.keys import TlsOptions, keys_for, users_keys
from sweep.execution.clusters.local import ONE_THREAD
from sweep.execution.clusters.scheduler import (
    listening_host,
    quiet_dask,
    scheduler_options,
    starting_to_listen,
    warn_of_small_workers,
)
from sweep.execution.clusters.worker import MEMORY_POLICY
from sweep.machine import memory_limit
from sweep.study.cluster import ClusterSpec

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class _Invitation(NamedTuple):
    """What rank 0 tells the others, by MPI alone."""

    address: str
    tls: TlsOptions
    dashboard_link: str


_leader: tuple[Client, str] | None = None
"""On rank 1, inside `mpi_ranks`: its client, and the dashboard's link."""
_ranks_have_ended = False


def _world() -> "Intracomm":
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f'kind = "mpi" needs an MPI library and the `mpi` extra of sandsweep: {error}') from error
    return MPI.COMM_WORLD


def _hosts_of_ranks(world: "Intracomm", spec: ClusterSpec) -> list[str]:
    """Where each rank is. A fault raises in one rank and exits the others, so it is told once and none waits."""
    faults = []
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
        users_keys(spec.tls_ca_file, spec.tls_cert, spec.tls_key)
    except InputError as error:
        faults.append(str(error))
    if all_faults := [fault for faults_of_rank in world.allgather(faults) for fault in faults_of_rank]:
        raise InputError(all_faults[0]) if world.rank == 0 else SystemExit(2)
    return hosts


async def _schedule(world: "Intracomm", spec: ClusterSpec) -> None:
    invitation = None
    try:
        tls = keys_for(spec)
        security = Security(**tls)
        with starting_to_listen(spec):
            scheduler = await GatedScheduler(**scheduler_options(spec, security))
            # If the user's certificate is not from their authority, the other ranks would wait for ever.
            await (await connect(scheduler.address, **security.get_connection_args("client"))).close()
        invitation = _Invitation(scheduler.address, tls, scheduler.dashboard_link)
    finally:
        world.bcast(invitation)
    await scheduler.finished()


async def _work(invitation: _Invitation, host: str, name: int, memory: int) -> None:
    security = Security(**invitation.tls)
    async with PagelessWorker(
        invitation.address, host=host, security=security, nthreads=1, memory_limit=memory, name=name
    ) as worker:
        await worker.finished()


@contextlib.contextmanager
def _leading(invitation: _Invitation, workers: int) -> Iterator[None]:
    global _leader, _ranks_have_ended
    with Client(invitation.address, security=Security(**invitation.tls)) as client:
        try:
            # A worker that came after the end of a short study would look for the scheduler for ever.
            client.wait_for_workers(workers)
            _leader = client, invitation.dashboard_link
            yield
        finally:
            _leader, _ranks_have_ended = None, True
            client.shutdown()


@contextlib.contextmanager
def mpi_ranks(spec: ClusterSpec) -> Iterator[None]:
    """Let only the leading rank into the block; the others serve it, then exit. Does nothing for other kinds."""
    if spec.kind != "mpi":
        yield
        return
    if _ranks_have_ended:
        raise InputError("the MPI ranks ended with the first study; for several, use dask-mpi yourself and pass client")
    world = _world()
    hosts = _hosts_of_ranks(world, spec)
    os.environ.update(ONE_THREAD)
    with quiet_dask(), dask.config.set(MEMORY_POLICY):
        if world.rank == 0:
            asyncio.run(_schedule(world, spec))
            raise SystemExit(0)
        if (invitation := world.bcast(None)) is None:
            raise SystemExit(2)
        if world.rank > 1:
            # Dask shares memory out by cores, and so gives the whole node to a rank that is bound to one.
            memory = spec.memory_limit or memory_limit() // hosts.count(socket.gethostname())
            asyncio.run(_work(invitation, listening_host(spec), world.rank, memory))
            raise SystemExit(0)
        with _leading(invitation, workers=len(hosts) - 2):
            yield


@contextlib.contextmanager
def mpi_cluster(memory_per_run: int) -> Iterator[Client]:
    """Inside `mpi_ranks`, yield the client of the leading rank."""
    assert _leader, "not inside mpi_ranks"
    client, dashboard_link = _leader
    tell_own_dashboard(dashboard_link)
    warn_of_small_workers(client, memory_per_run)
    yield client
