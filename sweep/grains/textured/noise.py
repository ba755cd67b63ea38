"""Smooth periodic noise of unit variance, for any plane of a box: quadratic splines through random knots."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.packing.facets import add_spline
from sweep.grains.draws import Triple, bell_shaped, uniforms

_MOST_KEPT = 2**19
"""Knots: those of a box 32 radii wide."""


class _Spline(NamedTuple):
    """Along one axis."""

    knots: NDArray[np.int64]
    first_knots: NDArray[np.int32]
    """For each position, the first of the three `knots` that shape it."""
    weights: NDArray[np.float32]

    def through(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        result = np.zeros((len(self.weights), values.shape[1]), np.float32)
        add_spline(result, np.ascontiguousarray(values), self.first_knots, self.weights)
        return result


def _spline(positions: NDArray[np.float64], side: float, count: int) -> _Spline:
    scaled = positions / side * count
    below = np.floor(scaled).astype(np.int64)
    past = scaled - below
    weights = np.stack([(1 - past) * (1 - past) / 2, 0.5 + past * (1 - past), past * past / 2], axis=1)
    weights /= np.sqrt((weights * weights).sum(axis=1, keepdims=True))
    knots = np.arange(below[0], below[-1] + 3) % count
    return _Spline(knots, (below - below[0]).astype(np.int32), weights.astype(np.float32))


def _knots(counts: tuple[int, ...], seed: int, z: NDArray, y: NDArray, x: NDArray) -> NDArray[np.float32]:
    """[x, z, y]"""
    keys = (z[:, None] * counts[1] + y) * counts[2] + x[:, None, None]
    return bell_shaped(uniforms(keys, 3, seed)).astype(np.float32).reshape(keys.shape)


@functools.lru_cache(maxsize=2)
def _all_knots(counts: tuple[int, ...], seed: int) -> NDArray[np.float32]:
    """A fit draws the same noise a hundred times."""
    return _knots(counts, seed, *map(np.arange, counts))


class Noise:
    """With knots about `spacing` apart, on the planes whose coordinates are `rows` and `columns`."""

    def __init__(
        self, box: Triple, spacing: float, seed: int, rows: NDArray[np.float64], columns: NDArray[np.float64]
    ) -> None:
        self._depth, self._seed = box[0], seed
        self._counts = tuple(max(3, round(side / spacing)) for side in box)
        self._rows, self._columns = _spline(rows, box[1], self._counts[1]), _spline(columns, box[2], self._counts[2])

    def add_to(self, field: NDArray[np.float32], layers: NDArray[np.float64], amplitude: float) -> None:
        """`field` is [layer, row, column], and `layers` are the rising coordinates of its planes."""
        across, rows, columns = _spline(layers, self._depth, self._counts[0]), self._rows, self._columns
        if math.prod(self._counts) <= _MOST_KEPT:
            knots = _all_knots(self._counts, self._seed)[columns.knots][:, across.knots][:, :, rows.knots]
        else:
            knots = _knots(self._counts, self._seed, across.knots, rows.knots, columns.knots)
        along_x = columns.through(knots.reshape(len(knots), -1)).T
        along_z = across.through(along_x.reshape(len(across.knots), -1)).reshape(-1, field.shape[2])
        first_knots = (np.arange(len(layers), dtype=np.int32)[:, None] * len(rows.knots) + rows.first_knots).ravel()
        weights = np.tile(rows.weights, (len(layers), 1))
        add_spline(field.reshape(-1, field.shape[2]), np.float32(amplitude) * along_z, first_knots, weights)
