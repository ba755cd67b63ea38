"""The voxels that take part in a solve, and the staggered grid on them. The flow is along axis 0."""

import collections
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import cc3d
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from kernels.transport import cut_cells, staggered
from kernels.transport.aggregation import PLACE_BITS
from kernels.transport.lanes import PRESSURE
from kernels.transport.level_set import Level, Wraps
from kernels.transport.networks import Field, Grid
from sweep.transport.memory import MOST_UNDIVIDED, MOST_WITH_FIELD
from sweep.transport.slabs import Operator, Slabs
from sweep.volumes.volume import Voxels


@dataclass
class Domain:
    grid: Grid
    slabs: Slabs
    places: NDArray[np.int64]
    cells: Voxels
    """Those that are nodes, without the outlet's copy."""
    wraps: Wraps
    is_lean: bool
    """Whether a figure of the whole may be found without the field of the flow."""
    areas: Field | None = None
    """Of the faces, for flow between smooth walls. Between steps, all are whole. The last lane is the stiffness."""

    @property
    def stokes_product(self) -> Operator:
        if self.areas is None:
            return self.slabs.operator(staggered.stokes_product, self.grid)
        return self.slabs.operator(cut_cells.cut_stokes_product, (self.grid, self.areas))

    def forget_places(self) -> None:
        """Frees their memory, once all that is wanted are figures of the whole."""
        self.places, self.cells = self.places[:0].copy(), self.cells[:0].copy()

    def by_area(self, field: Field) -> Field:
        """Turns the velocities of `field` into fluxes, or its falls of pressure into forces, in place."""
        if self.areas is not None:
            is_pressure = np.arange(4) == PRESSURE
            self.slabs.add_weighted(field, self.areas, field, is_pressure, ~is_pressure)
        return field


def _seam(labels: NDArray[np.uint32], axis: int) -> NDArray[np.uint32]:
    """The pairs of clusters, as (last layer's, first layer's), that meet where an axis wraps."""
    pairs = np.stack([labels.take(end, axis).ravel() for end in (-1, 0)], axis=1)
    return np.unique(pairs[pairs.all(axis=1)], axis=0)


def label_clusters(voxels: Voxels) -> NDArray[np.uint32]:
    """The pores that are joined through faces; 0 in the solid."""
    return cc3d.connected_components(voxels, connectivity=6, out_dtype=np.uint32)


def _wholes(labels: NDArray[np.uint32], axes: Sequence[int]) -> NDArray[np.integer]:
    """For each label, that of its cluster if these axes wrap. They have no gaps, and the solid keeps its 0."""
    whole = np.arange(int(labels.max()) + 1)
    if not axes:
        return whole
    pairs = np.concatenate([_seam(labels, axis) for axis in axes])
    return connected_components(sparse.coo_array((np.ones(len(pairs)), pairs.T), 2 * whole.shape), False)[1]


def joined_across_faces(labels: NDArray[np.uint32]) -> NDArray[np.uint32]:
    return _wholes(labels, [axis for axis in range(3) if labels.shape[axis] > 1]).astype(np.uint32)[labels]


def spanning(pores: Voxels, wraps: Wraps) -> Voxels:
    """The pores that join the two faces of axis 0."""
    labels = label_clusters(np.ascontiguousarray(pores))
    whole = _wholes(labels, [axis for axis in (1, 2) if wraps[axis]])
    spans = np.isin(whole, np.intersect1d(whole[labels[0]], whole[labels[-1]]))
    spans[0] = False
    return spans[labels]


def winding(pores: Voxels) -> tuple[Voxels, NDArray[np.bool_], list[int]]:
    """Of a periodic volume: the pores that never end, the axes along which any go, and a voxel of each cluster."""
    labels, links = label_clusters(np.ascontiguousarray(pores)), collections.defaultdict(list)
    for axis, step in enumerate(np.eye(3, dtype=int)):
        for last, first in _seam(labels, axis).tolist():
            links[last].append((first, step))
            links[first].append((last, -step))
    periods: dict[int, NDArray[np.int64]] = {}
    kept, axes, seeds = np.zeros(int(labels.max()) + 1, np.bool_), np.zeros(3, np.bool_), []
    for seed in links:
        if seed in periods:
            continue
        periods[seed], members, winds = np.zeros(3, int), [seed], np.zeros(3, np.bool_)
        # A cluster winds if it meets a copy of itself in another period.
        for member in members:
            for other, step in links[member]:
                if other not in periods:
                    members.append(other)
                winds |= periods.setdefault(other, periods[member] + step) != periods[member] + step
        if winds.any():
            kept[members], axes = True, axes | winds
            seeds.append(seed)
    found, firsts = np.unique(labels, return_index=True) if len(seeds) > 1 else (seeds, [np.argmax(kept[labels])])
    return kept[labels], axes, [int(first) for label, first in zip(found, firsts, strict=False) if label in seeds]


def with_halo(level: Level, wraps: Wraps) -> Level:
    halo = cut_cells.HALO
    padded = np.pad(level.astype(np.float32, copy=False), halo, "empty")
    for axis, side in enumerate(level.shape):
        layers, beyond = np.moveaxis(padded, axis, 0), np.r_[-halo:0, side : side + halo]
        layers[halo + beyond] = layers[halo + (beyond % side if wraps[axis] else beyond.clip(0, side - 1))]
    return np.ascontiguousarray(padded)


def _beside(cells: Voxels, wraps: Wraps) -> NDArray[np.int64]:
    """The flat indices of the other voxels that share a face with a cell."""
    near = np.zeros_like(cells)
    for axis in range(3):
        own, others = np.moveaxis(near, axis, 0), np.moveaxis(cells, axis, 0)
        own[1:] |= others[:-1]
        own[:-1] |= others[1:]
        if wraps[axis]:
            own[[0, -1]] |= others[[-1, 0]]
    return np.flatnonzero(near & ~cells)


def add_cut_cells(cells: Voxels, level: Level, wraps: Wraps, for_flow: bool) -> None:
    """In place. The `level` has its halo."""
    cut_cells.add_cut_cells(cells, _beside(cells, wraps), level, wraps, for_flow)


def join_across(neighbours: NDArray[np.uint32], places: NDArray[np.int64], axis: int, side: int) -> NDArray[np.intp]:
    """Makes neighbours of the nodes that meet where an axis wraps, and gives those of its first layer."""
    shift = (2 - axis) * PLACE_BITS
    firsts = np.flatnonzero(places >> shift & (1 << PLACE_BITS) - 1 == 0)
    wanted = places[firsts] + (side - 1 << shift)
    lasts = np.searchsorted(places, wanted).clip(max=len(places) - 1)
    firsts, lasts = (ends[places[lasts] == wanted] for ends in (firsts, lasts))
    neighbours[firsts, axis], neighbours[lasts, axis + 3] = lasts, firsts
    return firsts


def numbered(nodes: Voxels) -> tuple[NDArray[np.uint32], NDArray[np.int64]]:
    """The neighbours and the places of these voxels."""
    count = int(np.count_nonzero(nodes))
    neighbours, places = np.full((count + 1, 6), count, np.uint32), np.empty(count, np.int64)
    staggered.number_voxels(nodes, neighbours, places, np.full(np.add(nodes.shape[1:], 1), count, np.uint32))
    return neighbours, places


def set_conductances(grid: Grid, places: NDArray[np.int64], slabs: Slabs, level: Level | None, for_flow: bool) -> None:
    """And their sums, in the pressure's lane of the diagonal. The `level` has its halo."""
    slabs.each(partial(staggered.set_unit_conductance, grid))
    if level is not None:
        slabs.each(partial(cut_cells.set_apertures, grid.conductance, places, level, for_flow))
    slabs.each(partial(staggered.set_pressure_diagonal, grid))


def domain_of(cells: Voxels, wraps: Wraps, level: Level | None = None, side_drags: Sequence[float] = ()) -> Domain:
    """Set up for conduction or, with the `side_drags` of the six sides, for flow. `cells` may be changed."""
    for_flow = bool(side_drags)
    if level is not None:
        level = with_halo(level, wraps)
        add_cut_cells(cells, level, wraps, for_flow)
    nodes = cells if wraps[0] else np.concatenate([cells, cells[-1:]])
    neighbours, places = numbered(nodes)
    count, inlet, outlet = len(places), int(np.count_nonzero(nodes[0])), int(np.count_nonzero(nodes[-1]))
    slabs = Slabs(places, count > MOST_UNDIVIDED, wraps[0])
    # Bytes have kernels of their own, which only a large solve makes worth compiling.
    conductance = np.zeros((count + 1, 4), np.uint8 if slabs.is_divided and level is None else np.float32)
    grid = Grid(neighbours, conductance, slabs.field(), *((0, count) if wraps[0] else (inlet, count - outlet)))
    for axis in np.flatnonzero(wraps).tolist():
        join_across(neighbours, places, axis, cells.shape[axis])
    set_conductances(grid, places, slabs, level, for_flow)
    areas = None
    if for_flow:
        drags = np.array([*side_drags, level is None], float)
        slabs.each(partial(staggered.set_viscous_diagonal, grid, places, cells.shape, wraps, drags))
        if level is not None:
            slabs.each(partial(cut_cells.add_wall_drag, grid, places, level, areas := slabs.field()))
    return Domain(grid, slabs, places, nodes[: len(cells)], wraps, count > MOST_WITH_FIELD, areas)
