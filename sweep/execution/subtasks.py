"""A task that shares its work out over the cluster."""

import contextlib
from collections.abc import Iterator

from distributed import Client, get_worker, rejoin, secede


@contextlib.contextmanager
def sharing_out() -> Iterator[Client]:
    """Inside a task: a client of its own, whose tasks end with it. Meanwhile the worker's thread is free for them."""
    worker = get_worker()
    with Client(worker.scheduler.address, security=worker.security, set_as_default=False) as client:
        secede()
        yield client
    rejoin()
