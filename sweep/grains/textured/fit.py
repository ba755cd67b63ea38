"""Fitting the grain model to what sections of a rock show.

The rocks of benchmarks/rocks.py guided these constants. Unless one says more, no fit or derivation of it is recorded.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from sweep.grains.textured.model import Texture, VoxelGrid, openness
from sweep.threads import side_by_side
from sweep.volumes.volume import Voxels

Vector = NDArray[np.float64]
Misfit = Callable[[Voxels], Vector]
"""How a stack of the model's sections differs from the rock's, as residuals whose squares are summed."""

_LOWEST = Texture(0.1, 0.93, -0.6, 0.0, 0.0, 0.0, 0.0, -0.2)
_HIGHEST = Texture(1.5, 1.08, 1.0, 1.0, 0.6, 0.3, 0.15, 2.5)
"""The bounds of the fit."""
_RADIUS_FACTOR = 2.0
"""The radius stays within this factor of its first value."""

_BOX_SIDE, _SECTIONS, _SEED = 30.0, 40, 0
"""The box's side in mean radii, and the sections that are cut through it."""
_ROUNDS, _FIRST_ROUNDS = 5, 2
_DIFFERENCE, _LONGEST_STEP = 0.1, 0.35
"""As shares of a parameter's range. Differences are wide, as the pack rearranges under any change."""
_DAMPINGS = (1e-4, 3e-3, 3e-2)
"""Levenberg and Marquardt's, tried in turn until a step lowers the misfit."""


class ModelFit(NamedTuple):
    radius: float
    texture: Texture
    misfit: float


def model_sections(radius: float, texture: Texture, porosity: float) -> Voxels:
    """Through one and the same box of grains, whatever their `radius` in pixels."""
    side = range(math.floor(_BOX_SIDE * radius))
    grid = VoxelGrid((range(_SECTIONS), side, side), (_BOX_SIDE / _SECTIONS, 1 / radius, 1 / radius))
    fields = openness(texture, (_BOX_SIDE,) * 3, _SEED, grid)
    return fields > np.quantile(fields[:, ::2], 1 - porosity)


def fit_model(
    misfit: Misfit,
    porosity: float,
    radius: float,
    texture: Texture,
    prior_weight: float,
    fits_channels: bool = False,
    hopeless: float = math.inf,
) -> ModelFit:
    """Levenberg and Marquardt's method within bounds, from a first `radius`, in pixels, and `texture`.

    `prior_weight` is the residual that a parameter of the texture adds when it is a whole range from its first value.
    Sections of rock hardly tell `channels` from flatness and roughness, so that is only fitted on request.
    The fit gives up if its misfit is still above `hopeless` after the rounds in which it falls most.
    """
    free = len(texture) - (not fits_channels)
    lowest = np.array([math.log(radius / _RADIUS_FACTOR), *_LOWEST[:free]])
    ranges = np.array([math.log(radius * _RADIUS_FACTOR), *_HIGHEST[:free]]) - lowest
    first = (np.array([math.log(radius), *texture[:free]]) - lowest) / ranges

    def model_at(point: Vector) -> tuple[float, Texture]:
        log_radius, *fitted = (lowest + ranges * point).round(4).tolist()
        return round(math.exp(log_radius), 3), Texture(*fitted, *texture[free:])

    def residuals_at(point: Vector) -> Vector:
        return np.concatenate([misfit(model_sections(*model_at(point), porosity)), prior_weight * (point - first)[1:]])

    point, residuals = first, residuals_at(first)
    for round_number in range(_ROUNDS):
        if round_number >= _FIRST_ROUNDS and np.sum(residuals[: 1 - len(point)] ** 2) > hopeless:
            break
        differences = np.full(len(point), _DIFFERENCE * (-1) ** round_number)
        differences[0] /= 2
        differences[np.abs(point + differences - 0.5) > 0.5] *= -1
        slopes = (np.array(side_by_side(residuals_at, point + np.diag(differences))) - residuals).T / differences
        bounds = np.maximum(-point, -_LONGEST_STEP), np.minimum(1 - point, _LONGEST_STEP)
        for damping in _DAMPINGS:
            damped = np.vstack([slopes, math.sqrt(damping) * np.eye(len(point))])
            step = lsq_linear(damped, np.concatenate([-residuals, np.zeros(len(point))]), bounds).x
            tried = np.clip(point + step, 0, 1)
            if np.sum((found := residuals_at(tried)) ** 2) < np.sum(residuals**2):
                point, residuals = tried, found
                break
    return ModelFit(*model_at(point), float(np.sum(residuals[: 1 - len(point)] ** 2)))
