"""A pack of faceted grains, as a field that is high in the pores. Lengths are in mean radii."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import float32, int32, int64
from numpy.typing import NDArray

from kernels.intrinsics import convert, load, square_root, store
from kernels.jit import inline, lean_kernel
from kernels.random import random_bits, unit_interval

LARGEST_GAP = 0.8
"""How far beyond a grain its gap is drawn. The widest holes of a dense pack are narrower. It is a choice, with no
recorded fit or derivation."""
CORNER = 1.25
"""How far a grain's corners lie from its centre, over its radius. It is a choice, with no recorded fit or
derivation."""
FACET_PAIRS = 5
_LANES = 8
_BEYOND = np.repeat(np.array([-np.inf, np.inf], np.float32), _LANES)
"""A window on this, as a lower bound, puts out of reach the lanes that overhang a grain's row."""

GRAIN = np.dtype(
    [
        ("centre", np.float64, 3),
        ("radius", np.float64),
        ("durability", np.float64),
        ("short_axis", np.float32, 3),
        ("normals", np.float32, (FACET_PAIRS, 3)),
    ],
    align=True,
)


@lean_kernel
def keyed_uniforms(values: NDArray[np.float64], keys: NDArray[np.int64], stream: np.uint64) -> None:
    """Fill `values[row, draw]` with numbers in (0, 1) that depend on `stream`, `keys[row]` and the draw alone."""
    for row in range(len(keys)):
        own_stream = random_bits(stream, keys[row])
        for draw in range(values.shape[1]):
            values[row, draw] = unit_interval(random_bits(own_stream, draw))


@inline
def points_within(centre: float, extent: float, first: int, count: int, step: float) -> tuple[int, int]:
    """Which of `count` points, at `step` times the whole numbers from `first` on, lie within `extent` of `centre`."""
    start, stop = math.ceil((centre - extent) / step) - first, math.floor((centre + extent) / step) + 1 - first
    return max(int64(start), 0), min(int64(stop), count)


@inline
def _along_row(direction: NDArray[np.float32], dz: float, dy: float) -> tuple[float, float]:
    """The offset in a direction, along a row of points: abreast of the grain's centre, and its slope."""
    return direction[0] * dz + direction[1] * dy, direction[2]


@inline
def _height(facets: tuple[float, float], dx: Any) -> Any:
    height = dx * facets[1] + facets[0]
    return max(height, height * -1)


@lean_kernel
def _draw(
    gaps: NDArray[np.float32],
    grains: NDArray,
    first: tuple[int, int, int],
    shape: tuple[int, int, int],
    steps: tuple[float, float, float],
    columns: NDArray[np.float64],
    metric: tuple[float, float],
    angularity: float,
) -> None:
    """`gaps` is [rank, point]. Its rows and `columns` have room for a vector that is loaded at their end."""
    round_metric, axial_metric, blend = float32(metric[0]), float32(metric[1]), float32(angularity)
    nearest, second, third = gaps[0], gaps[1], gaps[2]
    for layer in range(shape[0]):
        z = (first[0] + layer) * steps[0]
        for index in range(len(grains)):
            grain = grains[index]
            extent, radius = CORNER * grain.radius + LARGEST_GAP, float32(grain.radius)
            normals, short_axis, centre = grain.normals, grain.short_axis, grain.centre
            dz, centre_x = float32(z - centre[0]), centre[2]
            if abs(dz) >= extent:
                continue
            rows = points_within(centre[1], math.sqrt(extent * extent - dz * dz), first[1], shape[1], steps[1])
            for row in range(rows[0], rows[1]):
                dy = float32((first[1] + row) * steps[1] - centre[1])
                across = dz * dz + dy * dy
                half_width = math.sqrt(max(extent * extent - across, 0.0))
                column, stop = points_within(centre_x, half_width, first[2], shape[2], steps[2])
                axial, a, b = (
                    _along_row(short_axis, dz, dy),
                    _along_row(normals[0], dz, dy),
                    _along_row(normals[1], dz, dy),
                )
                c, d, e = _along_row(normals[2], dz, dy), _along_row(normals[3], dz, dy), _along_row(normals[4], dz, dy)
                while column < stop:
                    dx = convert(load(columns, column, _LANES) - centre_x, float32)
                    along = dx * axial[1] + axial[0]
                    spheroid = square_root((dx * dx + across) * round_metric + along * axial_metric * along)
                    polyhedron = max(max(_height(a, dx), _height(b, dx)), max(_height(c, dx), _height(d, dx)))
                    gap = spheroid + (max(polyhedron, _height(e, dx)) - spheroid) * blend - radius
                    gap = max(gap, load(_BEYOND, max(0, column + _LANES - stop), _LANES))
                    point = (layer * shape[1] + row) * shape[2] + column
                    least, middle = load(nearest, point, _LANES), load(second, point, _LANES)
                    # With the minimum last, LLVM would make a masked store of this, which is very slow on some CPUs.
                    store(third, point, max(middle, min(load(third, point, _LANES), gap)))
                    store(second, point, min(middle, max(least, gap)))
                    store(nearest, point, min(least, gap))
                    column += _LANES


def nearest_gaps(
    grains: NDArray, indices: Sequence[range], steps: Sequence[float], metric: tuple[float, float], angularity: float
) -> NDArray[np.float32]:
    """[rank, z, y, x]: the gaps to the three nearest grains, the nearest first, and at most `LARGEST_GAP`.

    `grains` is a flat array of `GRAIN` records. The points lie at `steps` times the `indices` along z, y and x. At an
    offset d from a grain's centre

        gap = (1 − angularity) √(metric₀ d² + metric₁ (d · short_axis)²) + angularity max|d · normal| − radius,

    which runs from a spheroid to a polyhedron.
    """
    first, shape = tuple(each.start for each in indices), tuple(map(len, indices))
    gaps = np.full((3, math.prod(shape) + _LANES), LARGEST_GAP, np.float32)
    columns = np.arange(first[2], first[2] + shape[2] + _LANES) * steps[2]
    _draw(gaps, grains, first, shape, tuple(map(float, steps)), columns, metric, float(angularity))
    return gaps[:, :-_LANES].reshape(3, *shape)


@lean_kernel
def add_spline(
    field: NDArray[np.float32],
    knots: NDArray[np.float32],
    first_knots: NDArray[np.int32],
    weights: NDArray[np.float32],
) -> None:
    """Add to each row of `field[row, column]`, in place, a weighted sum of three rows of `knots[knot, column]`.

    They are those from `first_knots[row]` on, and `weights[row, 3]` are their weights.
    """
    for row in range(len(field)):
        first = int32(first_knots[row])
        line, low, middle, high = field[row], knots[first], knots[first + 1], knots[first + 2]
        before, at, after = weights[row, 0], weights[row, 1], weights[row, 2]
        for column in range(len(line)):
            line[column] += before * low[column] + at * middle[column] + after * high[column]
