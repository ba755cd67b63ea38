"""Tells the Annealing tab what happens. A dashboard is never worth a run, so nothing here raises."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator

from distributed import Client, Scheduler, get_worker

from sweep.execution.clusters.internals import warn_once
from sweep.execution.dashboard.board import SLICE_SIDE, TOPIC, Board
from sweep.volumes.bits import packed
from sweep.volumes.volume import Voxels

logger = logging.getLogger(__name__)

Glimpse = Callable[[int], Voxels | None]
"""Gives a piece of one layer of a running volume, no wider than asked for."""

_SECONDS_BETWEEN_REPORTS, _SECONDS_BETWEEN_SLICES = 0.25, 1.0
_MOST_BLOCKS = 160
"""Of more, an even selection is shown."""
_this_thread = threading.local()


@contextlib.contextmanager
def _failing_softly() -> Iterator[None]:
    try:
        yield
    except Exception:
        logger.debug("The dashboard missed an update", exc_info=True)


def show_study(client: Client, runs: dict[str, str], done: set[str]) -> None:
    """Add the tab if need be, and show these runs: a label for each id, of which some are `done`."""
    with _failing_softly():
        if Board.name in client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.plugins)):
            client.unregister_scheduler_plugin(Board.name)
        client.register_plugin(Board(runs, done))
        if not client.run_on_scheduler(_add_tab):
            warn_once("the dashboard has no Annealing tab")


def _add_tab(dask_scheduler: Scheduler) -> bool:
    # Only the scheduler needs Bokeh, and Dask's internals may have changed.
    with _failing_softly():
        from sweep.execution.dashboard.tab import mount

        mount(dask_scheduler)
        return True
    return False


def report_state(client: Client, run_id: str, state: str) -> None:
    """Mark a run as "waiting", "running", "done" or "failed", without waiting for the scheduler."""
    with _failing_softly():
        assert client.loop
        client.loop.add_callback(_send, client, {"run": run_id, "state": state})


async def _send(client: Client, message: dict[str, str]) -> None:
    with _failing_softly():
        await client.scheduler.log_event(topic=TOPIC, msg=message)


def report_progress(
    run_id: str,
    step: int,
    energy: float,
    temperature: float,
    acceptance: float,
    stage: str = "",
    blocks: bytes = b"",
    glimpse: Glimpse | None = None,
) -> None:
    """From inside a task, add a point to the run's curves. Reports that follow too quickly are dropped.

    `stage` says in words where the run is, and `blocks` holds each block's state as an index of `STATES`.
    """
    now = time.monotonic()
    if now < getattr(_this_thread, "next_report", 0):
        return
    _this_thread.next_report = now + _SECONDS_BETWEEN_REPORTS
    with _failing_softly():
        worker = get_worker()
        point = [float(value) for value in (step, energy, temperature, acceptance)]
        states = list(blocks[:: len(blocks) // _MOST_BLOCKS + 1])
        message = {"run": run_id, "worker": worker.address, "point": point, "stage": stage, "blocks": states}
        worker.log_event(TOPIC, message | _slice_if_due(glimpse, now))


def _slice_if_due(glimpse: Glimpse | None, now: float) -> dict[str, object]:
    if glimpse and now >= getattr(_this_thread, "next_slice", 0):
        _this_thread.next_slice = now + _SECONDS_BETWEEN_SLICES
        with _failing_softly():
            if (pores := glimpse(SLICE_SIDE)) is not None:
                return {"slice": [*pores.shape, packed(pores).tobytes()]}
    return {}
