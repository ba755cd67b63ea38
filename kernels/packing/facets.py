"""One plane through a pack of faceted grains, as a field that is high in the pores. Lengths are in mean radii."""

import math

import numpy as np
from numba import float32, int32, int64
from numpy.typing import NDArray

from kernels.jit import inline, lean_kernel
from kernels.random import random_bits, unit_interval

LARGEST_GAP = 0.8
"""How far beyond a grain its gap is drawn. The widest holes of a dense pack are narrower. It is a choice, with no
recorded fit or derivation."""
CORNER = 1.25
"""How far a grain's corners lie from its centre, over its radius. It is a choice, with no recorded fit or
derivation."""
FACET_PAIRS = 5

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
def _span(centre: float, extent: float, positions: NDArray[np.float64], step: float) -> tuple[int, int]:
    """Which of the evenly spaced `positions` lie within `extent` of `centre`."""
    return points_within(centre, extent, round(positions[0] / step), len(positions), step)


@inline
def _facet(normals: NDArray[np.float32], pair: int, dz: float, dy: float) -> tuple[float, float]:
    """The height over a pair of facets along a row of voxels: at the grain's centre, and its slope."""
    return normals[pair, 0] * dz + normals[pair, 1] * dy, normals[pair, 2]


@inline
def _height(facet: tuple[float, float], dx: float) -> float:
    return abs(facet[0] + facet[1] * dx)


@lean_kernel
def draw_nearest_gaps(
    gaps: NDArray[np.float32],
    grains: NDArray,
    z: float,
    rows: NDArray[np.float64],
    columns: NDArray[np.float64],
    steps: tuple[float, float],
    metric: tuple[float, float],
    angularity: float,
) -> None:
    """Set `gaps[rank, y, x]` to the gaps to the three nearest grains, the nearest first, and at most `LARGEST_GAP`.

    `grains` is a flat array of `GRAIN` records. The plane lies at `z`, and its coordinates `rows[y]` and `columns[x]`
    are successive whole multiples of the two `steps`. At an offset d from a grain's centre

        gap = (1 − angularity) √(metric₀ d² + metric₁ (d · short_axis)²) + angularity max|d · normal| − radius,

    which runs from a spheroid to a polyhedron.
    """
    gaps[:] = LARGEST_GAP
    round_metric, axial_metric, blend = float32(metric[0]), float32(metric[1]), float32(angularity)
    for index in range(len(grains)):
        grain = grains[index]
        extent, radius = CORNER * grain.radius + LARGEST_GAP, float32(grain.radius)
        dz, centre_x = float32(z - grain.centre[0]), grain.centre[2]
        if abs(dz) >= extent:
            continue
        first_row, last_row = _span(grain.centre[1], math.sqrt(extent * extent - dz * dz), rows, steps[0])
        for row in range(first_row, last_row):
            dy = float32(rows[row] - grain.centre[1])
            across = dz * dz + dy * dy
            start, stop = _span(centre_x, math.sqrt(max(extent * extent - across, 0.0)), columns, steps[1])
            if stop <= start:
                continue
            axial, axial_slope = grain.short_axis[0] * dz + grain.short_axis[1] * dy, grain.short_axis[2]
            normals = grain.normals
            a, b, c = _facet(normals, 0, dz, dy), _facet(normals, 1, dz, dy), _facet(normals, 2, dz, dy)
            d, e = _facet(normals, 3, dz, dy), _facet(normals, 4, dz, dy)
            nearest, second, third = gaps[0, row, start:stop], gaps[1, row, start:stop], gaps[2, row, start:stop]
            xs = columns[start:stop]
            for column in range(stop - start):
                dx = float32(xs[column] - centre_x)
                along = axial + axial_slope * dx
                spheroid = math.sqrt(round_metric * (across + dx * dx) + axial_metric * along * along)
                polyhedron = max(max(_height(a, dx), _height(b, dx)), max(_height(c, dx), _height(d, dx)))
                gap = spheroid + blend * (max(polyhedron, _height(e, dx)) - spheroid) - radius
                third[column] = min(third[column], max(second[column], gap))
                second[column] = min(second[column], max(nearest[column], gap))
                nearest[column] = min(nearest[column], gap)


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
