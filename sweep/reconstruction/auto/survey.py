"""A sample's scale and symmetry, and the starts that might suit it, each with its model fitted to the plane patterns.

The rocks of benchmarks/rocks.py guided these constants. Unless one says more, no fit or derivation of it is recorded.
"""

import math
import operator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.measures.plane_patterns import count_plane_patterns
from sweep.grains.fibres import FibreModel, fit_fibres
from sweep.grains.textured.fit import ModelFit, fit_model, model_sections
from sweep.grains.textured.model import Texture
from sweep.measures.counts import tally as count
from sweep.measures.pattern_tables import plane_classes
from sweep.measures.scale import POROSITY_EXPONENT, RADIUS_PER_LENGTH
from sweep.measures.tally import Tally
from sweep.reconstruction.auto import correlation
from sweep.reconstruction.auto.choice import AutoChoice
from sweep.reconstruction.auto.levels import terms_for
from sweep.reconstruction.recipes.start import Counter
from sweep.reconstruction.targets.fractions import thinned_tally
from sweep.samples.sample import Sample
from sweep.threads import side_by_side
from sweep.volumes.volume import Volume, Voxels

_PIXELS_PER_RADIUS = 2.5
"""Grains are fitted at about this resolution, as speckle misleads a finer fit. What is finer is left to the
annealing."""
_LARGEST_GRAIN, _LARGEST_BUBBLE = 5.0, 8.0
"""First radii in those pixels, which bound the cost of a fit. A foam's bubbles are large beside its walls."""
_SPACINGS = (1, 2, 3)
"""Of the plane patterns that are fitted, in pixels of that resolution."""
_SMALLEST_RADIUS = 2.0
"""In voxels, of the fit's first guess."""
_PSEUDO_FREQUENCY = 1e-5
"""Added to each pattern's frequency, as in the energy term, so that its root has a finite slope at 0."""
_BUBBLES = (
    Texture(compaction=0.94, angularity=0.4, channels=0.0),
    Texture(spread=1.1, compaction=0.94, flatness=-0.4, angularity=1.0, oblateness=0.45, channels=0.0),
    Texture(spread=0.4, compaction=1.04, flatness=0.8, roughness=0.03, channels=0.0),
    Texture(spread=0.4, compaction=1.04, roughness=0.05, channels=1.8),
)
"""Round moulds, jagged vugs, a foam of walls, and one of struts. A fit would not get from one to another."""
_BUBBLE_SCALES = (1.0, 1.4)
"""Of the first radius, at which each of those is tried."""
_MAT_SIDES, _MAT_RADII = (8, 96), 100
"""The mat in which the patterns of fibres are counted: the least and most pixels along a side, and the most radii."""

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

_BENEFIT_OF_GRAINS = 1.5
"""Another model leads only if its misfit is this many times less than the pack's: most samples are granular."""
_OUT_OF_THE_RACE = 3.0
"""Times the least misfit, or the worst that is allowed. A round figure."""
_FIBRE_LAGS = 4
"""In correlation lengths, over which fibres are fitted."""


def _first_radius(correlation_length: float, porosity: float) -> float:
    """Where a fit starts: the grain model's own relation between the three, roughly."""
    return max(_SMALLEST_RADIUS, RADIUS_PER_LENGTH * correlation_length / porosity**POROSITY_EXPONENT)


def _roots(counts: NDArray) -> NDArray[np.float64]:
    """Of the classes' frequencies. Their sampling errors are then alike, and distances are Hellinger's."""
    return np.sqrt(np.bincount(plane_classes(False), counts) / max(1, counts.sum()) + _PSEUDO_FREQUENCY)


class PatternTarget(NamedTuple):
    """A sample's plane patterns, at the resolution at which models are fitted to them.

    All models are held against the same one, so that their misfits can be compared. Radii are in voxels.
    """

    pixel: int
    spacings: list[int]
    roots: NDArray[np.float64]

    def residuals(self, voxels: Voxels, planes: int = 1) -> NDArray[np.float64]:
        """Of a stack of sections, or with `planes = 3` of a volume."""
        found = [count_plane_patterns(voxels, voxels.shape, spacing, planes).sum(axis=0) for spacing in self.spacings]
        return np.concatenate([_roots(counts) for counts in found]) - self.roots

    def fit_grains(self, porosity: float, radius: float, prior_weight: float) -> ModelFit:
        fit = fit_model(self.residuals, porosity, min(radius / self.pixel, _LARGEST_GRAIN), Texture(), prior_weight)
        return fit._replace(radius=fit.radius * self.pixel)

    def fit_bubbles(self, porosity: float, radius: float, prior_weight: float, hopeless: float) -> ModelFit:
        """Here `channels` is fitted too: it turns walls into struts, which sections show plainly."""
        radius = min(radius / self.pixel, _LARGEST_BUBBLE)

        def residuals(sections: Voxels) -> NDArray[np.float64]:
            return self.residuals(~sections)

        def misfit(guess: tuple[float, Texture]) -> float:
            return float(np.sum(residuals(model_sections(*guess, 1 - porosity)) ** 2))

        guesses = [(radius * scale, texture) for texture in _BUBBLES for scale in _BUBBLE_SCALES]
        first = guesses[np.argmin(side_by_side(misfit, guesses))]
        fit = fit_model(residuals, 1 - porosity, *first, prior_weight, fits_channels=True, hopeless=hopeless)
        return fit._replace(radius=fit.radius * self.pixel)

    def misfit_of_fibres(self, model: FibreModel, are_pores: bool) -> float:
        radius = model.radius / self.pixel
        side = range(int(np.clip(_MAT_RADII * radius, *_MAT_SIDES)))
        fibres = model._replace(radius=radius).draw((len(side),) * 3, (side, side, side), 0)
        return math.fsum(self.residuals(fibres if are_pores else ~fibres, planes=3) ** 2)


def _pattern_target(tally: Counter, grain_radius: float, field_of_view: int) -> PatternTarget:
    pixel = max(1, min(round(grain_radius / _PIXELS_PER_RADIUS), (field_of_view - 1) // 2))
    spacings = [spacing for spacing in _SPACINGS if 2 * spacing * pixel < field_of_view]
    names = [thinned_tally("plane_patterns", spacing * pixel) for spacing in spacings]
    return PatternTarget(pixel, spacings, np.concatenate([_roots(tally(name, 0).hits.sum(axis=0)) for name in names]))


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
    radius = _first_radius(length, sample.porosity)
    patterns = _pattern_target(tally, radius, field_of_view)
    fit = patterns.fit_grains(sample.porosity, radius, prior_weight)
    stretch = np.nan_to_num(lengths / length, nan=1) if per_axis else np.ones(3)
    is_tilted = per_axis and dip > _DIPPING + _STANDARD_ERRORS * relative_error
    repeats = correlation.repetition(sample.images, pairs.pooled())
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
        start="grains",
        radii=[round(fit.radius * pixel, 3)] * 3,
        texture=list(fit.texture),
        misfit=fit.misfit,
    )


def candidates(found: Survey) -> list[AutoChoice]:
    """The likeliest first: the models that fit, then noise, then those that nearly fit. A clean pack stands alone."""
    pack, noise, limit = found.pack, replace(found.pack, start="noise"), found.worst_misfit
    if not limit:
        return [noise]
    hopeless = _OUT_OF_THE_RACE * min(limit, _weighed(pack))
    rivals = side_by_side(operator.call, [lambda: _bubbles(found, hopeless), lambda: _fibres(found)])
    models = sorted([pack, *rivals], key=_weighed)
    models = [each for each in models if _weighed(each) <= _OUT_OF_THE_RACE * min(limit, _weighed(models[0]))]
    if models == [pack] and pack.misfit < limit / _OUT_OF_THE_RACE:
        return models
    fitting = [each for each in models if each.misfit < limit]
    return [*fitting, noise, *(each for each in models if each not in fitting)]


def _weighed(choice: AutoChoice) -> float:
    return choice.misfit / _BENEFIT_OF_GRAINS if choice.has_grains else choice.misfit


def _bubbles(found: Survey, hopeless: float) -> AutoChoice:
    pack, length = found.pack, correlation.correlation_length(found.pairs.pooled())
    fit = found.patterns.fit_bubbles(
        pack.porosity, _first_radius(length, 1 - pack.porosity), found.prior_weight, hopeless
    )
    radii = [round(radius * fit.radius / pack.radius, 3) for radius in pack.radii]
    return replace(pack, start="bubbles", radii=radii, texture=list(fit.texture), misfit=fit.misfit)


def _fibres(found: Survey) -> AutoChoice:
    """They are whichever phase there is less of."""
    pack, length = found.pack, correlation.correlation_length(found.pairs.pooled())
    curves = (found.pairs.fraction() if pack.per_axis else found.pairs.pooled()[None])[
        :, : round(_FIBRE_LAGS * length) + 2
    ]
    shares = curves[:, :1]
    correlations = (curves - shares**2) / np.maximum(shares * (1 - shares), np.finfo(float).tiny)
    model = fit_fibres(correlations, min(pack.porosity, 1 - pack.porosity), length)
    misfit = found.patterns.misfit_of_fibres(model, model.share == pack.porosity)
    return replace(pack, start="fibres", radii=[model.radius] * 3, texture=list(model.leanings), misfit=misfit)
