"""Flow and conduction along one axis of a volume in which some phases have pores below the voxel, in voxel units.

These solves are in double precision. In single, the rounding of the pressure in a vug outweighs the flow of a tight
matrix around it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.transport import cut_cells, networks, staggered
from kernels.transport.fields import Totals
from kernels.transport.lanes import PRESSURE
from kernels.transport.level_set import Level
from kernels.transport.networks import Field, Grid
from sweep.transport import iteration, solvers
from sweep.transport.domain import Domain, domain_of, spanning
from sweep.transport.interfaces import Conductances, Drags, Faces, Space, lengths_of, nested_spaces
from sweep.transport.iteration import Conduction, Watch
from sweep.transport.krylov import Preconditioner
from sweep.transport.multigrid import Multigrid, joining_by_strength
from sweep.transport.options import CONDUCTION_ACCURACY, FLOW_ACCURACY, Sides, Walls
from sweep.transport.slabs import Slabs
from sweep.transport.solvers import EachSide, Transport, area_per_length

ByLabel = NDArray[np.float64]

_TIGHT = 20
"""A face with more resistance hardly feels its six neighbours. It is left out of the multigrid of the velocities, where
it would hold back the whole of its aggregate."""
_OPEN_RESISTANCE = 1 / 4
"""For the first pressure, open pores are taken for a matrix with this 1/k: that of a slit seven voxels wide."""
_START_ACCURACY = 0.1
_NODES_FOR_EACH_DIRECT, _MOST_DIRECT = 100, 20_000
"""Aggregates as wide as the vugs fit the pressure badly, so the multigrid stops at as large a level as is cheap."""
_NUDGE = 1e-6
"""The relative change of a resistance, from which the faces' derivatives are taken."""


@dataclass(frozen=True, eq=False)
class Medium:
    labels: NDArray[np.uint8]
    """[z, y, x]."""
    resistances: tuple[float, ...]
    """For each label, 1/k in voxels⁻²: 0 for the open pores, and infinite for solid."""
    conductivities: tuple[float, ...]
    """For each label, 1/F: 1 for the open pores, and 0 for solid."""


class Conducted(NamedTuple):
    formation_factor: float
    shares: ByLabel
    """Of the power, which is d ln F / d ln F of that label. All are 0 if no current flows."""


@dataclass(frozen=True)
class MediumTransport(Transport):
    shares: ByLabel = field(kw_only=True)
    """Of the power, which is d ln K / d ln k of that label. The open pores have the rest, which viscosity takes."""


class OnNodes(NamedTuple):
    conductance: float
    """The current, or the flow rate."""
    domain: Domain
    field: Field
    """The potential, or the fluxes and the pressure."""
    shares: ByLabel


def _resistivities(medium: Medium) -> ByLabel:
    return np.array([1 / each if each else math.inf for each in medium.conductivities])


def _ranked(medium: Medium, resistances: ByLabel) -> list[int]:
    """The labels in the volume that let anything through, from the least resistance."""
    ranked = np.argsort(resistances, kind="stable").tolist()
    return [label for label in ranked if resistances[label] < math.inf and (medium.labels == label).any()]


def _is_open(medium: Medium) -> NDArray[np.bool_]:
    return np.equal(medium.resistances, 0)


def _domain_along(
    medium: Medium, ranked: list[int], axis: int, sides: Sides | EachSide, walls: Walls | Level, for_flow: bool
) -> tuple[Domain, list[Space]] | None:
    """Of all that is not solid, as if it were open. None if that does not join the two faces."""
    (wraps, drags), labels = solvers.sides_along(axis, sides), np.ascontiguousarray(np.moveaxis(medium.labels, axis, 0))
    cells = spanning(np.isin(np.arange(len(medium.resistances)), ranked)[labels], wraps)
    if not cells[0].any():
        return None
    if not isinstance(walls, str):
        walls = np.moveaxis(walls, axis, 0) if _is_open(medium)[ranked[0]] else "smooth"
    resistances = np.array(medium.resistances) if for_flow else _resistivities(medium)
    spaces = nested_spaces(labels, {label: resistances[label] for label in ranked}, wraps, walls, for_flow)
    return domain_of(cells, wraps, spaces[-1].level, drags if for_flow else ()), spaces


def _as_field(faces: Faces, precision: type[np.floating] = np.float32) -> Field:
    found: Field = np.zeros((len(faces), 4), precision)
    found[:, :PRESSURE] = faces
    return found


def _conducting(domain: Domain, conductances: Faces, diagonal: Field) -> Domain:
    """In double precision, with these conductances. The pressure's lane of `diagonal` is filled in."""
    grid = domain.grid._replace(conductance=_as_field(conductances), diagonal=diagonal)
    slabs = Slabs(domain.places, domain.slabs.is_divided, precision=np.float64)
    slabs.each(partial(staggered.set_pressure_diagonal, grid))
    return replace(domain, grid=grid, slabs=slabs)


def _multigrid(level: networks.Level, places: NDArray[np.int64], slabs: Slabs) -> Multigrid:
    direct = min(slabs.nodes // _NODES_FOR_EACH_DIRECT, _MOST_DIRECT)
    return Multigrid(level, places, slabs, joining_by_strength(PRESSURE), direct)


def _drops(grid: Grid, solved: Field) -> Faces:
    """Of the pressure across each face. Those of shut faces mean nothing."""
    pressure = solved[:, PRESSURE].copy()
    drops = pressure[grid.neighbours[:, :3]] - pressure[:, None]
    drops[: grid.inlet_stop, 0] += 1
    return drops


def _shares(medium: Medium, resistances: ByLabel, ranked: list[int], gain: Callable[[ByLabel], float]) -> ByLabel:
    """`gain` is the relative rise in the flow for other resistances of the `ranked` labels, with the field held.

    The flow is stationary at the solution, so the field's own change adds nothing.
    """
    shares, is_open = np.zeros(len(resistances)), _is_open(medium)
    for label in ranked:
        if not is_open[label]:
            shares[label] = max(gain(resistances[ranked] * (1 - _NUDGE * np.equal(ranked, label))) / _NUDGE, 0)
    shares /= max(shares.sum(), 1)
    shares[np.flatnonzero(is_open)[:1]] = max(1 - shares.sum(), 0)
    return shares


def potential_on_nodes(
    medium: Medium, axis: int, accuracy: float, sides: Sides | EachSide, watch: Watch | None, walls: Walls | Level
) -> OnNodes | None:
    """None if no current flows."""
    ranked = _ranked(medium, resistivities := _resistivities(medium))
    if not (found := _domain_along(medium, ranked, axis, sides, walls, for_flow=False)):
        return None
    domain, conductances = found[0], Conductances(*found)
    del found
    domain = _conducting(domain, conductances(resistivities[ranked]), np.zeros(domain.grid.diagonal.shape))
    conduction = Conduction(domain, True, _multigrid)
    current, potential = conduction.conductance(accuracy, watch), conduction.field
    del conduction
    squares, before = _drops(domain.grid, potential) ** 2, conductances(resistivities[ranked])

    def gain(nudged: ByLabel) -> float:
        return float(np.sum((conductances(nudged) - before) * squares)) / current

    return OnNodes(current, domain, potential, _shares(medium, resistivities, ranked, gain))


def _prepared(domain: Domain, drags: Drags, resistances: ByLabel) -> tuple[Domain, Preconditioner, Field]:
    """The domain with its drags, its preconditioner, and the first pressure, which is Darcy's."""
    darcy, added, areas = drags(resistances)
    diagonal, is_tight = _as_field(added + domain.grid.diagonal[:, :PRESSURE], np.float64), darcy > _TIGHT
    viscous = diagonal[:, :PRESSURE]
    guessed = (drags.is_open / (darcy + _OPEN_RESISTANCE * lengths_of(domain.grid))).astype(np.float32)
    areas = _as_field(areas)
    loose = _conducting(replace(domain, areas=areas), guessed, _as_field(viscous * ~is_tight, np.float64))
    stiffness: Faces | float = 1.0
    if is_smooth := domain.areas is not None:
        unresisted = _as_field((viscous - darcy * areas[:, :PRESSURE] ** 2).clip(domain.grid.diagonal[:, :PRESSURE]))
        loose.slabs.each(partial(cut_cells.set_stiffness, domain.grid._replace(diagonal=unresisted), areas))
        stiffness = areas[:, PRESSURE]
        del unresisted
    del darcy, added
    conduction = Conduction(loose, True, _multigrid)
    conduction.conductance(_START_ACCURACY)
    start = conduction.field
    del conduction

    least = np.divide(1, viscous, out=np.zeros_like(guessed), where=drags.is_open)
    mobilities = np.where(is_tight, guessed, np.maximum(start[:, :PRESSURE], least))
    loose = _conducting(loose, mobilities, loose.grid.diagonal)
    multigrid = _multigrid(iteration.finest_level(loose), loose.places, loose.slabs)
    diagonal[:, PRESSURE] = loose.grid.diagonal[:, PRESSURE]
    weights = _as_field(least * is_tight)
    weights[:, PRESSURE] = stiffness
    scales = iteration.SMOOTH_SCALES if is_smooth else (1, 1)

    def precondition(source: Field, out: Field) -> Totals:
        multigrid(source, out)
        return loose.slabs.add_weighted(out, weights, source, *scales)

    return replace(loose, grid=loose.grid._replace(diagonal=diagonal)), precondition, start


def flow_on_nodes(
    medium: Medium, axis: int, accuracy: float, sides: Sides | EachSide, watch: Watch | None, walls: Walls | Level
) -> OnNodes | None:
    """None if nothing flows. Something must hold the flow back: a solid, a matrix or a side."""
    ranked = _ranked(medium, resistances := np.array(medium.resistances, float))
    if not (found := _domain_along(medium, ranked, axis, sides, walls, for_flow=True)):
        return None
    domain, drags = found[0], Drags(*found, solvers.sides_along(axis, sides)[1])
    del found
    domain, precondition, start = _prepared(domain, drags, resistances[ranked])
    domain.slabs.each(partial(staggered.pressure_force, domain.grid, start, force := domain.slabs.field()))
    first_pressure = start[:, PRESSURE].copy()
    del start
    rate, solved = iteration.drive(domain, precondition, domain.by_area(force), accuracy, watch)
    del precondition, force
    solved[:, PRESSURE] += first_pressure
    velocities, drops = solved[:, :PRESSURE], _drops(domain.grid, solved)
    _, drag, area = drags(resistances[ranked])

    def gain(nudged: ByLabel) -> float:
        _, other_drag, other_area = drags(nudged)
        return float(np.sum(velocities * ((drag - other_drag) * velocities + 2 * (other_area - area) * drops))) / rate

    shares = _shares(medium, resistances, ranked, gain)
    return OnNodes(rate, domain, domain.by_area(solved), shares)


def _is_plain(medium: Medium, resistances: ByLabel) -> bool:
    return bool(_is_open(medium)[_ranked(medium, resistances)].all())


def _all_in_open_pores(medium: Medium, flows: bool) -> ByLabel:
    return (np.cumsum(_is_open(medium)) == 1) * _is_open(medium) * float(flows)


def formation_factor(
    medium: Medium,
    axis: int,
    accuracy: float = CONDUCTION_ACCURACY,
    watch: Watch | None = None,
    sides: Sides | EachSide = "no-slip",
    walls: Walls | Level = "voxels",
) -> Conducted:
    """As `solvers.formation_factor`, whose very figure it gives for a volume without a matrix."""
    if _is_plain(medium, _resistivities(medium)):
        factor = solvers.formation_factor(_is_open(medium)[medium.labels], axis, accuracy, watch, sides, walls)
        return Conducted(factor, _all_in_open_pores(medium, factor < math.inf))
    if not (solved := potential_on_nodes(medium, axis, accuracy, sides, watch, walls)):
        return Conducted(math.inf, np.zeros(len(medium.conductivities)))
    return Conducted(area_per_length(medium.labels, axis) / solved.conductance, solved.shares)


def transport(
    medium: Medium,
    axis: int,
    accuracy: float = FLOW_ACCURACY,
    sides: Sides | EachSide = "no-slip",
    fields: bool = False,
    watch: Watch | None = None,
    walls: Walls | Level = "voxels",
) -> MediumTransport:
    """As `solvers.transport`, but no formation factor comes on the way. In a matrix, the velocity is Darcy's."""
    if not _is_plain(medium, resistances := np.array(medium.resistances)):
        # The power hardly feels the velocity in a vug, or the pressure in a tight matrix, so fields take a finer solve.
        finer = _OPEN_RESISTANCE / (_OPEN_RESISTANCE + resistances[_ranked(medium, resistances)[-1]]) if fields else 1
        told = watch and (lambda error: watch(error / finer))
        if solved := flow_on_nodes(medium, axis, accuracy * finer, sides, told, walls):
            of_voxels = solvers.on_voxels(solved.domain, solved.field, axis) if fields else ()
            permeability = solved.conductance / area_per_length(medium.labels, axis)
            return MediumTransport(math.nan, permeability, *of_voxels, shares=solved.shares)
    # If nothing flows, the open pores alone say so too.
    plain = solvers.transport(_is_open(medium)[medium.labels], axis, accuracy, sides, fields, watch, walls)
    shares = _all_in_open_pores(medium, plain.permeability > 0)
    return MediumTransport(math.nan, plain.permeability, plain.velocity, plain.pressure, shares=shares)
