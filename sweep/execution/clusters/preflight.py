"""Finds workers that cannot see the results folder or have another version, before they are given a run."""

import contextlib
import importlib.metadata
import logging
import uuid
from collections.abc import Iterator
from pathlib import Path

import cloudpickle
from distributed import Client, Scheduler, SchedulerPlugin

from sweep.errors import InputError
from sweep.execution.clusters import inspection
from sweep.execution.clusters.internals import forget_worker_plugin
from sweep.files import retrying

logger = logging.getLogger(__name__)

cloudpickle.register_pickle_by_value(inspection)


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
    """Refuse a cluster that has an unfit worker now, and turn away any that joins during the block."""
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
