"""What the faces of the grid conduct, and how they drag, among phases that resist differently.

The phases are ranked by their resistance. The first, the first two, and so on are nested spaces, and each has the wall
that it would have if all the rest were solid. What lies behind a wall resists by the rise to its rank. So a wall
does nothing where that rise is 0, and is a solid's where it is large.

Arrays of faces are [node + 1, 3], for each node's lower faces. The flow is along axis 0.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from kernels.transport import cut_cells
from kernels.transport.aggregation import PLACE_BITS
from kernels.transport.lanes import PRESSURE
from kernels.transport.level_set import Level, Wraps
from kernels.transport.networks import Field, Grid
from sweep.transport.domain import Domain, add_cut_cells, with_halo
from sweep.transport.options import Walls
from sweep.transport.walls import level_set
from sweep.volumes.volume import Voxels

Faces = NDArray[np.floating]

_AREA_AT_FLAT_WALL = 7 / 8
"""What `add_wall_drag` leaves of a face that is half a voxel from one wall."""


@dataclass(frozen=True)
class Space:
    voxels: Voxels
    level: Level | None
    """Of its wall, if that is smooth."""


def nested_spaces(
    labels: NDArray[np.uint8], resistances: Mapping[int, float], wraps: Wraps, walls: Walls | Level, for_flow: bool
) -> list[Space]:
    """`resistances` is by label, from the least. Greys for `walls` are those of the first space."""
    spaces: list[Space] = []
    voxels, is_smooth = np.zeros(labels.shape, np.bool_), not isinstance(walls, str) or walls == "smooth"
    for label, own in resistances.items():
        voxels, greys = voxels | (labels == label), None if spaces or isinstance(walls, str) else walls
        level = level_set(voxels, wraps, greys) if is_smooth else None
        # Two smooth walls may cross where they follow the same solid. The inner one holds as far as it is a solid's.
        for inner, less in zip(spaces, resistances.values(), strict=False):
            if level is not None and inner.level is not None:
                solidity = _hold_of_matrix(1.0, own - less) if for_flow else 1 - less / own
                level += np.float32(solidity) * (inner.level - level).clip(0)
        spaces.append(Space(voxels, level))
    return spaces


def lengths_of(grid: Grid) -> Faces:
    """From centre to centre, or to the inlet or the outlet."""
    lengths = np.ones((len(grid.diagonal), 3), np.float32)
    lengths[: grid.inlet_stop, 0] = lengths[grid.outlet_start :, 0] = 0.5
    return lengths


def _on_nodes(domain: Domain, voxels: Voxels) -> NDArray[np.bool_]:
    return np.concatenate([voxels[domain.cells], voxels[-1][domain.cells[-1]], [False]])


def _of_next(grid: Grid, faces: Faces, first_side: int) -> Faces:
    """The same faces of the node below, from side 0, or of that above, from side 3."""
    return np.stack([faces[:, axis][grid.neighbours[:, first_side + axis]] for axis in range(3)], axis=1)


def _bare_grid(grid: Grid, apertures: Faces) -> Grid:
    conductance, diagonal = (np.zeros((len(apertures), 4), np.float32) for _ in range(2))
    conductance[:, :PRESSURE] = apertures
    return grid._replace(conductance=conductance, diagonal=diagonal)


def _apertures(domain: Domain, space: Space, outer: Faces, for_flow: bool) -> Faces:
    """The share of each face that is open in a space, which is at most that in the space around it."""
    grid, cells, level = domain.grid, space.voxels, space.level
    if level is not None:
        cells, level = cells.copy(), with_halo(level, domain.wraps)
        add_cut_cells(cells, level, domain.wraps, for_flow)
    inside = _on_nodes(domain, cells)
    below = inside[grid.neighbours[:, :3]]
    below[: grid.inlet_stop, 0] = True
    apertures: Faces = (inside[:, None] & below & (outer > 0)).astype(np.float32)
    if level is None:
        return apertures
    bare = _bare_grid(grid, apertures)
    domain.slabs.each(partial(cut_cells.set_apertures, bare.conductance, domain.places, level, for_flow))
    apertures = np.minimum(bare.conductance[:, :PRESSURE], outer)
    # Nothing passes a cut voxel with one open face, so that is shut: a flat interface stays on the voxels' faces.
    cut = np.flatnonzero((inside & ~_on_nodes(domain, space.voxels))[: grid.outlet_start])
    own, upper, axes = cut[:, None], grid.neighbours[cut, 3:], np.arange(3)
    is_blind = np.count_nonzero(np.hstack([apertures[own, axes], apertures[upper, axes]]), axis=1) == 1
    apertures[own[is_blind], axes] = apertures[upper[is_blind], axes] = 0
    return apertures


def _depths(domain: Domain, space: Space, apertures: Faces) -> Faces:
    """How far the way through the shut part of each face runs outside a space.

    Each voxel outside it has half a voxel on either side. What an open face skips of that is added to the opposite one,
    so that layers in series keep their thickness.
    """
    grid = domain.grid
    half = np.float32(0.5) * ~_on_nodes(domain, space.voxels)[:, None]
    half[grid.outlet_start :] = 0
    depths = half * (1 + _of_next(grid, apertures, 3)) + _of_next(grid, half * (1 + apertures), 0)
    return np.where(depths > 0, depths, lengths_of(grid))


def _inwards(domain: Domain, spaces: Sequence[Space], for_flow: bool) -> Iterator[tuple[Faces, Faces]]:
    """The apertures and the depths of each space, from the last, which is the domain. All of a way is in the first."""
    lengths = lengths_of(domain.grid)
    apertures = domain.grid.conductance[:, :PRESSURE] * lengths
    for space in spaces[-2::-1]:
        inner = _apertures(domain, space, apertures, for_flow)
        yield apertures, _depths(domain, space, inner)
        apertures = inner
    yield apertures, lengths


class Conductances:
    """A face is strips side by side, one for each rank; along each strip, the phases are in series."""

    def __init__(self, domain: Domain, spaces: Sequence[Space]) -> None:
        self._ranks = list(_inwards(domain, spaces, for_flow=False))[::-1]

    def __call__(self, resistivities: NDArray[np.float64]) -> Faces:
        total, resistance = (np.zeros(self._ranks[0][0].shape) for _ in range(2))
        inner: Faces | float = 0.0
        for rise, (apertures, depths) in zip(np.diff(resistivities, prepend=0), self._ranks, strict=True):
            resistance += rise * depths
            total += (apertures - inner) / resistance
            inner = apertures
        return total


def _hold_of_matrix(wall_drag: Faces | float, resistance: Faces | float) -> Faces:
    """What a matrix adds to the drag of a face beside it, to which a solid in its place would add `wall_drag`.

    In Brinkman's layer the velocity dies away over √k, so the shear is that of a wall √k further off. The grid's own
    faces in the matrix hold like a wall ½ + √(k + ¼) away, and this is the rest.
    """
    root, distance = np.sqrt(resistance), 1 / (1 + wall_drag)
    return np.maximum(root / (distance * root + 1) - root / (root / 2 + np.sqrt(1 + resistance / 4)), 0)


def _hold_in_matrix(resistance: Faces) -> Faces:
    """What a solid wall adds to the drag of a face in a matrix, so that it takes the flow of a layer √k thick."""
    return np.sqrt(resistance) / 2 + np.sqrt(1 + resistance / 4) - 1


def _wall_of(domain: Domain, space: Space, apertures: Faces) -> tuple[Faces, Faces]:
    """The drag that a space's wall would add to each open face if it were solid, and the area that it would leave."""
    level = np.where(space.voxels, np.float32(1), np.float32(-1)) if space.level is None else space.level
    bare = _bare_grid(domain.grid, apertures)
    areas: Field = np.ones_like(bare.diagonal)
    domain.slabs.each(partial(cut_cells.add_wall_drag, bare, domain.places, with_halo(level, domain.wraps), areas))
    return bare.diagonal[:, :PRESSURE].copy(), areas[:, :PRESSURE].copy()


def _walled_sides(domain: Domain, side_drags: Sequence[float]) -> Faces:
    """How many sides of the volume that do not slip run along each face."""
    counts = np.zeros((len(domain.places) + 1, 3), np.float32)
    for side in np.flatnonzero(side_drags).tolist():
        axis = side % 3
        layers = domain.places >> (2 - axis) * PLACE_BITS & (1 << PLACE_BITS) - 1
        counts[np.flatnonzero(layers == (domain.cells.shape[axis] - 1) * (side > 2))] += np.arange(3) != axis
    return counts


class Drags:
    """Darcy's resistance of each face, the drag that the phases add to its velocity, and its area."""

    def __init__(self, domain: Domain, spaces: Sequence[Space], side_drags: Sequence[float]) -> None:
        self._depths: list[Faces] = []
        walls: list[tuple[Faces, Faces]] = []
        ranks = list(_inwards(domain, spaces, for_flow=True))
        self.is_open = ranks[0][0] > 0
        for space, (apertures, depths), (inner, _) in zip(spaces[::-1], ranks, [*ranks[1:], (0, 0)], strict=True):
            self._depths.insert(0, depths * (self.is_open & (inner == 0)))
            drag, area = _wall_of(domain, space, apertures)
            if walls:
                drag, area = np.where(apertures > 0, drag, walls[0][0]), np.where(apertures > 0, area, walls[0][1])
            walls.insert(0, (drag, area))
        solid_walls = np.log(walls[-1][1]) / np.float32(math.log(_AREA_AT_FLAT_WALL))
        solid_walls += _walled_sides(domain, side_drags)
        self._near = near = np.flatnonzero(self.is_open & ((solid_walls > 0) | (walls[0][1] < 1)))
        """The faces beside any wall. The arrays below are of these alone."""
        self._ranks = np.sum([apertures.take(near) == 0 for apertures, _ in ranks], axis=0, dtype=np.uint8)
        self._solid_walls, self._lengths = solid_walls.take(near), lengths_of(domain.grid).take(near)
        self._wall_drags = [drag.take(near) / self._lengths for drag, _ in walls]
        self._areas = [
            area.take(near) if domain.areas is not None else np.ones_like(self._lengths) for _, area in walls
        ]

    def __call__(self, resistances: NDArray[np.float64]) -> tuple[Faces, Faces, Faces]:
        darcy = np.zeros(self.is_open.shape)
        for rise, depths in zip(np.diff(resistances, prepend=0), self._depths, strict=True):
            darcy += rise * depths
        per_length = darcy.take(self._near) / self._lengths
        hold, area = np.zeros(len(per_length)), self._areas[-1].astype(float)
        for rank in range(1, len(resistances)):
            # The part of the inner space's wall that the next space lacks is towards this rank.
            rise = (resistances[rank] - resistances).clip(0)[self._ranks]
            inner, outer = self._wall_drags[rank - 1 : rank + 1]
            hold += _hold_of_matrix(inner, rise) - _hold_of_matrix(outer, rise)
            area += _hold_of_matrix(1.0, rise) * (self._areas[rank - 1] - self._areas[rank])
        # Darcy's drag is on the flux, so a matrix passes as much through a face whose area is cut.
        in_matrix = area**2 * (per_length + self._solid_walls * _hold_in_matrix(per_length))
        drags, areas = darcy.copy(), self.is_open.astype(float)
        drags.put(self._near, self._lengths * (hold.clip(0) + in_matrix))
        areas.put(self._near, area)
        return darcy, drags, areas
