"""The formation factor and the permeability of a boolean array along one axis, in voxel units."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kernels.transport import staggered
from kernels.transport.aggregation import PLACE_BITS
from kernels.transport.fields import dot, update
from kernels.transport.lanes import PRESSURE
from kernels.transport.networks import Field, Grid
from kernels.transport.smoothing import multiply
from sweep.errors import InputError
from sweep.transport.krylov import conjugate_gradients, minres
from sweep.transport.multigrid import Multigrid
from sweep.transport.options import CONDUCTION_ACCURACY, FLOW_ACCURACY, Sides
from sweep.volumes.clusters import label_clusters
from sweep.volumes.volume import Voxels

Watch = Callable[[float], None]
"""Is told the estimate of the relative error at each iteration."""

_MOST_ITERATIONS = 500
_CAUTION = 20
"""The error of either figure is at most the squared residual over the least eigenvalue that the preconditioner leaves.
This stands for the inverse of that eigenvalue. Rocks need about 5, and wide chambers joined by pinholes more."""
_WALL_DRAG = {"no-slip": 2.0, "free-slip": 0.0}
_MOBILITY_STEP = 1 / 64
"""Mobilities are rounded up to multiples of this, so that they are positive and their sums exact."""


class NotConvergedError(InputError):
    """The volume is beyond the solver at this accuracy."""


@dataclass(frozen=True)
class Transport:
    formation_factor: float
    permeability: float
    """In voxels²."""
    velocity: NDArray[np.float32] | None = None
    """[z, y, x, 3] at the voxels' centres, for a viscosity of 1 and a pressure that falls from 1 to 0."""
    pressure: NDArray[np.float32] | None = None
    """NaN in the solid, and in the pores that do not join the inlet to the outlet."""


def _spanning(pores: Voxels, axis: int) -> Voxels:
    """The pores that join the two faces, with that axis first and its last layer twice."""
    turned = np.moveaxis(pores, axis, 0)
    labels = label_clusters(np.ascontiguousarray(np.concatenate([turned, turned[-1:]])))
    spans = np.zeros(int(labels.max()) + 1, np.bool_)
    spans[np.intersect1d(labels[0], labels[-1])] = True
    spans[0] = False
    return spans[labels]


def _grid_of(spanning: Voxels) -> tuple[Grid, NDArray[np.int64]]:
    """Set up for conduction, with the velocities' lanes closed."""
    count, inlet, outlet = (int(np.count_nonzero(part)) for part in (spanning, spanning[0], spanning[-1]))
    neighbours, places = np.full((count + 1, 6), count, np.uint32), np.empty(count, np.int64)
    staggered.number_voxels(spanning, neighbours, places)
    conductance, diagonal = np.zeros((2, count + 1, 4), np.float32)
    grid = Grid(neighbours, conductance, diagonal, inlet, count - outlet)
    staggered.set_unit_conductance(grid)
    staggered.set_pressure_diagonal(grid)
    return grid, places


def _settle(squares: Iterator[float], value: Callable[[], float], accuracy: float, watch: Watch | None) -> float:
    """Iterates until `value` is within the relative accuracy. It is evaluated only when it might be."""
    latest = error = math.inf
    for square in itertools.islice(squares, _MOST_ITERATIONS):
        if not math.isfinite(square):
            break
        if _CAUTION * square <= accuracy * latest or latest <= 0:
            latest = value()
        error = _CAUTION * abs(square) / latest if latest > 0 else math.inf
        if watch:
            watch(error)
        if error <= accuracy:
            return latest
    raise NotConvergedError(f"the solver did not reach an accuracy of {accuracy:g}: its error stands at {error:.2g}")


def _conduct(grid: Grid, places: NDArray[np.int64], accuracy: float, watch: Watch | None) -> tuple[float, Field]:
    """The conductance, and a field of the potential and of the velocities under a unit force on each open face."""
    field, residual = np.zeros_like(grid.diagonal), np.zeros_like(grid.diagonal)
    layers = places >> 2 * PLACE_BITS
    field[: grid.outlet_start, PRESSURE] = 1 - (layers[: grid.outlet_start] + 0.5) / layers[-1]
    multiply(grid, field, residual)
    update(residual, -1, ((1, 1, 1, 0), np.sign(grid.diagonal)))
    residual[: grid.inlet_stop, PRESSURE] += staggered.ELECTRODE
    steps = conjugate_gradients(functools.partial(multiply, grid), Multigrid(grid, places), residual, field)
    if grid.diagonal[0, 0]:
        steps = itertools.islice(steps, 2, None)  # The velocities need these, even if the potential starts exact.
    squares = (float(square[PRESSURE]) for square in steps)
    return _settle(squares, lambda: staggered.dissipation(grid, field), accuracy, watch), field


def _flow(grid: Grid, places: NDArray[np.int64], field: Field, accuracy: float, watch: Watch | None) -> float:
    """The flow rate. `field` comes from `_conduct`, and leaves with the velocities and the pressure."""
    # The pressure is preconditioned by 1 + (Darcy's operator)⁻¹: viscous at short range, a pore network at long range.
    mobility = np.ceil(np.maximum(field / _MOBILITY_STEP, 1)) * _MOBILITY_STEP
    np.multiply(mobility, grid.diagonal > 0, out=grid.conductance)
    del mobility
    staggered.set_pressure_diagonal(grid)
    multigrid = Multigrid(grid, places)

    def precondition(source: Field, out: Field) -> None:
        multigrid(source, out)
        update(out, 1, ((0, 0, 0, 1), source))

    # The potential is a good first pressure, so only the difference from it is solved for.
    force, potential = np.zeros_like(field), field[:, PRESSURE].copy()
    staggered.pressure_force(grid, field, force)
    field[:] = 0

    def rate() -> float:
        """The work of the force, in a form that is stationary at the solution, so its error is of second order."""
        product = np.zeros_like(field)
        staggered.stokes_product(grid, field, product)
        return float((2 * dot(force, field) - dot(product, field)).sum())

    squares = minres(functools.partial(staggered.stokes_product, grid), precondition, force.copy(), field)
    flow_rate = _settle(squares, rate, accuracy, watch)
    field[:, PRESSURE] += potential
    return flow_rate


def _on_voxels(grid: Grid, field: Field, spanning: Voxels, axis: int) -> tuple[NDArray, NDArray]:
    pores, count = spanning[:-1], grid.outlet_start
    velocity, pressure = np.zeros((*pores.shape, 3), np.float32), np.full(pores.shape, np.nan, np.float32)
    for own, original in enumerate([axis, *(other for other in range(3) if other != axis)]):
        velocity[..., original][pores] = (field[:count, own] + field[grid.neighbours[:count, own + 3], own]) / 2
    pressure[pores] = field[:count, PRESSURE]
    return np.moveaxis(velocity, 0, axis), np.moveaxis(pressure, 0, axis)


def formation_factor(
    pores: Voxels, axis: int, accuracy: float = CONDUCTION_ACCURACY, watch: Watch | None = None
) -> float:
    """Infinite if no pore joins the two faces. `accuracy` is relative."""
    spanning = _spanning(pores, axis)
    if not spanning[0].any():
        return math.inf
    return spanning[0].size / pores.shape[axis] / _conduct(*_grid_of(spanning), accuracy, watch)[0]


def transport(
    pores: Voxels,
    axis: int,
    accuracy: float = FLOW_ACCURACY,
    sides: Sides = "no-slip",
    fields: bool = False,
    watch: Watch | None = None,
) -> Transport:
    """The permeability and, as it comes on the way, the formation factor, both to the relative `accuracy`."""
    spanning = _spanning(pores, axis)
    if not spanning[0].any():
        still = np.zeros((*pores.shape, 3), np.float32), np.full(pores.shape, np.nan, np.float32)
        return Transport(math.inf, 0.0, *(still if fields else ()))
    if sides == "free-slip" and spanning.all():
        return Transport(1.0, math.inf)
    area_per_length = spanning[0].size / pores.shape[axis]
    grid, places = _grid_of(spanning)
    staggered.set_viscous_diagonal(grid, places, spanning[:-1].shape, _WALL_DRAG[sides])
    conductance, field = _conduct(grid, places, accuracy, None)
    flow_rate = _flow(grid, places, field, accuracy, watch)
    on_voxels = _on_voxels(grid, field, spanning, axis) if fields else ()
    return Transport(area_per_length / conductance, flow_rate / area_per_length, *on_voxels)
