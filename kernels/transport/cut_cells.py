"""Smooth walls on the staggered grid. The wall is the zero of a level set, which is positive in the pores.

A voxel that counts as solid takes part where the wall cuts it. For conduction, a face conducts as much as is open of
it. For flow, a velocity lives on each face whose centre is open, and is held back by the wall at its true distance
(Gibou, Fedkiw, Cheng & Kang, J. Comput. Phys. 176, 205, 2002), which keeps the operator symmetric.

`level` is float32 [z, y, x] with `HALO` more voxels at each end of each axis. Places are without that halo.
"""

from typing import Any

import numpy as np
from numba import float32, int64
from numpy.typing import NDArray

from kernels.jit import inline, lean_kernel, routine
from kernels.transport.aggregation import coordinates
from kernels.transport.fields import Span, operator_kernel
from kernels.transport.lanes import PRESSURE, lane, lanes, lanes_like, load, where_positive
from kernels.transport.level_set import Level, Wraps, index_within
from kernels.transport.networks import Field, Grid
from kernels.transport.smoothing import product_at
from kernels.transport.staggered import beside

HALO = 3

_APERTURE_STEPS = 256
"""Apertures are rounded to so many steps, so that their sums are exact."""
_LEAST_APERTURE = 0.05
"""A solid voxel with no face more open than this carries too little to be worth a node."""
_NEAREST_WALL = 0.05
"""In voxels. A velocity that near to a wall is as good as zero."""
_SHORTFALL = 0.25
"""A face whose centre is a distance d from a wall counts 1 − (1 − d) / 4 of its area. With whole faces, a flat wall
lets through 1/12 of its shear rate too much, on average over its place; this takes just that away."""

# Of the 27 bits of a 3×3×3 neighbourhood, in C order.
_FACES = 1 << 4 | 1 << 10 | 1 << 12 | 1 << 14 | 1 << 16 | 1 << 22
_FIRST_COLUMNS = sum(1 << bit for bit in range(0, 27, 3))
_FIRST_ROWS = 0b111 | 0b111 << 9 | 0b111 << 18


@inline
def _strides(level: Level) -> tuple[int, int, int]:
    return level.shape[1] * level.shape[2], level.shape[2], int64(1)


@inline
def _site(level: Level, z: int, y: int, x: int) -> int:
    return ((z + HALO) * level.shape[1] + y + HALO) * level.shape[2] + x + HALO


@inline
def _on_face(level: Level, site: int, stride: int) -> float:
    """Twice the level at the centre of a voxel's lower face."""
    return float32(level.flat[site] + level.flat[site - stride])


@routine
def _aperture(level: Level, site: int, axis: int) -> float:
    """The open share of a lower face, on which the level is taken as linear."""
    strides = _strides(level)
    stride, first, second = strides[axis], strides[(axis + 1) % 3], strides[(axis + 2) % 3]
    one = abs(_on_face(level, site + first, stride) - _on_face(level, site - first, stride)) / 2 + 1e-6
    other = abs(_on_face(level, site + second, stride) - _on_face(level, site - second, stride)) / 2 + 1e-6
    steep, gentle, middle = max(one, other), min(one, other), _on_face(level, site, stride)
    # The smaller part is a trapezium, or the triangle at a corner.
    corner = (steep + gentle) / 2 - abs(middle)
    smaller = (corner - gentle / 2) / steep if corner > gentle else max(corner, 0.0) ** 2 / (2 * steep * gentle)
    return 1 - smaller if middle > 0 else smaller


@inline
def _is_open(level: Level, site: int, axis: int, for_flow: bool) -> bool:
    if for_flow:
        return _on_face(level, site, _strides(level)[axis]) > 0
    return _aperture(level, site, axis) > _LEAST_APERTURE


@inline
def _are_joined(around: int) -> bool:
    """Whether the voxels that share a face with the centre are joined through the others around it."""
    faces = around & _FACES
    joined, before = faces & -faces, 0
    while joined != before:
        before = joined
        joined |= (before & ~_FIRST_COLUMNS) >> 1 | (before << 1 & ~_FIRST_COLUMNS)
        joined |= (before & ~_FIRST_ROWS) >> 3 | (before << 3 & ~_FIRST_ROWS) | before >> 9 | before << 9
        joined &= around
    return not faces & ~joined


@lean_kernel
def add_cut_cells(
    cells: NDArray[np.bool_], beside: NDArray[np.int64], level: Level, wraps: Wraps, for_flow: bool
) -> None:
    """Adds to `cells` [z, y, x] those of the voxels `beside` them, by flat index, that an open face joins to them.

    One is added only if the cells that it touches are joined already right around it, so no shut throat is opened.
    """
    depth, height, width = cells.shape
    strides = _strides(level)
    for index in beside:
        z, y, x = index // (height * width), index // width % height, index % width
        zs = index_within(z - 1, depth, wraps[0]), z, index_within(z + 1, depth, wraps[0])
        ys = index_within(y - 1, height, wraps[1]), y, index_within(y + 1, height, wraps[1])
        xs = index_within(x - 1, width, wraps[2]), x, index_within(x + 1, width, wraps[2])
        lower = cells[zs[0], y, x], cells[z, ys[0], x], cells[z, y, xs[0]]
        upper = cells[zs[2], y, x], cells[z, ys[2], x], cells[z, y, xs[2]]
        site, is_cut = _site(level, z, y, x), False
        for axis in range(3):
            is_cut = is_cut or (lower[axis] and _is_open(level, site, axis, for_flow))
            is_cut = is_cut or (upper[axis] and _is_open(level, site + strides[axis], axis, for_flow))
        if is_cut:
            around = pores = 0
            for layer in range(3):
                for row in range(3):
                    for column in range(3):
                        bit = int64(cells[zs[layer], ys[row], xs[column]]) << 9 * layer + 3 * row + column
                        around |= bit
                        pores |= bit * (level[z + HALO + layer - 1, y + HALO + row - 1, x + HALO + column - 1] > 0)
            # Through the pores alone too, or each cell would let in the next, from a pinhole along a thin wall.
            cells[z, y, x] = _are_joined(around) and _are_joined(pores)


@lean_kernel
def set_apertures(conductance: Field, places: NDArray[np.int64], level: Level, for_flow: bool, span: Span) -> None:
    """Scales each lower face's `conductance` by its open share or, `for_flow`, keeps it only if its centre is open.

    `places` [node] are those of the nodes.
    """
    for node in range(span[0], span[1]):
        z, y, x = coordinates(places[node])
        site = _site(level, z, y, x)
        for axis in range(3):
            if not conductance[node, axis]:
                continue
            if for_flow:
                conductance[node, axis] *= _is_open(level, site, axis, True)
            else:
                steps = np.rint(_aperture(level, site, axis) * _APERTURE_STEPS)
                conductance[node, axis] *= steps / _APERTURE_STEPS


@lean_kernel
def add_wall_drag(grid: Grid, places: NDArray[np.int64], level: Level, areas: Field, span: Span) -> None:
    """Closes the velocities of faces without conductance, and moves the others' walls in from a whole voxel away.

    Fills in `areas` [node + 1, 4], by which each face's velocity gives its flux.
    """
    strides = _strides(level)
    for node in range(span[0], span[1]):
        z, y, x = coordinates(places[node])
        site = _site(level, z, y, x)
        for axis in range(3):
            if not grid.conductance[node, axis]:
                grid.diagonal[node, axis] = 0
                continue
            own, drag, area = _on_face(level, site, strides[axis]), 0.0, 1.0
            for stride in strides:
                for offset in (-stride, stride):
                    other = _on_face(level, site + offset, strides[axis])
                    if other <= 0:
                        distance = max(own / (own - other), _NEAREST_WALL)
                        drag += 1 / distance - 1
                        area *= 1 - _SHORTFALL * (1 - distance)
            areas[node, axis] = area
            # Only half of the fluid around a face of the inlet or the outlet is inside the volume.
            is_outer = axis == 0 and not grid.inlet_stop <= node < grid.outlet_start
            grid.diagonal[node, axis] += drag / 2 if is_outer else drag


@lean_kernel
def set_stiffness(grid: Grid, areas: Field, span: Span) -> None:
    """Fills in the last lane of `areas`: the pressure that drives a unit flux out of a voxel, if all else is at rest.

    It is 1 far from the walls, and large in a sliver.
    """
    for node in range(span[0], span[1]):
        outflow = 0.0
        for side in range(6):
            axis = side % 3
            face = node if side < 3 else int64(grid.neighbours[node, side])
            if grid.diagonal[face, axis] > 0:
                outflow += areas[face, axis] * areas[face, axis] / grid.diagonal[face, axis]
        areas[node, PRESSURE] = 1 / outflow if outflow > 0 else 0


@inline
def _cut_stokes(operator: tuple[Grid, Field], node: np.uint32, field: Field) -> Any:
    """As between steps, but with each face's pressure force and flux scaled by its area."""
    grid, areas = operator
    own, area = load(field, node), load(areas, node)
    lower, upper = beside(grid, node, field, int64(0)), beside(grid, node, field, int64(3))
    of_upper, flux, pressure = beside(grid, node, areas, int64(3)), area * own, lane(own, PRESSURE)
    inflow = lane(flux, 0) + lane(flux, 1) + lane(flux, 2)
    outflow = lane(of_upper[0] * upper[0], 0) + lane(of_upper[1] * upper[1], 1) + lane(of_upper[2] * upper[2], 2)
    before = lanes_like(own, lane(lower[0], PRESSURE), lane(lower[1], PRESSURE), lane(lower[2], PRESSURE), pressure)
    rises = area * (lanes_like(own, pressure, pressure, pressure, pressure) - before)
    viscous = product_at(grid, node, field) * lanes(1, 1, 1, 0)
    return where_positive(load(grid.diagonal, node), viscous + rises + lanes_like(own, 0, 0, 0, inflow - outflow))


cut_stokes_product = operator_kernel(_cut_stokes)
