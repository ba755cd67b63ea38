"""A run's history, thinned as it grows so that it stays small however long the run."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

LONGEST = 256


class Point(NamedTuple):
    step: int
    energy: float
    temperature: float
    accepted: int
    """Since step 0."""


@dataclass
class Trace:
    spacing: int
    points: list[Point] = field(default_factory=list)

    def is_due(self, step: int) -> bool:
        return step % self.spacing == 0

    def add(self, point: Point) -> None:
        self.points.append(point)
        if len(self.points) == LONGEST:
            self.points = self.points[::2]
            self.spacing *= 2

    def columns(self, last: Point) -> dict[str, NDArray[np.float64]]:
        """Each acceptance is that of the steps since the point before."""
        points = self.points if self.points[-1].step == last.step else [*self.points, last]
        steps, energies, temperatures, accepted = np.array(points, np.float64).T
        acceptance = np.concatenate([[np.nan], np.diff(accepted) / np.diff(steps)])
        return {"step": steps, "energy": energies, "temperature": temperatures, "acceptance": acceptance}
