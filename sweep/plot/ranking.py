"""How far each combination is from its sample, criterion by criterion and overall."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweep.plot.comparison import COMBINATION, Comparison

# Porosity is not among them: every run has the sample's, to the nearest voxel.
CRITERIA = {
    "two_point": "S₂",
    "two_point_diagonal": "S₂ on diagonals",
    "lineal_path": "lineal path",
    "pore_size": "P(δ)",
    "specific_surface": "specific surface",
    "mean_pore_size": "mean pore size",
    "survival_time": "survival time",
    "percolating_fraction": "percolating fraction",
    "percolating_cells": "p(L)",
    "formation_factor": "formation factor",
}


@dataclass(frozen=True)
class Ranking:
    errors: dict[str, xr.DataArray]
    """For each criterion that can be judged, each run's relative error: its size, on `combination` and `seed`."""
    biases: dict[str, xr.DataArray]
    """The same with its sign: negative where the run lies below the sample."""
    scored: list[str]
    """The criteria that every ranked combination has."""
    mismatch: xr.DataArray
    """Each finished run's mean error over those, each capped at 1."""
    order: list[int]
    """The combinations, best first. Those with no mismatch come last."""


def quantity(results: xr.Dataset, name: str) -> xr.DataArray:
    """A variable, with the formation factor as one number."""
    if name != "formation_factor" or "axis" not in results[name].dims:
        return results[name]
    # Conductivities are averaged, so that one blocked axis does not make the mean infinite.
    with np.errstate(divide="ignore"):
        return (1 / (1 / results[name]).mean("axis")).assign_attrs(results[name].attrs)


def rank(comparison: Comparison) -> Ranking:
    runs, reference = comparison.runs, comparison.reference
    done = runs.status == "done"
    errors, biases = {}, {}
    for name in CRITERIA:
        if name in runs and name in reference:
            error, bias = _relative_errors(quantity(runs, name).where(done), quantity(reference, name))
            if error.notnull().any():
                errors[name], biases[name] = error, bias
    finished = done.any("seed")
    scored = [name for name, error in errors.items() if (error.notnull().any("seed") | ~finished).all()]
    mismatch = xr.full_like(done, np.nan, float)
    if scored:
        mismatch = mismatch.copy(data=np.mean([errors[name].clip(max=1).values for name in scored], axis=0))
    order = np.lexsort([~finished.values, mismatch.mean("seed").fillna(np.inf).values])
    return Ranking(errors, biases, scored, mismatch, order.tolist())


def _relative_errors(runs: xr.DataArray, sample: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """For a curve, the area between it and the sample's over the area under the sample's."""
    along = sample.dims
    known = runs.notnull() & sample.notnull()
    # Combinations are judged on the points that all of them have, so that a shorter curve gains nothing.
    has_point = known.any("seed")
    known &= (has_point | ~has_point.any(along)).all(COMBINATION)
    # Points are unevenly spaced where samples differ in voxel size.
    for dim in along:
        if sample.sizes[dim] > 1:
            widths = xr.DataArray(np.abs(np.gradient(sample[dim].values)), dims=[dim])
            runs, sample = runs * widths, sample * widths
    with np.errstate(divide="ignore", invalid="ignore"):
        difference = (runs - sample).where(runs != sample, 0).where(known)
        area = abs(sample).where(known).sum(along)
        signed = difference.sum(along, min_count=1) if along else difference
        size = abs(difference).sum(along, min_count=1) if along else abs(difference)
        error, bias = ((total / area).where(total != 0, 0) for total in (size, signed))
    # A finite value beside an infinite one, as when only the sample is blocked, is wholly wrong.
    unbounded = np.isinf(area) & (size > 0)
    return error.where(~unbounded, 1), bias.where(~unbounded, -1)
