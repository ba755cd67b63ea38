"""How far to trust the transport of volumes that were made from 2D images or tables."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweep.summaries.quantities import FLOW, quantity

PREDICTED = ("permeability", "formation_factor")


@dataclass(frozen=True)
class Prediction:
    mean: float
    count: int
    seeds: float
    """The standard deviation over the seeds, relative to the mean. NaN for a single one."""
    porosity: float
    """The relative change that one standard error of the sample's porosity makes. NaN if that is not known."""

    @property
    def deviation(self) -> float:
        """Of both causes together, as far as they are known, in the mean's unit."""
        known = [share for share in (self.seeds, self.porosity) if math.isfinite(share)]
        return self.mean * math.hypot(*known) if known else math.nan


def is_volume(sample: xr.Dataset) -> bool:
    return sample.sample_shape.item()[:2] not in ("", "1x")


def is_predicted(name: str, sample: xr.Dataset, runs: xr.Dataset) -> bool:
    """Whether the runs have this figure, and the sample is no volume that could have it."""
    return not is_volume(sample) and name in runs and bool(runs[name].notnull().any())


def porosity_error(runs: xr.Dataset) -> float:
    """Of the runs' sample. Only some recipes work it out, but it holds for all."""
    return float(runs.porosity_error.max()) if "porosity_error" in runs and runs.porosity_error.size else math.nan


def sensitivity(name: str, value: float, porosity: float) -> float:
    """|d ln value / d porosity|: by Kozeny and Carman, k ∝ φ³ / (1 − φ)²; by Archie, F = φ^−m with the m of `value`."""
    if not 0 < porosity < 1:
        return math.nan
    if name == "permeability":
        return 3 / porosity + 2 / (1 - porosity)
    return -math.log(value) / math.log(porosity) / porosity


def predict(name: str, values: np.ndarray, sample: xr.Dataset, runs: xr.Dataset) -> Prediction:
    """From the values of one combination's seeds. Conductivities are averaged, so one blocked volume counts as 0."""
    values, is_inverse = values[~np.isnan(values)], name == "formation_factor"
    values = 1 / values if is_inverse else values
    added = float(values.mean()) if values.size else math.nan
    mean = added if not is_inverse else 1 / added if added else math.inf
    if not 0 < mean < math.inf:
        return Prediction(mean, values.size, math.nan, math.nan)
    seeds = float(values.std(ddof=1)) / added if values.size > 1 else math.nan
    per_porosity = sensitivity(name, mean, float(sample.get("porosity", math.nan)))
    return Prediction(mean, values.size, seeds, per_porosity * porosity_error(runs))


def porosity_notes(sample: xr.Dataset, runs: xr.Dataset) -> list[str]:
    """What the spread between seeds does not show."""
    shares = {
        FLOW[name][1]: predict(
            name, (values := quantity(runs, name).values)[np.isfinite(values)], sample, runs
        ).porosity
        for name in PREDICTED
        if is_predicted(name, sample, runs)
    }
    moves = " and ".join(f"the {name} by {share:.0%}" for name, share in shares.items() if math.isfinite(share))
    return [f"The sample's porosity is uncertain by {porosity_error(runs):.2g}, which moves {moves}"] if moves else []
