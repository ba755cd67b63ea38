"""Synthetic materials without grains, made by other means than the models of `auto`, for want of real scans."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from sweep.volumes.volume import Voxels


def _cell_distances(side: int, cell: float, seed: int) -> np.ndarray:
    """[rank, z, y, x]: to the three nearest of random seeds that keep 0.6 cells apart."""
    rng, seeds = np.random.default_rng(seed), np.empty((0, 3))
    while len(seeds) < (side / cell) ** 3:
        point = rng.random(3) * side
        apart = (seeds - point + side / 2) % side - side / 2
        if (np.linalg.norm(apart, axis=1) > 0.6 * cell).all():
            seeds = np.vstack([seeds, point])
    points = np.indices((side,) * 3).reshape(3, -1).T
    return KDTree(seeds, boxsize=side).query(points, 3)[0].T.reshape(3, side, side, side)


def _highest(field: np.ndarray, share: float) -> Voxels:
    return field > np.quantile(field, 1 - share)


def open_foam(side: int = 144, cell: float = 26.0, porosity: float = 0.88) -> Voxels:
    """Round struts along the edges of Voronoi cells."""
    nearest, _, third = _cell_distances(side, cell, 1)
    return _highest(ndimage.distance_transform_edt(third - nearest > 1) + 1e-3 * (third - nearest), porosity)


def window_foam(side: int = 144, cell: float = 24.0, porosity: float = 0.75) -> Voxels:
    """Voronoi walls, through which round bubbles have broken where they meet."""
    nearest, second, _ = _cell_distances(side, cell, 2)
    return _highest(np.maximum(0.5 * (second - nearest), 0.56 * cell - nearest), porosity)


def felt(side: int = 144, radius: float = 2.8, porosity: float = 0.82) -> Voxels:
    """Wavy fibres that lie mostly across z."""
    rng, off_axes = np.random.default_rng(3), np.ones((side,) * 3, bool)
    for _ in range(round(-np.log(porosity) * side**2 / (np.pi * radius**2))):
        turns = rng.normal(size=(2 * side, 3)).cumsum(axis=0) * 0.02
        steps = (rng.normal(size=3) + turns) * (0.3, 1, 1)
        path = rng.random(3) * side + (0.5 * steps / np.linalg.norm(steps, axis=1, keepdims=True)).cumsum(axis=0)
        off_axes[tuple((path.astype(int) % side).T)] = False
    return ndimage.distance_transform_edt(off_axes) > radius


def moulds(side: int = 144, radius: float = 5.0, porosity: float = 0.42) -> Voxels:
    """Round pores of many sizes, which overlap at random."""
    rng, pores = np.random.default_rng(4), np.zeros((side,) * 3, bool)
    offsets = np.indices((round(4 * radius) + 1,) * 3).reshape(3, -1) - round(2 * radius)
    while pores.mean() < porosity:
        for centre in rng.integers(side, size=(20, 3, 1)):
            ball = offsets[:, np.linalg.norm(offsets, axis=0) < radius * rng.uniform(0.5, 1.5)]
            pores[tuple((ball + centre) % side)] = True
    return pores
