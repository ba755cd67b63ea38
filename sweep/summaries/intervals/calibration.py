"""From the flow of images to that of the laboratory's plugs. A plug is only ever calibrated by the others."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.summaries.intervals.estimate import Estimate
from sweep.summaries.intervals.interval import Interval, Part
from sweep.summaries.intervals.resistivity import CORRECTED

FEWEST_PLUGS = 3
_FEWEST_FOR_A_POWER_LAW = 5
_NARROWEST_RANGE = math.log(3)
"""Plugs whose images flow more alike than this say nothing of an exponent."""
_SAME = 1e-8
"""Logarithms that differ by no more are equal."""
EXPONENTS = (0.25, 4.0)
"""The least and the most. A flatter law would ignore the images, or turn their order round."""


@dataclass(frozen=True)
class Law:
    """measured = factor × predicted ^ exponent, by least squares of the logarithms."""

    predicted: NDArray[np.float64]
    measured: NDArray[np.float64]
    """Both are logarithms."""
    is_power_law: bool
    """If not, the exponent is 1. The images alone decide that, so that no plug has a say in its own figure."""

    @classmethod
    def through(cls, figures: Sequence[float], plugs: Sequence[Estimate]) -> "Law":
        predicted = np.log(figures)
        is_wide = len(predicted) >= _FEWEST_FOR_A_POWER_LAW and np.ptp(predicted) >= _NARROWEST_RANGE
        return cls(predicted, np.log([plug.measured_permeability for plug in plugs]), bool(is_wide))

    def without(self, plug: int | None) -> "Law":
        """Of the same form, so that its miss is this law's. Only images that all flow the same leave no exponent."""
        if plug is None:
            return self
        others = np.arange(len(self.predicted)) != plug
        predicted, measured = self.predicted[others], self.measured[others]
        return Law(predicted, measured, self.is_power_law and bool(abs(predicted - predicted[0]).max() > _SAME))

    @cached_property
    def _centred(self) -> NDArray[np.float64]:
        return self.predicted - self.predicted.mean()

    @cached_property
    def exponent(self) -> float:
        if not self.is_power_law:
            return 1.0
        slope, (least, most) = float(self._centred @ self.measured / (self._centred @ self._centred)), EXPONENTS
        return min(max(slope, least), most)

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
    is_of_corrected: bool = False
    """Whether it starts from the permeabilities that measured formation factors corrected."""
    ignores_corrections: bool = False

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
    # A laboratory's formation factors may all be off alike, so one law cannot serve samples with and without.
    corrections = [one.correction for one in flowing]
    name = CORRECTED if all(corrections) else "permeability"
    law = Law.through([plug.intervals[name].median for plug in plugs], plugs)
    simple = [plug.kozeny_carman for plug in plugs]
    simple_law = Law.through(simple, plugs) if np.greater(simple, 0).all() else None
    places = {plug.name: place for place, plug in enumerate(plugs)}
    samples = {one.name: _calibrated(one, name, places.get(one.name), law, simple_law) for one in flowing}
    return Calibration(plugs, law, samples, all(corrections), any(corrections) and not all(corrections))


def _calibrated(sample: Estimate, figure: str, plug: int | None, law: Law, simple_law: Law | None) -> Calibrated:
    own, law = sample.intervals[figure], law.without(plug)
    # The scatter holds the errors of the plugs' images too. They are not taken off, as worse images of the plugs
    # would then narrow this one's interval.
    scatter = {"calibration": law.scatter_at(own.median)}
    interval = replace(own, median=law(own.median)).with_parts(
        lambda parts: {name: part.times(law.exponent) for name, part in parts.items()} | scatter
    )
    alike = simple_law.without(plug)(sample.kozeny_carman) if simple_law and sample.kozeny_carman > 0 else math.nan
    return Calibrated(interval, alike, law.covers(own.median))
