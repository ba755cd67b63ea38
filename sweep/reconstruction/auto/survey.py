"""A sample's scale and symmetry, and the pack of grains that fits it best.

The rocks of benchmarks/rocks.py guided these constants. Unless one says more, no fit or derivation of it is recorded.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.grains.textured.fit import fit_model
from sweep.grains.textured.model import Texture
from sweep.measures.counts import tally as count
from sweep.measures.tally import Tally
from sweep.reconstruction.auto import correlation
from sweep.reconstruction.auto.choice import AutoChoice
from sweep.reconstruction.auto.levels import terms_for
from sweep.reconstruction.auto.pattern_target import PatternTarget, first_radius, pattern_target
from sweep.reconstruction.auto.repeats import repetition
from sweep.reconstruction.recipes.start import Counter
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume, Voxels

_TABLE_PIXELS_PER_RADIUS, _TABLE_RADII = 8, 4
"""The resolution of a fit to tables, and its longest lag in radii."""
_WORST_MISFIT = 0.03
"""Of a model that may be a start. Sandstones, oolites and powders fit packs within half of this."""
_SAMPLING_MISFIT = 3.0
"""Times one over the number of pores seen: what even the right model is out by."""
_LEAST_PRIOR_WEIGHT, _PRIOR_WEIGHT_PER_ERROR, _TABLE_PRIOR_WEIGHT = 0.01, 0.2, 0.1
"""The fit's regularisation: its floor, its growth with the root of the sampling misfit, and its value for tables. The
less a sample shows, the more the texture is held to its usual values."""

_ISOTROPIC = 1.05
"""The most by which correlation lengths may differ, beside their sampling error, for the axes to be pooled."""
_DIPPING = 1.3
"""Above this ratio of the correlation lengths along the two diagonals of one plane, the fabric dips."""
_STANDARD_ERRORS = 2
"""By which a sample must exceed that: the usual level of significance."""


class Survey(NamedTuple):
    pack: AutoChoice
    """With the start "grains", however badly they fit."""
    patterns: PatternTarget
    pairs: Tally
    prior_weight: float
    worst_misfit: float
    """Of a model that may be a start. It is 0 for a fabric that dips: models can be stretched, but not tilted."""


def survey(sample: Sample, dimensions: int, tally: Counter) -> Survey:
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
    radius = first_radius(length, sample.porosity)
    patterns = pattern_target(tally, radius, field_of_view)
    fit = patterns.fit_grains(sample.porosity, radius, prior_weight)
    stretch = np.nan_to_num(lengths / length, nan=1) if per_axis else np.ones(3)
    is_tilted = per_axis and dip > _DIPPING + _STANDARD_ERRORS * relative_error
    repeats = repetition(sample.images, pairs.pooled())
    pack = AutoChoice(
        source="scan" if is_scan else "sections",
        terms=terms_for(is_scan, dimensions),
        field_of_view=field_of_view,
        porosity=sample.porosity,
        per_axis=bool(per_axis),
        anisotropy=anisotropy,
        shortest_chord=correlation.shortest_chord(pairs),
        start="grains",
        radii=(fit.radius * stretch).round(3).tolist(),
        texture=list(fit.texture),
        misfit=fit.misfit,
        porosity_error=error * math.sqrt(repeats),
        pores=pores / repeats,
    )
    return Survey(pack, patterns, pairs, prior_weight, 0.0 if is_tilted else _WORST_MISFIT + sampling_misfit)


def _spread(lengths: NDArray[np.float64]) -> float:
    known = lengths[np.isfinite(lengths)]
    return float(known.max() / known.min()) if len(known) else 1.0


def pack_from_tables(sample: Sample) -> AutoChoice:
    """Tables cannot tell whether there are grains, and say little of their shape, so the texture stays near usual."""
    curve = sample.tables.get("two_point", sample.tables.get("lineal_path"))
    field_of_view = sample.field_of_view(in_one_image=True)
    assert curve is not None
    radius = first_radius(correlation.correlation_length(curve), sample.porosity)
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
        start="grains",
        radii=[round(fit.radius * pixel, 3)] * 3,
        texture=list(fit.texture),
        misfit=fit.misfit,
    )
