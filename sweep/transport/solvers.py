"""The formation factor and the permeability of a boolean array along one axis, in voxel units."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kernels.transport import staggered
from kernels.transport.aggregation import PLACE_BITS, coarse_network
from kernels.transport.fields import dot, update
from kernels.transport.lanes import PRESSURE
from kernels.transport.level_set import Level, Wraps
from kernels.transport.networks import Field
from kernels.transport.smoothing import multiply
from sweep.errors import InputError
from sweep.transport.domain import Domain, domain_of, spanning, winding
from sweep.transport.krylov import Operator, conjugate_gradients, minres
from sweep.transport.multigrid import Multigrid
from sweep.transport.options import CONDUCTION_ACCURACY, FLOW_ACCURACY, Sides, Walls
from sweep.transport.walls import level_set
from sweep.volumes.volume import Region, Voxels

EachSide = Sequence[tuple[Sides, Sides]]
"""For each axis, its lower and its upper side. Those of the flow's own axis do not count."""
Watch = Callable[[float], None]
"""Is told the estimate of the relative error at each iteration."""

_MOST_ITERATIONS = 500
_CAUTION = 20
"""The error of either figure is at most the squared residual over the least eigenvalue that the preconditioner leaves.
This stands for the inverse of that eigenvalue. Rocks need about 5, and wide chambers joined by pinholes more."""
_SIDE_DRAG = {"no-slip": 2.0, "free-slip": 0.0, "periodic": 0.0}
_MOBILITY_STEP = 1 / 64
"""Mobilities are rounded up to multiples of this, so that they are positive and their sums exact."""
_MOBILITY_ITERATIONS = 4
"""Mobilities only precondition, so they need not be exact."""


class NotConvergedError(InputError):
    """The volume is beyond the solver at this accuracy."""


@dataclass(frozen=True)
class Transport:
    formation_factor: float
    """NaN between smooth walls, where it takes a solve of its own, and for a core."""
    permeability: float
    """In voxels²."""
    velocity: NDArray[np.float32] | None = None
    """[z, y, x, 3] at the voxels' centres, for a viscosity of 1 and a pressure that falls from 1 to 0."""
    pressure: NDArray[np.float32] | None = None
    """NaN in the solid, and in the pores that do not join the inlet to the outlet."""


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


def _multigrid(domain: Domain, grounded: Sequence[int] = ()) -> Multigrid:
    """Without an inlet the pressure has no level, so it leaks from the nodes `grounded`, one of each cluster."""
    grid, count = domain.grid, len(domain.places)
    if not any(domain.wraps):
        return Multigrid(grid, domain.places)
    network = coarse_network(grid, np.arange(count, dtype=np.uint32), count)
    network.diagonal[list(grounded), PRESSURE] += 1
    return Multigrid(network, domain.places)


def _conduct(domain: Domain, accuracy: float, watch: Watch | None) -> tuple[float, Field]:
    """The conductance, and a field of the potential and of the velocities under a unit force on each open face."""
    grid = domain.grid
    field, residual = np.zeros_like(grid.diagonal), np.zeros_like(grid.diagonal)
    layers = domain.places >> 2 * PLACE_BITS
    field[: grid.outlet_start, PRESSURE] = 1 - (layers[: grid.outlet_start] + 0.5) / layers[-1]
    del layers
    multiply(grid, field, residual)
    update(residual, -1, ((1, 1, 1, 0), np.sign(grid.diagonal)))
    residual[: grid.inlet_stop, PRESSURE] += grid.conductance[: grid.inlet_stop, 0]
    steps = conjugate_gradients(functools.partial(multiply, grid), _multigrid(domain), residual, field)
    if grid.diagonal[: grid.inlet_stop, 0].any():
        steps = itertools.islice(steps, 2, None)  # The velocities need these, even if the potential starts exact.
    squares = (float(square[PRESSURE]) for square in steps)
    return _settle(squares, lambda: staggered.dissipation(grid, field), accuracy, watch), field


def _stokes_preconditioner(domain: Domain, mobility: Field, grounded: Sequence[int] = ()) -> Operator:
    """`mobility` is the velocity under a unit force on each face. The grid's conductances become these.

    The pressure is preconditioned by 1 + (Darcy's operator)⁻¹: viscous at short range, a pore network at long range.
    """
    grid = domain.grid
    np.multiply(np.ceil(np.maximum(mobility / _MOBILITY_STEP, 1)) * _MOBILITY_STEP, grid.diagonal > 0, grid.conductance)
    staggered.set_pressure_diagonal(grid)
    multigrid = _multigrid(domain, grounded)

    def precondition(source: Field, out: Field) -> None:
        multigrid(source, out)
        update(out, 1, ((0, 0, 0, 1), source))

    return precondition


def _work(domain: Domain, forces: Sequence[Field], fields: Sequence[Field]) -> float:
    """Of the first force on the last field, in a form that is stationary at the solutions, so of second order."""
    product = np.zeros_like(fields[0])
    domain.stokes_product(fields[0], product)
    return float((dot(forces[0], fields[-1]) + dot(forces[-1], fields[0]) - dot(product, fields[-1])).sum())


def _drive(
    domain: Domain, precondition: Operator, force: Field, field: Field, accuracy: float, watch: Watch | None
) -> float:
    """Solves for `field` from zero, and returns the work of the force."""
    field[:] = 0
    squares = minres(domain.stokes_product, precondition, force.copy(), field)
    return _settle(squares, lambda: _work(domain, [force], [field]), accuracy, watch)


def _flow(domain: Domain, field: Field, accuracy: float, watch: Watch | None) -> float:
    """The flow rate. `field` comes from `_conduct`, and leaves with the velocities and the pressure."""
    precondition = _stokes_preconditioner(domain, field)
    # The potential is a good first pressure, so only the difference from it is solved for.
    force, potential = np.zeros_like(field), field[:, PRESSURE].copy()
    staggered.pressure_force(domain.grid, field, force)
    flow_rate = _drive(domain, precondition, domain.by_area(force), field, accuracy, watch)
    field[:, PRESSURE] += potential
    return flow_rate


def _on_voxels(domain: Domain, field: Field, axis: int) -> tuple[NDArray, NDArray]:
    grid, cells, count = domain.grid, domain.cells, domain.grid.outlet_start
    velocity, pressure = np.zeros((*cells.shape, 3), np.float32), np.full(cells.shape, np.nan, np.float32)
    for own, original in enumerate([axis, *(other for other in range(3) if other != axis)]):
        velocity[..., original][cells] = (field[:count, own] + field[grid.neighbours[:count, own + 3], own]) / 2
    pressure[cells] = field[:count, PRESSURE]
    return np.moveaxis(velocity, 0, axis), np.moveaxis(pressure, 0, axis)


def _in_core(domain: Domain, field: Field, core: Region, axis: int, is_flow: bool) -> float:
    """The conductivity or the permeability at which a uniform core would pass its flux for the power that it takes."""
    cuts = [core[axis], *(core[other] for other in range(3) if other != axis)]
    box = np.array([[cut.start for cut in cuts], [cut.stop for cut in cuts]], np.int64)
    flux, power = staggered.flux_and_power(domain.grid, domain.places, field, box, is_flow)
    if flux <= 0 or power <= 0:
        return math.inf if flux > 0 else 0.0
    return flux**2 / power / float(np.prod(box[1] - box[0]))


def _along(pores: Voxels, axis: int, sides: Sides | EachSide, walls: Walls | Level, for_flow: bool) -> Domain | None:
    """With that axis first. None if no pore joins its two faces."""
    ends = [(sides, sides) if isinstance(sides, str) else sides[other] for other in range(3) if other != axis]
    wraps: Wraps = (False, ends[0][0] == "periodic", ends[1][0] == "periodic")
    turned = np.ascontiguousarray(np.moveaxis(pores, axis, 0))
    cells = spanning(turned, wraps)
    if not cells[0].any():
        return None
    drags = [_SIDE_DRAG[side] for end in (0, 1) for side in ("free-slip", ends[0][end], ends[1][end])]
    level = _level(turned, wraps, walls if isinstance(walls, str) else np.moveaxis(walls, axis, 0))
    return domain_of(cells, wraps, level, drags if for_flow else ())


def _level(pores: Voxels, wraps: Wraps, walls: Walls | Level) -> Level | None:
    if isinstance(walls, str):
        return level_set(pores, wraps) if walls == "smooth" else None
    return level_set(pores, wraps, walls)


def formation_factor(
    pores: Voxels,
    axis: int,
    accuracy: float = CONDUCTION_ACCURACY,
    watch: Watch | None = None,
    sides: Sides | EachSide = "no-slip",
    walls: Walls | Level = "voxels",
    core: Region | None = None,
) -> float:
    """Infinite if no pore joins the two faces. `accuracy` is relative. `walls` may be greys to take smooth ones from.

    With a `core`, it is that part's figure, and the rest only lets the paths through its faces go on.
    """
    if not (domain := _along(pores, axis, sides, walls, for_flow=False)):
        return math.inf
    conductance, field = _conduct(domain, accuracy, watch)
    if core:
        return 1 / conductivity if (conductivity := _in_core(domain, field, core, axis, False)) else math.inf
    return domain.cells[0].size / pores.shape[axis] / conductance


def transport(
    pores: Voxels,
    axis: int,
    accuracy: float = FLOW_ACCURACY,
    sides: Sides | EachSide = "no-slip",
    fields: bool = False,
    watch: Watch | None = None,
    walls: Walls | Level = "voxels",
    core: Region | None = None,
) -> Transport:
    """The permeability and, between steps, the formation factor that comes on the way, to the relative `accuracy`."""
    beside = (
        [sides] if isinstance(sides, str) else [side for other in range(3) if other != axis for side in sides[other]]
    )
    if "no-slip" not in beside and pores.all():
        return Transport(1.0, math.inf)
    if not (domain := _along(pores, axis, sides, walls, for_flow=True)):
        still = np.zeros((*pores.shape, 3), np.float32), np.full(pores.shape, np.nan, np.float32)
        return Transport(math.inf, 0.0, *(still if fields else ()))
    area_per_length = domain.cells[0].size / pores.shape[axis]
    conductance, field = _conduct(domain, accuracy, None)
    flow_rate = _flow(domain, field, accuracy, watch)
    if core:
        return Transport(math.nan, _in_core(domain, domain.by_area(field), core, axis, True))
    on_voxels = _on_voxels(domain, domain.by_area(field), axis) if fields else ()
    return Transport(
        area_per_length / conductance if domain.areas is None else math.nan, flow_rate / area_per_length, *on_voxels
    )


def permeability_tensor(
    pores: Voxels, accuracy: float = FLOW_ACCURACY, walls: Walls | Level = "voxels"
) -> NDArray[np.float64]:
    """Of a volume that is periodic along all axes: [i, j] is the mean velocity along i under a unit force along j."""
    tensor = np.zeros((3, 3))
    if pores.all():
        return np.diag([math.inf] * 3)
    cells, winds, seeds = winding(pores)
    if not winds.any():
        return tensor
    domain = domain_of(cells, (True, True, True), _level(pores, (True, True, True), walls), [0.0] * 6)
    grid, open_faces = domain.grid, np.sign(domain.grid.diagonal) * np.array([1, 1, 1, 0], np.float32)
    grounded = np.searchsorted(np.flatnonzero(domain.cells), seeds).tolist()
    mobility = np.zeros_like(open_faces)
    steps = conjugate_gradients(
        functools.partial(multiply, grid), _multigrid(domain, grounded), open_faces.copy(), mobility
    )
    next(itertools.islice(steps, _MOBILITY_ITERATIONS, None))
    precondition = _stokes_preconditioner(domain, mobility, grounded)
    del steps, mobility
    solved: dict[int, Field] = {}

    def force(axis: int) -> Field:
        return domain.by_area(open_faces * (np.arange(4) == axis))

    for axis in np.flatnonzero(winds).tolist():
        solved[axis] = np.empty_like(open_faces)
        tensor[axis, axis] = _drive(domain, precondition, force(axis), solved[axis], accuracy, None)
    for pair in itertools.combinations(solved, 2):
        tensor[pair] = tensor[pair[::-1]] = _work(domain, [*map(force, pair)], [solved[axis] for axis in pair])
    return tensor / pores.size
