"""A task that shares its work out over the cluster."""

import contextlib
import copy
import threading
from collections.abc import Iterator

from distributed import Client, Security, get_worker, secede

_this_thread = threading.local()


def _as_client(security: Security) -> Security:
    """`dask worker` is given a certificate only for the role of a worker."""
    security = copy.copy(security)
    for part in ("cert", "key"):
        setattr(security, f"tls_client_{part}", getattr(security, f"tls_worker_{part}"))
    return security


@contextlib.contextmanager
def sharing_out() -> Iterator[Client]:
    """Inside a task: a client of its own, whose tasks end with the block.

    The task gives up its place on the worker for good. To take it back, it would have to wait for another run to end.
    """
    worker = get_worker()
    with Client(worker.scheduler.address, security=_as_client(worker.security), set_as_default=False) as client:
        if not getattr(_this_thread, "has_seceded", False):
            _this_thread.has_seceded = True
            secede()
        yield client
