"""Tells the Annealing tab what happens. A dashboard is never worth a run, so nothing here raises."""

import asyncio
import collections
import contextlib
import logging
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from distributed import Client, Scheduler, Worker, get_worker

from sweep.execution.clusters.internals import warn_once
from sweep.execution.dashboard.board import SLICE_SIDE, TOPIC, Board
from sweep.measures.registry import MEASURES
from sweep.study.analyses import POROSITY_ERROR, USUAL, Analysis
from sweep.volumes.bits import packed
from sweep.volumes.volume import Voxels

logger = logging.getLogger(__name__)

Glimpse = Callable[[int], Voxels | None]
"""Gives a piece of one layer of a running volume, no wider than asked for."""

_SECONDS_BETWEEN_REPORTS, _SECONDS_BETWEEN_SLICES = 0.25, 1.0
_MOST_REPORTS_A_SECOND = 100
"""Of a whole cluster. They take a twentieth of the scheduler's core."""
_SECONDS_FOR_LAST_WORD = 5
_MOST_STAGES_IN_A_REPORT = 16
"""More come only from several runs within the time between two reports."""
_MOST_BLOCKS = 160
"""Of more, an even selection is shown."""
_this_thread = threading.local()
_outboxes: weakref.WeakKeyDictionary[Client, tuple[list[dict[str, Any]], asyncio.Lock]] = weakref.WeakKeyDictionary()


@contextlib.contextmanager
def _failing_softly() -> Iterator[None]:
    try:
        yield
    except Exception:
        logger.debug("The dashboard missed an update", exc_info=True)


def show_study(
    client: Client, runs: dict[str, str], done: set[str], study: str = "", fits: Mapping[str, list[str]] | None = None
) -> None:
    """Add the tab if need be, and show these runs: a label for each id, of which some are `done`.

    `study` tells this command's news from another's, and `fits` has the runs that wait for each fit.
    """
    with _failing_softly():
        if Board.name in client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.plugins)):
            client.unregister_scheduler_plugin(Board.name)
        client.register_plugin(Board(runs, done, study, fits, client.id))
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
    _post(client, {"run": run_id, "state": state})


def report_outlook(client: Client, study: str, times: str, fits: dict[str, str], sample: str) -> None:
    """In words: the time gone and left, each fit that is under way, and what is being done with a sample itself."""
    _post(client, {"study": study, "times": times, "fits": fits, "sample": sample})


def report_end(client: Client, study: str, times: str, end: str) -> None:
    """That the study has "finished" or "stopped". This waits a moment for the scheduler, which may be closed next."""
    with _failing_softly():
        if client.status == "running":
            message = {"study": study, "times": times, "end": end}
            client.sync(_send, client, message, callback_timeout=_SECONDS_FOR_LAST_WORD)


def _post(client: Client, message: dict[str, Any]) -> None:
    with _failing_softly():
        assert client.loop
        client.loop.add_callback(_send, client, message)


async def _send(client: Client, message: dict[str, Any]) -> None:
    """In order, and together with whatever else has come meanwhile, so that many runs need only one connection."""
    with _failing_softly():
        unsent, turn = _outboxes.setdefault(client, ([], asyncio.Lock()))
        unsent.append(message)
        async with turn:
            if several := unsent.copy():
                unsent.clear()
                await client.scheduler.log_event(topic=TOPIC, msg={"several": several})


def is_solve(analysis: Analysis) -> bool:
    """Only a solve tells how far it has come, by a bar that bears its name."""
    return analysis.name in MEASURES and MEASURES[analysis.name].of_flow


def doing(analysis: Analysis) -> str:
    """In words, such as "solving for the permeability"."""
    if analysis.function:
        return f"running {analysis.name}"
    names = {USUAL: "porosity and pore shapes", "cells": "local porosity", POROSITY_ERROR: "porosity's error"}
    name = names.get(analysis.name, analysis.name.replace("_", " "))
    return f"solving for the {name}" if is_solve(analysis) else f"measuring the {name}"


def report_among(threads: int) -> None:
    """From now on, this thread reports so seldom that the scheduler can follow so many."""
    _this_thread.least_seconds = threads / _MOST_REPORTS_A_SECOND


def _pause(usual: float) -> float:
    return max(usual, getattr(_this_thread, "least_seconds", 0.0))


def _is_in_a_rush() -> bool:
    """Whether this thread's stages follow one another too quickly to be seen. This counts one more."""
    latest = vars(_this_thread).setdefault("stages", collections.deque(maxlen=_MOST_STAGES_IN_A_REPORT))
    latest.append(time.monotonic())
    return len(latest) == latest.maxlen and latest[-1] - latest[0] < _SECONDS_BETWEEN_REPORTS


class RunStage:
    """Tells what a task does with its run outside the annealing's steps. Any thread may use it."""

    def __init__(self, run_id: str) -> None:
        self._news: dict[str, Any] = {"run": run_id}
        self._next_report, self._pause = 0.0, _pause(_SECONDS_BETWEEN_SLICES)
        self._worker: Worker | None = None
        with _failing_softly():
            self._worker = get_worker()

    def begin(self, state: str, words: str = "") -> None:
        """`state` is one of `STATES`."""
        self._news = self._news | {"now": state, "stage": words}
        if not _is_in_a_rush():
            self._send(self._news)

    def advance(self, fraction: float) -> None:
        if time.monotonic() >= self._next_report:
            self._send(self._news | {"fraction": float(fraction)})

    def _send(self, news: dict[str, Any]) -> None:
        self._next_report = time.monotonic() + self._pause
        with _failing_softly():
            assert self._worker
            self._worker.log_event(TOPIC, news | {"worker": self._worker.address})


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
    _this_thread.next_report = now + _pause(_SECONDS_BETWEEN_REPORTS)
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
