"""The pore space as inscribed balls see it: local thickness, and drainage (Hazlett 1995; Hilpert & Miller 2001)."""

import math

import numpy as np
from numpy.typing import NDArray

from kernels.measures.balls import covering_radii, fitting_radii, invading_radii
from sweep.tiling.tiles import Tile
from sweep.volumes.volume import Voxels

_ON_THE_WALL = 0.02
"""Of the level set: within about a fortieth of a voxel."""


def shares_by_radius(
    voxels: Voxels, tile: Tile | None = None, *, from_outside: bool, smooth: bool = False
) -> NDArray[np.float64]:
    """The share of the pore voxels by the largest ball that covers them. It ends in 0; NaN for one phase.

    Between `smooth` walls, the radii are in half voxels.
    """
    pores = np.count_nonzero(voxels)
    if pores in (0, voxels.size):
        return np.full(1, np.nan)
    radii = fitting_radii(_at_half_steps(voxels) if smooth else voxels)
    if from_outside:
        radii = invading_radii(radii)
    length, covering = int(radii.max()) + 2, covering_radii(radii)
    planes = covering[::2, ::2, ::2] if smooth else covering
    counts = np.sum([np.bincount(plane.ravel(), minlength=length) for plane in planes], axis=0)
    return np.append(pores - counts[1:].sum(), counts[1:]) / pores


def _at_half_steps(voxels: Voxels) -> Voxels:
    """The pore space at the voxels' centres, faces, edges and corners. What lies on the wall is not pore."""
    from sweep.transport.walls import level_set

    level = level_set(voxels)
    for axis in range(3):
        own = np.moveaxis(level, axis, 0)
        finer = own.repeat(2, axis=0)[:-1]
        finer[1::2] = (own[1:] + own[:-1]) / 2
        level = np.moveaxis(finer, 0, axis)
    points = np.ascontiguousarray(level > _ON_THE_WALL)
    points[::2, ::2, ::2] = voxels
    return points


def median_radius(shares: NDArray[np.float64]) -> float:
    """Where a falling curve over the radii 0, 1, 2, ... passes one half. NaN if even the smallest ball does not."""
    if np.isnan(shares[0]) or shares[1] < 0.5:
        return math.nan
    after = int(np.argmax(shares < 0.5))
    return after - (0.5 - shares[after]) / (shares[after - 1] - shares[after])
