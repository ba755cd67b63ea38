"""The distance from the points of a grid to the nearest of many straight rods."""

import numpy as np
from numpy.typing import NDArray

from kernels.jit import lean_kernel
from kernels.packing.facets import points_within


@lean_kernel
def draw_squared_distances(
    squares: NDArray[np.float32],
    first: tuple[int, int, int],
    steps: tuple[float, float, float],
    centres: NDArray[np.float64],
    directions: NDArray[np.float64],
    half_length: float,
    reach: float,
) -> None:
    """Lower `squares[z, y, x]`, in place, to the squared distance to the nearest rod, wherever one is within `reach`.

    Point (z, y, x) lies at `(first + (z, y, x)) * steps`. A rod is the line that runs `half_length` both ways from
    `centres[rod]` along the unit vector `directions[rod]`.
    """
    for rod in range(len(centres)):
        cz, cy, cx = centres[rod, 0], centres[rod, 1], centres[rod, 2]
        uz, uy, ux = directions[rod, 0], directions[rod, 1], directions[rod, 2]
        layers = points_within(cz, half_length * abs(uz) + reach, first[0], squares.shape[0], steps[0])
        rows = points_within(cy, half_length * abs(uy) + reach, first[1], squares.shape[1], steps[1])
        columns = points_within(cx, half_length * abs(ux) + reach, first[2], squares.shape[2], steps[2])
        for z in range(layers[0], layers[1]):
            dz = (first[0] + z) * steps[0] - cz
            for y in range(rows[0], rows[1]):
                dy = (first[1] + y) * steps[1] - cy
                for x in range(columns[0], columns[1]):
                    dx = (first[2] + x) * steps[2] - cx
                    along = dz * uz + dy * uy + dx * ux
                    nearest = min(max(along, -half_length), half_length)
                    square = dz * dz + dy * dy + dx * dx - nearest * (2 * along - nearest)
                    squares[z, y, x] = min(squares[z, y, x], square)
