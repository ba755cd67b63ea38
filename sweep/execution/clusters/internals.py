"""What we need of Dask's workers and scheduler that has no public interface, each with a way to do without.

Three more cannot live here: that in `dashboard/tab.py`, which needs Bokeh; that in `inspection.py`; and that in
`gate.py`, which must not be done without.
"""

import contextlib
import functools
import logging
import time
from collections.abc import Iterator

import distributed
from distributed import Client, Scheduler, Worker

logger = logging.getLogger(__name__)


@functools.cache
def warn_once(consequence: str) -> None:
    logger.warning(
        "With Dask %s, %s. Upgrade sandsweep, or install an earlier Dask", distributed.__version__, consequence
    )


@contextlib.contextmanager
def _or_else(consequence: str) -> Iterator[None]:
    try:
        yield
    except (AttributeError, ImportError, TypeError):
        warn_once(consequence)


def task_is_cancelled(worker: Worker) -> bool:
    """Dask does not tell a running task that nobody wants it any more."""
    with _or_else("an interrupted run goes back to its last checkpoint"):
        task = worker.state.tasks.get(worker.get_current_task())
        return task is None or task.state == "cancelled"
    return False


def is_closing(worker: Worker) -> bool:
    with _or_else("a run whose job ends goes back to its last checkpoint"):
        return worker.status.name.startswith("clos")
    return False


def refuse_tasks(worker: Worker) -> None:
    """The public `close_gracefully` would also take the running task away before it has checkpointed."""
    with _or_else("a run whose job ends goes back to its last checkpoint"):
        from distributed.core import Status

        worker.status = Status.closing_gracefully


def is_busy(worker: Worker) -> bool:
    with _or_else("a job that ends may wait for a few seconds in vain"):
        return bool(worker.state.all_running_tasks)
    return True


async def sign_off(worker: Worker) -> None:
    """Dask holds any other departure against the worker's tasks, and fails a task after a few."""
    with _or_else("the end of a job counts as the death of its workers"), contextlib.suppress(OSError):
        await worker.scheduler.unregister(address=worker.address, expected=True, stimulus_id=f"leave-{time.time()}")


def _count_unassigned(dask_scheduler: Scheduler) -> int:
    return len(dask_scheduler.queued) + len(dask_scheduler.unrunnable)


def unassigned_tasks(client: Client) -> int | None:
    """How many tasks could run now but have no worker, if that can be known."""
    with _or_else("all of cluster.jobs are kept, however little work is left"):
        return client.run_on_scheduler(_count_unassigned)
    return None


def forget_worker_plugin(dask_scheduler: Scheduler, name: str) -> None:
    """The public `unregister_worker_plugin` waits for every worker to answer, also for one that is frozen."""
    with _or_else("workers that join after a study are still checked for it"):
        dask_scheduler.worker_plugins.pop(name, None)
