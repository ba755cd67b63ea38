"""The pore space as inscribed balls see it: local thickness, and drainage (Hazlett 1995; Hilpert & Miller 2001)."""

import math

import numpy as np
from numpy.typing import NDArray

from kernels.measures.balls import covering_radii, fitting_radii, invading_radii
from sweep.tiling.tiles import Tile
from sweep.volumes.volume import Voxels


def shares_by_radius(voxels: Voxels, tile: Tile | None = None, *, from_outside: bool) -> NDArray[np.float64]:
    """The share of the pore voxels by the largest ball that covers them. It ends in 0; NaN for one phase."""
    pores = np.count_nonzero(voxels)
    if pores in (0, voxels.size):
        return np.full(1, np.nan)
    radii = fitting_radii(voxels)
    if from_outside:
        radii = invading_radii(radii)
    length = int(radii.max()) + 2
    counts = np.sum([np.bincount(plane.ravel(), minlength=length) for plane in covering_radii(radii)], axis=0)
    return np.append(pores - counts[1:].sum(), counts[1:]) / pores


def median_radius(shares: NDArray[np.float64]) -> float:
    """Where a falling curve over the radii 0, 1, 2, ... passes one half."""
    if np.isnan(shares[0]):
        return math.nan
    after = int(np.argmax(shares < 0.5))
    return after - (0.5 - shares[after]) / (shares[after - 1] - shares[after])
