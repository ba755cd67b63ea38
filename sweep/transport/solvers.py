"""The formation factor and the permeability of a boolean array along one axis, in voxel units."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kernels.transport.lanes import PRESSURE
from kernels.transport.level_set import Level, Wraps
from kernels.transport.networks import Field
from sweep.transport import iteration
from sweep.transport.domain import Domain, domain_of, spanning, winding
from sweep.transport.iteration import START_ACCURACY, Conduction, Watch
from sweep.transport.options import CONDUCTION_ACCURACY, FLOW_ACCURACY, Sides, Walls
from sweep.transport.walls import level_set
from sweep.volumes.volume import Voxels

EachSide = Sequence[tuple[Sides, Sides]]
"""For each axis, its lower and its upper side. Those of the flow's own axis do not count."""

_SIDE_DRAG = {"no-slip": 2.0, "free-slip": 0.0, "periodic": 0.0}


@dataclass(frozen=True)
class Transport:
    formation_factor: float
    """NaN where it would take a solve of its own, as between smooth walls."""
    permeability: float
    """In voxels²."""
    velocity: NDArray[np.float32] | None = None
    """[z, y, x, 3] at the voxels' centres, for a viscosity of 1 and a pressure that falls from 1 to 0."""
    pressure: NDArray[np.float32] | None = None
    """NaN in the solid, and in the pores that do not join the inlet to the outlet."""


def on_voxels(domain: Domain, field: Field, axis: int) -> tuple[NDArray, NDArray]:
    grid, cells, count = domain.grid, domain.cells, domain.grid.outlet_start
    velocity, pressure = np.zeros((*cells.shape, 3), np.float32), np.full(cells.shape, np.nan, np.float32)
    for own, original in enumerate([axis, *(other for other in range(3) if other != axis)]):
        velocity[..., original][cells] = (field[:count, own] + field[grid.neighbours[:count, own + 3], own]) / 2
    pressure[cells] = field[:count, PRESSURE]
    return np.moveaxis(velocity, 0, axis), np.moveaxis(pressure, 0, axis)


def sides_along(axis: int, sides: Sides | EachSide) -> tuple[Wraps, list[float]]:
    """With that axis first: which axes wrap, and the drags of the three lower sides and the three upper."""
    ends = [(sides, sides) if isinstance(sides, str) else sides[other] for other in range(3) if other != axis]
    drags = [_SIDE_DRAG[side] for end in (0, 1) for side in ("free-slip", ends[0][end], ends[1][end])]
    return (False, ends[0][0] == "periodic", ends[1][0] == "periodic"), drags


def domain_along(
    pores: Voxels, axis: int, sides: Sides | EachSide, walls: Walls | Level, for_flow: bool
) -> Domain | None:
    """With that axis first. None if no pore joins its two faces."""
    wraps, drags = sides_along(axis, sides)
    turned = np.ascontiguousarray(np.moveaxis(pores, axis, 0))
    cells = spanning(turned, wraps)
    if not cells[0].any():
        return None
    level = level_of(turned, wraps, walls if isinstance(walls, str) else np.moveaxis(walls, axis, 0))
    return domain_of(cells, wraps, level, drags if for_flow else ())


def level_of(pores: Voxels, wraps: Wraps, walls: Walls | Level) -> Level | None:
    """None between steps."""
    if isinstance(walls, str):
        return level_set(pores, wraps) if walls == "smooth" else None
    return level_set(pores, wraps, walls)


def area_per_length(pores: NDArray, axis: int) -> float:
    return pores.size // pores.shape[axis] / pores.shape[axis]


def formation_factor(
    pores: Voxels,
    axis: int,
    accuracy: float = CONDUCTION_ACCURACY,
    watch: Watch | None = None,
    sides: Sides | EachSide = "no-slip",
    walls: Walls | Level = "voxels",
) -> float:
    """Infinite if no pore joins the two faces. `accuracy` is relative. `walls` may be greys, for smooth ones."""
    if not (domain := domain_along(pores, axis, sides, walls, False)):
        return math.inf
    return area_per_length(pores, axis) / Conduction(domain, keeps_places=False).conductance(accuracy, watch)


def transport(
    pores: Voxels,
    axis: int,
    accuracy: float = FLOW_ACCURACY,
    sides: Sides | EachSide = "no-slip",
    fields: bool = False,
    watch: Watch | None = None,
    walls: Walls | Level = "voxels",
) -> Transport:
    """The permeability and, between steps, the formation factor that comes on the way, to the relative `accuracy`."""
    beside = (
        [sides] if isinstance(sides, str) else [side for other in range(3) if other != axis for side in sides[other]]
    )
    if "no-slip" not in beside and pores.all():
        return Transport(1.0, math.inf)
    if not (domain := domain_along(pores, axis, sides, walls, True)):
        still = np.zeros((*pores.shape, 3), np.float32), np.full(pores.shape, np.nan, np.float32)
        return Transport(math.inf, 0.0, *(still if fields else ()))
    conduction, is_smooth = Conduction(domain, keeps_places=fields), domain.areas is not None
    multigrid, start = conduction.multigrid, conduction.field
    conductance = conduction.conductance(START_ACCURACY if is_smooth else accuracy)
    factor = math.nan if is_smooth else area_per_length(pores, axis) / conductance
    del conduction
    flow_rate, field = iteration.flow(domain, multigrid, start, accuracy, watch, wants_field=fields)
    of_voxels = on_voxels(domain, domain.by_area(field), axis) if field is not None and fields else ()
    return Transport(factor, flow_rate / area_per_length(pores, axis), *of_voxels)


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
    domain = domain_of(cells, (True, True, True), level_of(pores, (True, True, True), walls), [0.0] * 6)
    open_faces = np.sign(domain.grid.diagonal) * np.array([1, 1, 1, 0], np.float32)
    grounded = np.searchsorted(np.flatnonzero(domain.cells), seeds).tolist()
    precondition = iteration.periodic_preconditioner(domain, open_faces, grounded)
    solved: dict[int, Field] = {}

    def force(axis: int) -> Field:
        return domain.by_area(open_faces * (np.arange(4) == axis))

    for axis in np.flatnonzero(winds).tolist():
        tensor[axis, axis], solved[axis] = iteration.drive(domain, precondition, force(axis), accuracy, None)
    for pair in itertools.combinations(solved, 2):
        tensor[pair] = tensor[pair[::-1]] = iteration.cross_work(
            domain, [*map(force, pair)], [solved[axis] for axis in pair]
        )
    return tensor / pores.size
