"""What the scheduler remembers of a study, for the Annealing tab."""

import collections
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from distributed import Scheduler, SchedulerPlugin

TOPIC = "sandsweep-runs"
# Where one square of the grid stands for several runs, it shows the last of these that occurs.
STATES = ("done", "waiting", "annealed", "stopped", "fitting", "measuring", "running", "failed")
AT_WORK = ("fitting", "running", "measuring")
"""The state "running" is that of annealing."""
QUANTITIES = ("step", "energy", "temperature", "acceptance")
SLICE_SIDE = 128

_MOST_POINTS = 256
_ENDED_CURVES_KEPT = 8


class Curve:
    """A run's progress, thinned evenly as it grows. The last point is always the newest."""

    def __init__(self, worker: str) -> None:
        self.worker = worker
        self.points: list[list[float]] = []
        self.stage, self.since = "", time.monotonic()
        self.fraction: float | None = None
        """Of a solve."""
        self.blocks: list[int] = []
        """Indices of `STATES`, while the run is in blocks."""
        self.slice: tuple[int, int, bytes] | None = None
        """The height, the width and the packed bits of the latest glimpse of the volume."""
        self._stride = 1
        self._count = 0

    def add(self, point: list[float]) -> None:
        """Append values of `QUANTITIES`."""
        if (self._count - 1) % self._stride:
            self.points.pop()
        self.points.append(point)
        self._count += 1
        if len(self.points) > _MOST_POINTS:
            self.points = self.points[::2]
            self._stride *= 2


class Board(SchedulerPlugin):
    """The state of every run of the latest study, and the curves of those that run or have just ended."""

    name = "sandsweep-board"

    def __init__(
        self,
        runs: dict[str, str],
        done: set[str],
        study: str = "",
        fits: Mapping[str, list[str]] | None = None,
        client: str = "",
    ) -> None:
        self.labels = list(runs.values())
        self.states = np.array([STATES.index("done" if run in done else "waiting") for run in runs], np.uint8)
        self.running: dict[int, Curve] = {}
        self.ended: collections.deque[tuple[int, Curve]] = collections.deque(maxlen=_ENDED_CURVES_KEPT)
        self.fitting: dict[str, tuple[str, float]] = {}
        """The fits that are under way: their words, and since when."""
        self.times = self.sample = ""
        """In words: the time gone and left, and what is being done with a sample itself."""
        self.end = ""
        """In the end, "finished" or "stopped"."""
        self.changes = 0
        self.told_of_end: set[Callable[[], None]] = set()
        """Open pages, which cannot wait for their next turn, as the scheduler may have gone by then."""
        self._index_of = {run: index for index, run in enumerate(runs)}
        self._runs_of = {fit: np.array([self._index_of[run] for run in own]) for fit, own in (fits or {}).items()}
        self._study, self._client = study, client

    def log_event(self, topic: str, msg: Any) -> None:
        if topic != TOPIC:
            return
        if "several" in msg:
            for news in msg["several"]:
                self.log_event(topic, news)
        elif "study" in msg:
            if msg["study"] == self._study and not self.end:
                self._hear_of_study(msg)
        elif (index := self._index_of.get(msg["run"])) is not None:
            if "state" in msg:
                self._set_state(index, msg["state"])
            # A worker's last report can arrive after the client's word that the run is over.
            elif not self.end and STATES[self.states[index]] not in ("done", "failed"):
                self._hear_of_run(index, msg)

    def remove_worker(self, scheduler: Scheduler, worker: str, **kwargs: Any) -> None:
        for index in [index for index, curve in self.running.items() if curve.worker == worker]:
            self._set_state(index, "annealed" if STATES[self.states[index]] == "measuring" else "waiting")

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        """A command that is killed has no last word."""
        if client == self._client and not self.end:
            self.times = ""
            self._close("stopped")

    def _hear_of_study(self, news: dict[str, Any]) -> None:
        self.times = news["times"]
        if "end" in news:
            self._close(news["end"])
            for tell in list(self.told_of_end):
                tell()
            return
        self.sample = news["sample"]
        for fit in self.fitting.keys() - set(news["fits"]):
            del self.fitting[fit]
            self._turn(self._runs_of[fit], "fitting", "waiting")
        for fit in [fit for fit in news["fits"] if fit not in self.fitting]:
            self.fitting[fit] = news["fits"][fit], time.monotonic()
            self._turn(self._runs_of[fit], "waiting", "fitting")

    def _hear_of_run(self, index: int, news: dict[str, Any]) -> None:
        self._set_state(index, state := news.get("now", "running"))
        if state not in AT_WORK:
            return
        if index not in self.running or self.running[index].worker != news["worker"]:
            self.running[index] = Curve(news["worker"])
        curve, stage = self.running[index], news.get("stage", "")
        if stage != curve.stage:
            curve.stage, curve.since = stage, time.monotonic()
        if "point" in news:
            curve.add(news["point"])
        curve.blocks, curve.fraction = news.get("blocks", []), news.get("fraction")
        curve.slice = news.get("slice", curve.slice)

    def _close(self, end: str) -> None:
        for index in list(self.running):
            self._set_state(index, "stopped")
        self._turn(np.arange(len(self.states)), "fitting", "stopped")
        self.end, self.sample, self.fitting = end, "", {}

    def _turn(self, indices: np.ndarray, old: str, new: str) -> None:
        self.states[indices[self.states[indices] == STATES.index(old)]] = STATES.index(new)
        self.changes += 1

    def _set_state(self, index: int, state: str) -> None:
        self.states[index] = STATES.index(state)
        if state not in AT_WORK and (curve := self.running.pop(index, None)) and curve.points:
            self.ended.append((index, curve))
        self.changes += 1
