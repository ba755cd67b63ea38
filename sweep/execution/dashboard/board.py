"""What the scheduler remembers of a study, for the Annealing tab."""

import collections
from typing import Any

import numpy as np
from distributed import Scheduler, SchedulerPlugin

TOPIC = "sandsweep-runs"
# Where one square of the grid stands for several runs, it shows the last of these that occurs.
STATES = ("done", "waiting", "running", "failed")
QUANTITIES = ("step", "energy", "temperature", "acceptance")
SLICE_SIDE = 128

_MOST_POINTS = 256
_ENDED_CURVES_KEPT = 8


class Curve:
    """A run's progress, thinned evenly as it grows. The last point is always the newest."""

    def __init__(self, worker: str) -> None:
        self.worker = worker
        self.points: list[list[float]] = []
        self.stage = ""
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

    def __init__(self, runs: dict[str, str], done: set[str]) -> None:
        self.labels = list(runs.values())
        self.states = np.array([STATES.index("done" if run in done else "waiting") for run in runs], np.uint8)
        self.running: dict[int, Curve] = {}
        self.ended: collections.deque[tuple[int, Curve]] = collections.deque(maxlen=_ENDED_CURVES_KEPT)
        self.changes = 0
        self._index_of = {run: index for index, run in enumerate(runs)}

    def log_event(self, topic: str, msg: Any) -> None:
        if topic != TOPIC or (index := self._index_of.get(msg["run"])) is None:
            return
        if "state" in msg:
            self._set_state(index, msg["state"])
        # A worker's last report can arrive after the client's word that the run is over.
        elif STATES[self.states[index]] in ("waiting", "running"):
            self._set_state(index, "running")
            if index not in self.running or self.running[index].worker != msg["worker"]:
                self.running[index] = Curve(msg["worker"])
            curve = self.running[index]
            curve.add(msg["point"])
            curve.stage, curve.blocks = msg.get("stage", ""), msg.get("blocks", [])
            curve.slice = msg.get("slice", curve.slice)

    def remove_worker(self, scheduler: Scheduler, worker: str, **kwargs: Any) -> None:
        for index in [index for index, curve in self.running.items() if curve.worker == worker]:
            self._set_state(index, "waiting")

    def _set_state(self, index: int, state: str) -> None:
        self.states[index] = STATES.index(state)
        if state != "running" and index in self.running:
            self.ended.append((index, self.running.pop(index)))
        self.changes += 1
