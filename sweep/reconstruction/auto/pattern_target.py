"""The plane patterns of a sample at the resolution at which models are fitted to them, and those fits.

The rocks of benchmarks/rocks.py guided these constants. Unless one says more, no fit or derivation of it is recorded.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.measures.plane_patterns import count_plane_patterns
from sweep.grains.fibres import FibreModel
from sweep.grains.textured.fit import ModelFit, fit_model, model_sections
from sweep.grains.textured.model import Texture
from sweep.measures.plane_patterns import plane_classes
from sweep.measures.scale import POROSITY_EXPONENT, RADIUS_PER_LENGTH
from sweep.reconstruction.recipes.start import Counter
from sweep.threads import side_by_side
from sweep.volumes.volume import Voxels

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


def first_radius(correlation_length: float, porosity: float) -> float:
    """Where a fit starts: the grain model's own relation between the three, roughly."""
    return max(_SMALLEST_RADIUS, RADIUS_PER_LENGTH * correlation_length / porosity**POROSITY_EXPONENT)


def _roots(counts: NDArray) -> NDArray[np.float64]:
    """Of the classes' frequencies. Their sampling errors are then alike, and distances are Hellinger's."""
    return np.sqrt(np.bincount(plane_classes(False), counts) / max(1, counts.sum()) + _PSEUDO_FREQUENCY)


class PatternTarget(NamedTuple):
    """All models are held against the same one, so that their misfits can be compared. Radii are in voxels."""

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


def pattern_target(tally: Counter, grain_radius: float, field_of_view: int) -> PatternTarget:
    pixel = max(1, min(round(grain_radius / _PIXELS_PER_RADIUS), (field_of_view - 1) // 2))
    spacings = [spacing for spacing in _SPACINGS if 2 * spacing * pixel < field_of_view]
    names = [f"plane_patterns@{spacing * pixel}".removesuffix("@1") for spacing in spacings]
    return PatternTarget(pixel, spacings, np.concatenate([_roots(tally(name, 0).hits.sum(axis=0)) for name in names]))
