"""Straight fibres of one radius that lie at random and may cross: a Boolean model, fitted in closed form.

Lengths are in the fibres' radius, unless they are said to be in voxels.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy  # Its parts load when they are first used.
from numpy.typing import NDArray

from kernels.packing.fibres import draw_squared_distances
from sweep.grains.draws import Triple, bell_shaped, uniforms, unit
from sweep.volumes.volume import Voxels

_PIECES, _PIECE = 15, 4.0
"""A fibre is drawn in pieces, whose boxes hold little else. At 30 diameters, each crosses many others."""
_REACH = 1.5
"""As far as a fibre's wall may have to move to give a small volume its share of fibres."""
_LEVEL_POINTS, _LARGEST_LEVELLED = 47, 120.0
"""Along each axis, to find where the walls lie in a box of up to this side. A larger one has its share by itself."""
_THINNEST, _RADIUS_FACTOR = 1.0, 3.0
"""The fitted radius is at least so many voxels, as thinner fibres fall apart, and within this factor of the first."""
_DEPTH = 16.0
"""Of the mat of which a 2D image is a section."""
_DIRECTIONS = 2000
_LONGEST_LEANING = 30.0
"""Of one axis over another. Beyond it, the fibres lie in a plane or along a line as nearly as voxels can show."""


class FibreModel(NamedTuple):
    radius: float
    """In voxels."""
    share: float
    """Of the volume that the fibres fill."""
    leanings: Triple
    """A fibre's direction is a normal vector with these deviations along z, y and x (an angular Gaussian)."""

    def draw(
        self, shape: tuple[int, ...], region: tuple[range, range, range], seed: int, shares: NDArray | None = None
    ) -> Voxels:
        """The fibres in a region of the periodic volume, which it may extend beyond.

        With `shares`, which broadcast to the region, they are thickened or thinned towards those.
        """
        box = np.array([side / self.radius if side > 1 else _DEPTH for side in shape])
        level = 1.0
        if box.max() <= _LARGEST_LEVELLED:
            z, y, x = (range(_LEVEL_POINTS if side > 1 else 1) for side in shape)
            level = float(np.quantile(self._squares(box, (z, y, x), box / _LEVEL_POINTS, seed), self.share))
        squares = self._squares(box, region, np.full(3, 1 / self.radius), seed)
        if shares is None:
            return squares < level
        return squares < np.minimum(level * np.log1p(-shares) / math.log1p(-self.share), _REACH * _REACH)

    def _squares(
        self, box: NDArray[np.float64], region: tuple[range, range, range], steps: NDArray[np.float64], seed: int
    ) -> NDArray[np.float32]:
        """Of the distances to the nearest fibre's axis, at the points `steps` times the region's indices."""
        squares = np.full([len(indices) for indices in region], _REACH * _REACH, np.float32)
        first, margin = tuple(indices.start for indices in region), _PIECE / 2 + _REACH
        low, high = first * steps - margin, [indices[-1] for indices in region] * steps + margin
        centres, directions = self._pieces(box, low, high, seed)
        periods = (
            range(math.floor(low[axis] / side), math.floor(high[axis] / side) + 1) for axis, side in enumerate(box)
        )
        for period in itertools.product(*periods):
            moved = centres + period * box
            near = ((moved >= low) & (moved <= high)).all(axis=1)
            draw_squared_distances(squares, first, tuple(steps), moved[near], directions[near], _PIECE / 2, _REACH)
        return squares

    def _pieces(
        self, box: NDArray[np.float64], low: NDArray[np.float64], high: NDArray[np.float64], seed: int
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Their centres in the box and their directions, of the fibres that may pass between two corners."""
        length = _PIECES * _PIECE
        count = max(1, round(-math.log1p(-self.share) * box.prod() / (math.pi * length)))
        ends = uniforms(np.arange(count), 3, seed) * box
        near = np.flatnonzero(((ends - low + length) % box <= high - low + 2 * length).all(axis=1))
        directions = _directions(near, self.leanings, seed + 1)
        centres = (ends[near] + (np.arange(_PIECES) * _PIECE)[:, None, None] * directions) % box
        return centres.reshape(-1, 3), np.tile(directions, (_PIECES, 1))


def _directions(fibres: NDArray[np.int64], leanings: Triple, seed: int) -> NDArray[np.float64]:
    return unit(bell_shaped(uniforms(fibres, 9, seed)) * leanings)


def correlation_of(model: FibreModel, lags: NDArray[np.float64]) -> NDArray[np.float64]:
    """[axis, lag in voxels], for endless fibres (Matheron 1975): two points are free if no axis passes near either."""
    sines = np.sqrt(1 - np.minimum(1, _directions(np.arange(_DIRECTIONS), model.leanings, 0) ** 2))
    apart = np.minimum(1, sines[:, :, None] * lags / (2 * model.radius))
    overlap = (2 / math.pi * (np.arccos(apart) - apart * np.sqrt(1 - apart * apart))).mean(axis=0)
    free = 1 - model.share
    return (free ** (2 - overlap) - free * free) / (free * model.share)


def fit_fibres(correlations: NDArray[np.float64], share: float, radius: float) -> FibreModel:
    """To the autocorrelation [axis, lag], from a first `radius`. One row stands for all axes, and NaN is unknown."""
    lags, known = np.arange(correlations.shape[1], dtype=float), np.isfinite(correlations)
    free = 2 * (len(correlations) == 3)

    def model_at(point: NDArray[np.float64]) -> FibreModel:
        radius, *leanings = np.exp([*point, 0, 0][:3]).tolist()
        return FibreModel(radius, share, (1.0, *leanings))

    def residuals(point: NDArray[np.float64]) -> NDArray[np.float64]:
        return (correlation_of(model_at(point), lags)[: len(correlations)] - correlations)[known]

    limit = math.log(_LONGEST_LEANING)
    radius = max(radius, _THINNEST)
    least, most = math.log(max(radius / _RADIUS_FACTOR, _THINNEST)), math.log(radius * _RADIUS_FACTOR)
    bounds = [least] + [-limit] * free, [most] + [limit] * free
    found = model_at(scipy.optimize.least_squares(residuals, [math.log(radius)] + [0.0] * free, bounds=bounds).x)
    # Rounded, as libraries differ in the last bits.
    return FibreModel(round(found.radius, 2), share, tuple(round(each, 2) for each in found.leanings))
