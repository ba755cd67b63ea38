"""The formation factor along all three axes in one solve, each in a lane of its own. No side may wrap."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.transport.aggregation import PLACE_BITS
from kernels.transport.cut_cells import set_apertures
from kernels.transport.fields import Span, Totals
from kernels.transport.lanes import PRESSURE
from kernels.transport.level_set import Level
from kernels.transport.networks import Conductors, Field, Grid
from kernels.transport.smoothing import multiply
from kernels.transport.staggered import ELECTRODE
from sweep.transport.domain import add_cut_cells, label_clusters, numbered, set_conductances, with_halo
from sweep.transport.iteration import Watch, settle
from sweep.transport.krylov import conjugate_gradients
from sweep.transport.memory import MOST_UNDIVIDED
from sweep.transport.multigrid import Multigrid
from sweep.transport.options import CONDUCTION_ACCURACY, Walls
from sweep.transport.slabs import Slabs
from sweep.transport.solvers import area_per_length, level_of
from sweep.volumes.volume import Voxels

_UNWRAPPED = False, False, False
_OPEN_LANES = (np.arange(8)[:, None] >> np.arange(4) & 1).astype(np.float32)
"""[bits of the axes that a cluster spans, lane]"""


class _Electrode(NamedTuple):
    axis: int
    potential: int
    nodes: NDArray[np.intp]
    conductances: NDArray[np.floating]


def _spanned_axes(pores: Voxels) -> NDArray[np.uint8]:
    """For each voxel, a bit for each axis whose two faces its cluster joins."""
    labels = label_clusters(pores)
    bits = np.zeros(int(labels.max()) + 1, np.uint8)
    for axis in range(3):
        bits[np.intersect1d(labels.take(0, axis), labels.take(-1, axis))] |= 1 << axis
    bits[0] = 0
    return bits[labels]


def _layers(places: NDArray[np.int64], axis: int) -> NDArray[np.int64]:
    return places >> (2 - axis) * PLACE_BITS & (1 << PLACE_BITS) - 1


def _set_up(
    pores: Voxels, walls: Walls | Level
) -> tuple[Conductors, NDArray[np.int64], Slabs, list[_Electrode]] | None:
    """None if no pore joins two opposite faces."""
    spanned = _spanned_axes(pores)
    if not (cells := spanned > 0).any():
        return None
    if (level := level_of(pores, _UNWRAPPED, walls)) is not None:
        add_cut_cells(cells, level := with_halo(level, _UNWRAPPED), _UNWRAPPED, for_flow=False)
    neighbours, places = numbered(cells)
    # It has the work of three solves, which would go side by side.
    slabs = Slabs(places, 3 * len(places) > MOST_UNDIVIDED)
    grid = Grid(neighbours, slabs.field(), slabs.field(), 0, len(places))
    set_conductances(grid, places, slabs, level, for_flow=False)
    bits = np.append(spanned[cells], np.uint8(0))
    cut = np.flatnonzero(bits[:-1] == 0)
    bits[cut] = np.bitwise_or.reduce([bits[neighbours[cut, side]] for side in range(6)])

    def open_lanes(span: Span) -> None:
        diagonal = grid.diagonal[slice(*span)]
        diagonal[:] = diagonal[:, PRESSURE:] * _OPEN_LANES.take(bits[slice(*span)], axis=0)

    slabs.each(open_lanes)
    electrodes = []
    for axis, side in enumerate(pores.shape):
        layers = _layers(places, axis)
        for potential, layer, beyond in ((1, 0, 0), (0, side - 1, 1 << (2 - axis) * PLACE_BITS)):
            nodes = np.flatnonzero(layers == layer)
            faces = ELECTRODE * _OPEN_LANES[bits[nodes] & 1 << axis]
            if level is not None:
                set_apertures(faces, places[nodes] + beyond, level, False, (0, len(nodes)))
            grid.diagonal[nodes] += faces
            electrodes.append(_Electrode(axis, potential, nodes, faces[:, axis]))
    return Conductors(neighbours, grid.conductance, grid.diagonal), places, slabs, electrodes


def _linear_fall(level: Conductors, places: NDArray[np.int64], slabs: Slabs, shape: tuple[int, ...]) -> Field:
    field = slabs.field()

    def fill(span: Span) -> None:
        for axis, side in enumerate(shape):
            field[slice(*span), axis] = (1 - (np.arange(side) + 0.5) / side).take(_layers(places[slice(*span)], axis))
        field[slice(*span)] *= level.diagonal[slice(*span)] > 0

    slabs.each(fill)
    return field


def formation_factors(
    pores: Voxels, accuracy: float = CONDUCTION_ACCURACY, watch: Watch | None = None, walls: Walls | Level = "voxels"
) -> NDArray[np.float64]:
    """Along z, y and x, each as `solvers.formation_factor` gives it."""
    factors = np.full(3, math.inf)
    if not (found := _set_up(pores := np.ascontiguousarray(pores), walls)):
        return factors
    level, places, slabs, electrodes = found
    multigrid, field = Multigrid(level, places, slabs), _linear_fall(level, places, slabs, pores.shape)
    del found, places
    product, residual = slabs.operator(multiply, level), slabs.field()
    product(field, residual, 0, -1)
    for axis, potential, nodes, conductances in electrodes:
        residual[nodes, axis] += potential * conductances
    axes = sorted({each.axis for each in electrodes if each.conductances.any()})

    def power() -> Totals:
        """It is least for the true potentials, so its error is of second order."""
        totals = slabs.link_power(level, field)
        for axis, potential, nodes, conductances in electrodes:
            totals[axis] += np.sum(conductances * (field[nodes, axis].astype(float) - potential) ** 2)
        return totals[axes]

    squares = (square[axes] for square in conjugate_gradients(slabs, product, multigrid, residual, field))
    factors[axes] = [area_per_length(pores, axis) for axis in axes] / settle(squares, power, accuracy, watch)
    return factors
