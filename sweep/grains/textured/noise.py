"""Smooth periodic noise of unit variance, for any plane of a box: quadratic splines through random knots."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.packing.facets import add_spline
from sweep.grains.draws import Triple, bell_shaped, uniforms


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


class Noise:
    """With knots about `spacing` apart, on the planes whose coordinates are `rows` and `columns`."""

    def __init__(
        self, box: Triple, spacing: float, seed: int, rows: NDArray[np.float64], columns: NDArray[np.float64]
    ) -> None:
        self._depth, self._seed = box[0], seed
        self._counts = tuple(max(3, round(side / spacing)) for side in box)
        self._rows, self._columns = _spline(rows, box[1], self._counts[1]), _spline(columns, box[2], self._counts[2])
        self._layers: dict[int, NDArray[np.float32]] = {}

    def add_to(self, field: NDArray[np.float32], z: float, amplitude: float) -> None:
        across = _spline(np.array([z]), self._depth, self._counts[0])
        numbers = across.knots.tolist()
        self._layers = {
            number: self._layers[number] if number in self._layers else self._layer(number) for number in numbers
        }
        knots = sum(weight * self._layers[number] for weight, number in zip(across.weights[0], numbers, strict=True))
        add_spline(field, np.float32(amplitude) * knots, self._rows.first_knots, self._rows.weights)

    def _layer(self, number: int) -> NDArray[np.float32]:
        """[knot along y, column]."""
        keys = (number * self._counts[1] + self._rows.knots) * self._counts[2] + self._columns.knots[:, None]
        knots = bell_shaped(uniforms(keys, 3, self._seed)).astype(np.float32).reshape(keys.shape)
        return np.ascontiguousarray(self._columns.through(knots).T)
