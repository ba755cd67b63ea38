"""The clusters of the pore space, joined through faces and never across the volume's boundary."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from kernels.measures.pairs import count_same_cluster
from sweep.measures.counts import AXIS_STEPS, pair_trials, tiles_of
from sweep.measures.tally import Tally
from sweep.tiling.mapping import map_tiles
from sweep.tiling.tiles import Tile
from sweep.volumes.clusters import label_clusters
from sweep.volumes.volume import Volume, Voxels

if TYPE_CHECKING:
    from sweep.tiling.mapping import Client

_FACES = [(axis, end) for axis in range(3) for end in (0, -1)]


class _Rim(NamedTuple):
    """The clusters that touch a tile's faces, numbered from 1."""

    pores: int
    sizes: NDArray[np.int64]
    faces: list[NDArray[np.uint32]]


def _rim_of(block: Voxels, tile: Tile) -> _Rim:
    labels = label_clusters(block)
    faces = [np.moveaxis(labels, axis, 0)[end] for axis, end in _FACES]
    on_faces = np.union1d(np.concatenate(faces, axis=None), [0])
    sizes = np.bincount(labels[block], minlength=1)
    return _Rim(
        int(sizes.sum()), sizes[on_faces], [np.searchsorted(on_faces, face).astype(np.uint32) for face in faces]
    )


class _Clusters(NamedTuple):
    """The parts of clusters that touch a tile's faces."""

    pores: int
    sizes: NDArray[np.int64]
    touch: NDArray[np.bool_]
    """[axis, end, part]: whether its whole cluster touches that face of the volume."""


def percolating_fraction(volume: Volume, client: "Client | None" = None) -> float:
    """The share of the pore voxels that is in clusters which touch all six faces; 0 if there are none."""
    pores, sizes, touch = _merged_clusters(volume, client)
    return int(sizes[touch.all(axis=(0, 1))].sum()) / max(pores, 1)


def connected_porosity(volume: Volume, client: "Client | None" = None) -> NDArray[np.float64]:
    """Along each axis, the share of the volume that is in clusters which join its two faces."""
    _, sizes, touch = _merged_clusters(volume, client)
    return touch.all(axis=1) @ sizes / math.prod(volume.shape)


def _merged_clusters(volume: Volume, client: "Client | None") -> _Clusters:
    pores, count = 0, 0
    sizes, joins = [], [np.empty((2, 0), np.int64)]
    touching: list[list[NDArray[np.int64]]] = [[] for _ in _FACES]
    unmatched: dict[tuple[int, ...], NDArray[np.int64]] = {}
    for tile, rim in map_tiles(_rim_of, volume, tiles_of(volume, client, 18), name="clusters", client=client):
        for (axis, end), face, outer in zip(_FACES, rim.faces, touching, strict=True):
            clusters = np.where(face > 0, face.astype(np.int64) + count, -1)
            plane = tile.stop[axis] if end else tile.start[axis]
            key = (axis, *tile.start[:axis], plane, *tile.start[axis + 1 :])
            if plane in (0, volume.shape[axis]):
                outer.append(np.unique(clusters[face > 0]))
            elif key in unmatched:
                pairs = np.stack([clusters, unmatched.pop(key)]).reshape(2, -1)
                joins.append(np.unique(pairs[:, pairs.min(axis=0) >= 0], axis=1))
            else:
                unmatched[key] = clusters
        pores, count = pores + rim.pores, count + len(rim.sizes)
        sizes.append(rim.sizes)
    first, second = np.hstack(joins)
    graph = sparse.coo_array((np.ones(len(first), np.bool_), (first, second)), shape=(count, count))
    merged = sparse.csgraph.connected_components(graph, directed=False)[1]
    touch = np.array([np.isin(merged, merged[np.concatenate(outer)]) for outer in touching])
    return _Clusters(pores, np.concatenate(sizes), touch.reshape(3, 2, -1))


def two_point_cluster(voxels: Voxels, max_lag: int) -> Tally:
    labels, hits = label_clusters(voxels), np.zeros((3, max_lag + 1), np.int64)
    for axis in range(3):
        for plane in np.moveaxis(labels, axis, 2):
            count_same_cluster(plane.copy(), hits[axis])
    trials = pair_trials(voxels.shape, AXIS_STEPS, max_lag, wrap=False)
    return Tally(hits * (trials > 0), trials)
