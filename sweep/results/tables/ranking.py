"""How far each combination is from its sample, criterion by criterion and overall."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweep.results.tables.combinations import COMBINATION, Comparison

FLOW_CRITERIA = {
    "permeability": "permeability",
    "formation_factor": "formation factor",
    "effective_conductivity": "effective conductivity",
}

# Porosity is not among them: every run has the sample's, to the nearest voxel.
CRITERIA = {
    **FLOW_CRITERIA,
    "drainage": "drainage",
    "two_point": "S₂",
    "two_point_diagonal": "S₂ on diagonals",
    "lineal_path": "lineal path",
    "lineal_path_by_axis": "lineal path by axis",
    "pore_size": "P(δ)",
    "specific_surface": "specific surface",
    "triple_phase_boundary": "triple-phase boundary",
    "mean_pore_size": "mean pore size",
    "survival_time": "survival time",
    "percolating_fraction": "percolating fraction",
    "percolating_cells": "p(L)",
    "local_thickness": "local thickness",
    "chord_length": "chord lengths",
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
    flow: xr.DataArray | None
    """The same over the figures of flow alone, if any is scored."""
    order: list[int]
    """The combinations, best first: by flow if it is known, then by mismatch. Those with neither come last."""

    @property
    def leading(self) -> xr.DataArray:
        """What decides the order."""
        return self.mismatch if self.flow is None else self.flow


def rank(comparison: Comparison) -> Ranking:
    runs, reference = comparison.runs, comparison.reference
    done = runs.status == "done"
    errors, biases = {}, {}
    for name in CRITERIA:
        if name in runs and name in reference:
            error, bias = _errors_by_axis(runs[name].where(done), reference[name])
            if error.notnull().any():
                errors[name], biases[name] = error, bias
    finished = done.any("seed")
    scored = [name for name, error in errors.items() if (error.notnull().any("seed") | ~finished).all()]

    def mean_of(names: list[str]) -> xr.DataArray:
        capped = [errors[name].clip(max=1).values for name in names] or [np.full(done.shape, np.nan)]
        return done.copy(data=np.mean(capped, axis=0))

    mismatch, of_flow = mean_of(scored), [name for name in scored if name in FLOW_CRITERIA]
    flow = mean_of(of_flow) if of_flow else None
    keys = [values.mean("seed").fillna(np.inf).values for values in (mismatch, flow) if values is not None]
    return Ranking(errors, biases, scored, mismatch, flow, np.lexsort([~finished.values, *keys]).tolist())


def _errors_by_axis(runs: xr.DataArray, sample: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The mean of the axes' errors, so that too much along one does not make up for too little along another.

    It is NaN unless the sample has all three, which images without an orientation do not.
    """
    if "axis" not in sample.dims:
        return _relative_errors(runs, sample)
    found = [_relative_errors(runs.isel(axis=at, drop=True), sample.isel(axis=at, drop=True)) for at in range(3)]
    error, bias = (xr.concat(parts, "axis").mean("axis", skipna=False) for parts in zip(*found, strict=True))
    return error, bias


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
