"""The staggered grid of Harlow & Welch (1965) on the pore voxels, for a viscosity and a conductivity of 1.

Pressure and potential are 1 on the outer face before the first layer, and 0 on that behind the last.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.jit import inline, lean_kernel
from kernels.transport.aggregation import PLACE_BITS, coordinates
from kernels.transport.fields import Span, operator_kernel
from kernels.transport.lanes import PRESSURE, flat_entry, lane, lanes, load, store, where_positive
from kernels.transport.networks import Field, Grid
from kernels.transport.smoothing import product_at

ELECTRODE = 2.0
"""The conductance from an outer face to the first centres, which are half a voxel away."""


@lean_kernel
def number_voxels(
    pores: NDArray[np.bool_], neighbours: NDArray[np.uint32], places: NDArray[np.int64], latest: NDArray[np.uint32]
) -> None:
    """Numbers the `pores` [z, y, x], and fills in their `neighbours` [node + 1, 6] and `places` [node].

    `neighbours` comes filled with the spare node, and so does `latest` [y + 1, x + 1], which is room for one layer.
    """
    layers, rows, columns = pores.shape
    spare, node = len(places), 0
    for z in range(layers):
        for y in range(rows):
            for x in range(columns):
                if not pores[z, y, x]:
                    latest[y + 1, x + 1] = spare
                    continue
                lower = latest[y + 1, x + 1], latest[y, x + 1], latest[y + 1, x]
                for axis in range(3):
                    neighbours[node, axis] = lower[axis]
                    neighbours[lower[axis], axis + 3] = node
                latest[y + 1, x + 1] = node
                places[node] = (z << PLACE_BITS | y) << PLACE_BITS | x
                node += 1
    for side in range(6):
        neighbours[spare, side] = spare


@inline
def _drag(grid: Grid, node: int, lower: int, axis: int, side: int, is_outer: bool, drags: NDArray[np.float64]) -> float:
    """How hard the face beside this one holds it back. Inside the solid, it stands for a wall half as far away."""
    spare = len(grid.diagonal) - 1
    if side % 3 == axis:
        return 0.0 if is_outer and axis == 0 else 1.0
    if is_outer:
        return drags[side] if side % 3 else 0.0
    return 1.0 + drags[6] * (grid.neighbours[node, side] == spare) * (grid.neighbours[lower, side] == spare)


@lean_kernel
def set_viscous_diagonal(
    grid: Grid,
    places: NDArray[np.int64],
    shape: tuple[int, int, int],
    wraps: tuple[bool, bool, bool],
    drags: NDArray[np.float64],
    span: Span,
) -> None:
    """Fills in the velocities' lanes of the diagonal, for nodes at `places` [node] in a volume of `shape`.

    `drags` [7] has that of each side that does not wrap, in the order of the neighbours: 2 for no slip, 0 for free
    slip. The last is what a voxel's face adds as a wall: 1 for steps, and 0 for smooth walls, which add their own.
    """
    spare = len(places)
    for node in range(span[0], span[1]):
        z, y, x = coordinates(places[node])
        inside = 0 < z < shape[0] - 1 and 0 < y < shape[1] - 1 and 0 < x < shape[2] - 1
        for axis in range(3 if z < shape[0] else 1):
            lower = node if axis == 0 and node < grid.inlet_stop else np.int64(grid.neighbours[node, axis])
            total = 0.0
            if inside:
                for side in range(6):
                    total += _drag(grid, node, lower, axis, side, False, drags)
            else:
                last = shape[0] if axis == 0 else shape[0] - 1
                outer = (z == 0, y == 0, x == 0, z == last, y == shape[1] - 1, x == shape[2] - 1)
                for side in range(6):
                    share = 0.5 if axis == 0 and side % 3 and (outer[0] or outer[3]) and not wraps[0] else 1.0
                    total += share * _drag(grid, node, lower, axis, side, outer[side] and not wraps[side % 3], drags)
            grid.diagonal[node, axis] = total * (lower != spare)


@lean_kernel
def set_pressure_diagonal(grid: Grid, span: Span) -> None:
    """Fills in the pressure's lane of the diagonal with the sum of the conductances of each node's faces."""
    for node in range(span[0], min(span[1], grid.outlet_start)):
        total = zero = grid.diagonal.dtype.type(0)
        for axis in range(3):
            # The zero gives the sum the diagonal's precision.
            total += zero + grid.conductance[node, axis] + grid.conductance[grid.neighbours[node, axis + 3], axis]
        grid.diagonal[node, PRESSURE] = total


@lean_kernel
def set_unit_conductance(grid: Grid, span: Span) -> None:
    """Fills in the conductances: 1 between two nodes, and `ELECTRODE` on the inlet and the outlet."""
    spare = len(grid.diagonal) - 1
    for node in range(span[0], span[1]):
        for axis in range(3 if node < grid.outlet_start else 0):
            grid.conductance[node, axis] = grid.neighbours[node, axis] != spare
        if not grid.inlet_stop <= node < grid.outlet_start:
            grid.conductance[node, 0] = ELECTRODE


@lean_kernel
def round_mobilities(grid: Grid, step: float, span: Span) -> None:
    """Rounds the conductance of each open face up to a positive multiple of `step`, and makes the others' 0."""
    for node in range(span[0], span[1]):
        for axis in range(3):
            steps = np.ceil(grid.conductance[node, axis] / step)
            grid.conductance[node, axis] = (steps if steps > 1 else 1.0) * step * (grid.diagonal[node, axis] > 0)


@inline
def _drop(grid: Grid, field: Field, node: int, axis: int) -> float:
    """The fall in pressure across a lower face, with 0 beyond the inlet."""
    return field[grid.neighbours[node, axis], PRESSURE] - field[node, PRESSURE]


@lean_kernel
def dissipation(grid: Grid, field: Field, span: Span) -> float:
    """The power of the potential in `field`. It is least for the true one, so its error is of second order."""
    power = 0.0
    for node in range(span[0], span[1]):
        along = np.float64(_drop(grid, field, node, 0)) + (node < grid.inlet_stop)
        here = grid.conductance[node, 0] * along * along
        for axis in (1, 2):
            here += grid.conductance[node, axis] * np.float64(_drop(grid, field, node, axis)) ** 2
        power += here
    return power


@lean_kernel
def pressure_force(grid: Grid, field: Field, out: Field, span: Span) -> None:
    """Writes into `out` the force on each open face of the pressure in `field`, and of the inlet's."""
    for node in range(span[0], span[1]):
        along = _drop(grid, field, node, 0) + (node < grid.inlet_stop)
        force = lanes(along, _drop(grid, field, node, 1), _drop(grid, field, node, 2), 0)
        store(out, node, where_positive(load(grid.diagonal, node), force))


@inline
def beside(grid: Grid, node: np.uint32, field: Field, first_side: int) -> tuple[Any, Any, Any]:
    """The `field` at a node's three lower neighbours or, from side 3, at its upper ones."""
    around, first = grid.neighbours, 6 * node + first_side
    z, y, x = flat_entry(around, first), flat_entry(around, first + 1), flat_entry(around, first + 2)
    return load(field, z), load(field, y), load(field, x)


@inline
def _stokes(grid: Grid, node: np.uint32, field: Field) -> Any:
    """−∇²u + ∇p in the velocities' lanes, and −∇·u in the pressure's."""
    own = load(field, node)
    lower = beside(grid, node, field, np.int64(0))
    upper = beside(grid, node, field, np.int64(3))
    inflow = lane(own, 0) + lane(own, 1) + lane(own, 2)
    outflow = lane(upper[0], 0) + lane(upper[1], 1) + lane(upper[2], 2)
    pressure = lane(own, PRESSURE)
    before = lanes(lane(lower[0], PRESSURE), lane(lower[1], PRESSURE), lane(lower[2], PRESSURE), outflow)
    viscous = product_at(grid, node, field) * lanes(1, 1, 1, 0)
    drops = before - lanes(pressure, pressure, pressure, 0)
    return where_positive(load(grid.diagonal, node), viscous + lanes(0, 0, 0, inflow) - drops)


stokes_product = operator_kernel(_stokes)
