"""The fit of `auto`: from a sample's statistics to an `AutoChoice`."""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

from kernels.measures.plane_patterns import count_plane_patterns
from sweep.grains.textured.fit import ModelFit, fit_model
from sweep.grains.textured.model import Texture
from sweep.measures.counts import tally as count
from sweep.measures.plane_patterns import plane_classes
from sweep.reconstruction.auto import correlation
from sweep.reconstruction.auto.repeats import repetition
from sweep.reconstruction.auto.throats import with_throats_of_scan
from sweep.reconstruction.recipes.auto.choice import AutoChoice
from sweep.reconstruction.recipes.start import Counter
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume, Voxels

_PIXELS_PER_RADIUS = 2.5
"""The model is fitted at about this resolution. What is finer is left to the annealing."""
_SPACINGS = (1, 2, 3)
_TABLE_PIXELS_PER_RADIUS = 8
_SMALLEST_RADIUS = 2.0
_RARE = 1e-5
_WORST_MISFIT = 0.03
"""Of a rock that counts as granular. Sandstones, oolites and powders fit within half of this."""
_MISFIT_BY_CHANCE = 3.0
"""Times one over the number of pores seen: what even the right model is out by."""
_LEAST_PULL, _PULL_BY_CHANCE, _TABLE_PULL = 0.01, 0.2, 0.1
"""The less a sample shows, the more the texture is held to its usual values."""

_ISOTROPIC = 1.05
"""The most by which correlation lengths may differ, beside their sampling error, for the axes to be pooled."""
_ELONGATED, _DIPPING = 1.25, 1.3


def choose(sample: Sample, dimensions: int, tally: Counter) -> AutoChoice:
    if not sample.images:
        return _from_tables(sample)
    reach, is_scan = sample.field_of_view(in_one_image=True), not sample.images[0].is_2d
    pairs = correlation.two_point_in_full(tally, reach)
    error = correlation.porosity_error(sample, pairs.pooled())
    lengths = correlation.lengths_by_direction(pairs)
    diagonals = correlation.lengths_by_direction(tally("two_point_diagonal", pairs.hits.shape[1] - 1))
    dip = max(_spread(pair) for pair in diagonals.reshape(-1, 2))
    anisotropy = max(_spread(lengths), dip)
    noise = error / min(sample.porosity, 1 - sample.porosity)
    knows_axes = is_scan or (bool(sample.sections) if dimensions == 3 else not sample.sections)
    per_axis = knows_axes and anisotropy > _ISOTROPIC + noise

    length = correlation.correlation_length(pairs.pooled())
    pores = math.nan if is_scan else correlation.pore_count(sample)
    chance = noise**2 if is_scan else _MISFIT_BY_CHANCE / max(1, pores)
    pull = math.hypot(_LEAST_PULL, _PULL_BY_CHANCE * math.sqrt(chance))
    fit = _fit_to_patterns(sample, tally, _first_radius(length, sample.porosity), reach, pull)
    stretch = np.nan_to_num(lengths / length, nan=1) if per_axis else np.ones(3)
    # This enters only what is reported: in the choices above, it would change the volumes of stored studies.
    repeats = repetition(sample.images, pairs.pooled())
    choice = AutoChoice(
        source="scan" if is_scan else "sections",
        terms=["plane_patterns", "two_point"],
        reach=reach,
        porosity=sample.porosity,
        per_axis=bool(per_axis),
        anisotropy=anisotropy,
        shortest_chord=correlation.shortest_chord(pairs),
        # The model can be stretched along the axes, but not tilted.
        has_grains=bool(fit.misfit < _WORST_MISFIT + chance and not (per_axis and dip > _DIPPING + 2 * noise)),
        radii=(fit.radius * stretch).round(3).tolist(),
        texture=list(fit.texture),
        misfit=fit.misfit,
        porosity_error=error * math.sqrt(repeats),
        pores=pores / repeats,
        ignores_anisotropy=bool(not knows_axes and anisotropy > _ELONGATED + 2 * noise),
    )
    if not is_scan or dimensions == 2:
        return choice
    choice = dataclasses.replace(choice, terms=[*choice.terms, "patterns", "euler"])
    return with_throats_of_scan(choice, sample, tally) if choice.has_grains else choice


def _spread(lengths: NDArray[np.float64]) -> float:
    known = lengths[np.isfinite(lengths)]
    return float(known.max() / known.min()) if len(known) else 1.0


def _first_radius(correlation_length: float, porosity: float) -> float:
    """The model's own relation between the three, roughly."""
    return max(_SMALLEST_RADIUS, 1.35 * correlation_length / porosity**0.4)


def _roots(counts: NDArray) -> NDArray[np.float64]:
    """Of the classes' frequencies. Their sampling errors are then alike, and distances are Hellinger's."""
    return np.sqrt(np.bincount(plane_classes(False), counts) / max(1, counts.sum()) + _RARE)


def _fit_to_patterns(sample: Sample, tally: Counter, radius: float, reach: int, pull: float) -> ModelFit:
    pixel = max(1, min(round(radius / _PIXELS_PER_RADIUS), (reach - 1) // 2))
    radius = min(radius / pixel, 2 * _PIXELS_PER_RADIUS)
    spacings = [spacing for spacing in _SPACINGS if 2 * spacing * pixel < reach]
    names = [f"plane_patterns@{spacing * pixel}".removesuffix("@1") for spacing in spacings]
    wanted = np.concatenate([_roots(tally(name, 0).hits.sum(axis=0)) for name in names])

    def misfit(sections: Voxels) -> NDArray[np.float64]:
        found = [count_plane_patterns(sections, sections.shape, spacing)[0] for spacing in spacings]
        return np.concatenate([_roots(counts) for counts in found]) - wanted

    fit = fit_model(misfit, sample.porosity, radius, Texture(), pull)
    return fit._replace(radius=fit.radius * pixel)


def _from_tables(sample: Sample) -> AutoChoice:
    """Tables cannot tell whether there are grains, and say little of their shape, so the texture stays near usual."""
    curve, reach = (
        sample.tables.get("two_point", sample.tables.get("lineal_path")),
        sample.field_of_view(in_one_image=True),
    )
    assert curve is not None
    radius = _first_radius(correlation.correlation_length(curve), sample.porosity)
    pixel = max(1, radius / _TABLE_PIXELS_PER_RADIUS)
    lags = np.arange(min(reach, math.ceil(4 * radius)))

    def misfit(sections: Voxels) -> NDArray[np.float64]:
        residuals = []
        for name, table in sample.tables.items():
            own = count(name, Volume(sections), math.ceil(lags[-1] / pixel)).fraction()[1:].mean(axis=0)
            residuals.append(np.interp(lags / pixel, np.arange(len(own)), own) - table[lags])
        return np.concatenate(residuals) / sample.porosity / math.sqrt(pixel)

    fit = fit_model(misfit, sample.porosity, radius / pixel, Texture(), _TABLE_PULL)
    return AutoChoice(
        source="tables",
        terms=list(sample.tables),
        reach=reach,
        porosity=sample.porosity,
        per_axis=False,
        anisotropy=1.0,
        shortest_chord=1.0,
        has_grains=True,
        radii=[round(fit.radius * pixel, 3)] * 3,
        texture=list(fit.texture),
        misfit=fit.misfit,
    )
