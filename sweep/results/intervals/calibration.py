"""From the flow of images to that of the laboratory's plugs. A plug is only ever calibrated by the others."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.results.intervals.estimate import Estimate
from sweep.results.intervals.interval import Interval, Part

FEWEST_PLUGS = 3
_FEWEST_FOR_A_POWER_LAW = 5
_NARROWEST_RANGE = math.log(3)
"""Plugs whose images flow more alike than this say nothing of an exponent."""
_LEAST_EXPONENT = 0.25
"""A flatter law would ignore the images, or turn their order round."""


@dataclass(frozen=True)
class Law:
    """measured = factor × predicted ^ exponent, by least squares of the logarithms."""

    predicted: NDArray[np.float64]
    measured: NDArray[np.float64]
    """Both are logarithms."""

    @property
    def _centred(self) -> NDArray[np.float64]:
        return self.predicted - self.predicted.mean()

    @property
    def _slope(self) -> float:
        return float(self._centred @ self.measured / (self._centred @ self._centred))

    @property
    def is_power_law(self) -> bool:
        is_wide = len(self.predicted) >= _FEWEST_FOR_A_POWER_LAW and np.ptp(self.predicted) >= _NARROWEST_RANGE
        return bool(is_wide and self._slope >= _LEAST_EXPONENT)

    @property
    def exponent(self) -> float:
        return self._slope if self.is_power_law else 1.0

    def __call__(self, permeability: float) -> float:
        return math.exp(self.measured.mean() + self.exponent * (math.log(permeability) - self.predicted.mean()))

    def covers(self, permeability: float) -> bool:
        return bool(self.predicted.min() <= math.log(permeability) <= self.predicted.max())

    def scatter_at(self, permeability: float) -> Part:
        """Of one further plug about the law, with the law's own error."""
        count, residuals = len(self.measured), self.measured - self.measured.mean() - self.exponent * self._centred
        freedom, leverage = count - 1 - self.is_power_law, 1 / count
        if self.is_power_law:
            leverage += (math.log(permeability) - self.predicted.mean()) ** 2 / (self._centred @ self._centred)
        return Part(math.sqrt(residuals @ residuals / freedom * (1 + leverage)), freedom)


class Calibrated(NamedTuple):
    permeability: Interval
    kozeny_carman: float
    is_in_range: bool


@dataclass(frozen=True)
class Calibration:
    plugs: list[Estimate]
    law: Law
    """Through all plugs, for the samples that have none."""
    samples: dict[str, Calibrated]

    def errors(self, of_kozeny_carman: bool = False) -> tuple[float, float]:
        """The factors by which a plug that is left out is missed: their geometric mean, and the worst."""
        found = [self.samples[plug.name] for plug in self.plugs]
        figures = [one.kozeny_carman if of_kozeny_carman else one.permeability.median for one in found]
        misses = abs(np.log(np.divide(figures, [plug.measured_permeability for plug in self.plugs])))
        return math.exp(misses.mean()), math.exp(misses.max())


def flows(sample: Estimate) -> bool:
    return sample.has_micrometres and 0 < sample.intervals.get("permeability", Interval(0)).median < math.inf


def calibrate(estimates: Sequence[Estimate]) -> Calibration | None:
    """None with too few plugs, and where variants of one sample would calibrate each other."""
    flowing = [one for one in estimates if flows(one)]
    plugs = [one for one in flowing if one.measured_permeability > 0]
    if len({plug.sample for plug in plugs}) < max(FEWEST_PLUGS, len(plugs)):
        return None
    samples = {one.name: _calibrated(one, [plug for plug in plugs if plug is not one]) for one in flowing}
    return Calibration(plugs, _law(plugs, [plug.intervals["permeability"].median for plug in plugs]), samples)


def _law(plugs: Sequence[Estimate], figures: Sequence[float]) -> Law:
    return Law(np.log(figures), np.log([plug.measured_permeability for plug in plugs]))


def _calibrated(sample: Estimate, plugs: Sequence[Estimate]) -> Calibrated:
    own, theirs = sample.intervals["permeability"], [plug.intervals["permeability"] for plug in plugs]
    law = _law(plugs, [each.median for each in theirs])
    scatter = law.scatter_at(own.median)
    # The scatter holds the plugs' own images' errors. Added is what this image has beyond those, or the scatter lacks.
    held = min(law.exponent**2 * float(np.mean([each.variance for each in theirs])), scatter.deviation**2)
    beyond = Part(math.sqrt(max(law.exponent**2 * own.variance - held, 0)))
    interval = Interval(law(own.median), {"calibration": scatter, "image": beyond})
    simple = [each.kozeny_carman for each in (sample, *plugs)]
    alike = _law(plugs, simple[1:])(simple[0]) if np.greater(simple, 0).all() else math.nan
    return Calibrated(interval, alike, law.covers(own.median))
