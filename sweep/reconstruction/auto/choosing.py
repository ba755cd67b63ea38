"""The fit of `auto`: from a sample's statistics to an `AutoChoice`.

The rocks of benchmarks/rocks.py guided these constants. Unless one says more, no fit or derivation of it is recorded.
"""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

from kernels.measures.plane_patterns import count_plane_patterns
from sweep.grains.textured.fit import ModelFit, fit_model
from sweep.grains.textured.model import Texture
from sweep.measures.counts import tally as count
from sweep.measures.plane_patterns import plane_classes
from sweep.measures.scale import POROSITY_EXPONENT, RADIUS_PER_LENGTH
from sweep.reconstruction.auto import correlation
from sweep.reconstruction.auto.repeats import repetition
from sweep.reconstruction.auto.throats import with_throats_of_scan
from sweep.reconstruction.recipes.auto.choice import AutoChoice
from sweep.reconstruction.recipes.start import Counter
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume, Voxels

_PIXELS_PER_RADIUS = 2.5
"""The model is fitted at about this resolution, as speckle misleads a finer fit. What is finer is left to the
annealing."""
_SPACINGS = (1, 2, 3)
"""Of the plane patterns that are fitted, in pixels of that resolution."""
_TABLE_PIXELS_PER_RADIUS, _TABLE_RADII = 8, 4
"""The resolution of a fit to tables, and its longest lag in radii."""
_SMALLEST_RADIUS = 2.0
"""In voxels, of the fit's first guess."""
_PSEUDO_FREQUENCY = 1e-5
"""Added to each pattern's frequency, as in the energy term, so that its root has a finite slope at 0."""
_WORST_MISFIT = 0.03
"""Of a rock that counts as granular. Sandstones, oolites and powders fit within half of this."""
_SAMPLING_MISFIT = 3.0
"""Times one over the number of pores seen: what even the right model is out by."""
_LEAST_PRIOR_WEIGHT, _PRIOR_WEIGHT_PER_ERROR, _TABLE_PRIOR_WEIGHT = 0.01, 0.2, 0.1
"""The fit's regularisation: its floor, its growth with the root of the sampling misfit, and its value for tables. The
less a sample shows, the more the texture is held to its usual values."""

_ISOTROPIC = 1.05
"""The most by which correlation lengths may differ, beside their sampling error, for the axes to be pooled."""
_ELONGATED, _DIPPING = 1.25, 1.3
"""Ratios of correlation lengths: above the first, unnamed sections earn a warning; above the second, between two
diagonals of one plane, the fabric dips."""
_STANDARD_ERRORS = 2
"""By which a sample must exceed those two: the usual level of significance."""


def choose(sample: Sample, dimensions: int, tally: Counter) -> AutoChoice:
    if not sample.images:
        return _from_tables(sample)
    field_of_view, is_scan = sample.field_of_view(in_one_image=True), not sample.images[0].is_2d
    pairs = correlation.two_point_in_full(tally, field_of_view)
    error = correlation.porosity_error(sample, pairs.pooled())
    lengths = correlation.lengths_by_direction(pairs)
    diagonals = correlation.lengths_by_direction(tally("two_point_diagonal", pairs.hits.shape[1] - 1))
    dip = max(_spread(pair) for pair in diagonals.reshape(-1, 2))
    anisotropy = max(_spread(lengths), dip)
    relative_error = error / min(sample.porosity, 1 - sample.porosity)
    knows_axes = is_scan or (bool(sample.sections) if dimensions == 3 else not sample.sections)
    per_axis = knows_axes and anisotropy > _ISOTROPIC + relative_error

    length = correlation.correlation_length(pairs.pooled())
    pores = math.nan if is_scan else correlation.pore_count(sample)
    sampling_misfit = relative_error**2 if is_scan else _SAMPLING_MISFIT / max(1, pores)
    prior_weight = math.hypot(_LEAST_PRIOR_WEIGHT, _PRIOR_WEIGHT_PER_ERROR * math.sqrt(sampling_misfit))
    fit = _fit_to_patterns(sample, tally, _first_radius(length, sample.porosity), field_of_view, prior_weight)
    stretch = np.nan_to_num(lengths / length, nan=1) if per_axis else np.ones(3)
    # The model can be stretched along the axes, but not tilted.
    is_tilted = per_axis and dip > _DIPPING + _STANDARD_ERRORS * relative_error
    # This enters only what is reported: in the choices above, it would change the volumes of stored studies.
    repeats = repetition(sample.images, pairs.pooled())
    choice = AutoChoice(
        source="scan" if is_scan else "sections",
        terms=["plane_patterns", "two_point"],
        field_of_view=field_of_view,
        porosity=sample.porosity,
        per_axis=bool(per_axis),
        anisotropy=anisotropy,
        shortest_chord=correlation.shortest_chord(pairs),
        has_grains=bool(fit.misfit < _WORST_MISFIT + sampling_misfit and not is_tilted),
        radii=(fit.radius * stretch).round(3).tolist(),
        texture=list(fit.texture),
        misfit=fit.misfit,
        porosity_error=error * math.sqrt(repeats),
        pores=pores / repeats,
        ignores_anisotropy=bool(not knows_axes and anisotropy > _ELONGATED + _STANDARD_ERRORS * relative_error),
    )
    if not is_scan or dimensions == 2:
        return choice
    choice = dataclasses.replace(choice, terms=[*choice.terms, "patterns", "euler"])
    return with_throats_of_scan(choice, sample, tally) if choice.has_grains else choice


def _spread(lengths: NDArray[np.float64]) -> float:
    known = lengths[np.isfinite(lengths)]
    return float(known.max() / known.min()) if len(known) else 1.0


def _first_radius(correlation_length: float, porosity: float) -> float:
    """Where the fit starts: the grain model's own relation between the three, roughly."""
    return max(_SMALLEST_RADIUS, RADIUS_PER_LENGTH * correlation_length / porosity**POROSITY_EXPONENT)


def _roots(counts: NDArray) -> NDArray[np.float64]:
    """Of the classes' frequencies. Their sampling errors are then alike, and distances are Hellinger's."""
    return np.sqrt(np.bincount(plane_classes(False), counts) / max(1, counts.sum()) + _PSEUDO_FREQUENCY)


def _fit_to_patterns(
    sample: Sample, tally: Counter, radius: float, field_of_view: int, prior_weight: float
) -> ModelFit:
    pixel = max(1, min(round(radius / _PIXELS_PER_RADIUS), (field_of_view - 1) // 2))
    radius = min(radius / pixel, 2 * _PIXELS_PER_RADIUS)
    spacings = [spacing for spacing in _SPACINGS if 2 * spacing * pixel < field_of_view]
    names = [f"plane_patterns@{spacing * pixel}".removesuffix("@1") for spacing in spacings]
    wanted = np.concatenate([_roots(tally(name, 0).hits.sum(axis=0)) for name in names])

    def misfit(sections: Voxels) -> NDArray[np.float64]:
        found = [count_plane_patterns(sections, sections.shape, spacing)[0] for spacing in spacings]
        return np.concatenate([_roots(counts) for counts in found]) - wanted

    fit = fit_model(misfit, sample.porosity, radius, Texture(), prior_weight)
    return fit._replace(radius=fit.radius * pixel)


def _from_tables(sample: Sample) -> AutoChoice:
    """Tables cannot tell whether there are grains, and say little of their shape, so the texture stays near usual."""
    curve = sample.tables.get("two_point", sample.tables.get("lineal_path"))
    field_of_view = sample.field_of_view(in_one_image=True)
    assert curve is not None
    radius = _first_radius(correlation.correlation_length(curve), sample.porosity)
    pixel = max(1, radius / _TABLE_PIXELS_PER_RADIUS)
    lags = np.arange(min(field_of_view, math.ceil(_TABLE_RADII * radius)))

    def misfit(sections: Voxels) -> NDArray[np.float64]:
        residuals = []
        for name, table in sample.tables.items():
            own = count(name, Volume(sections), math.ceil(lags[-1] / pixel)).fraction()[1:].mean(axis=0)
            residuals.append(np.interp(lags / pixel, np.arange(len(own)), own) - table[lags])
        return np.concatenate(residuals) / sample.porosity / math.sqrt(pixel)

    fit = fit_model(misfit, sample.porosity, radius / pixel, Texture(), _TABLE_PRIOR_WEIGHT)
    return AutoChoice(
        source="tables",
        terms=list(sample.tables),
        field_of_view=field_of_view,
        porosity=sample.porosity,
        per_axis=False,
        anisotropy=1.0,
        shortest_chord=1.0,
        has_grains=True,
        radii=[round(fit.radius * pixel, 3)] * 3,
        texture=list(fit.texture),
        misfit=fit.misfit,
    )
