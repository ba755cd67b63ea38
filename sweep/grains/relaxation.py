"""Pushing overlapping spheres apart in a periodic box."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from kernels.packing.spheres import push_apart


def relax(
    centres: NDArray[np.float64],
    radii: NDArray[np.float64],
    box: NDArray[np.float64],
    cutoff: float,
    searches: int,
    rounds_per_search: int,
) -> None:
    """Move `centres` in place. Each search finds anew the pairs whose centres are within `cutoff`."""
    for _ in range(searches):
        inside = np.minimum(centres % box, np.nextafter(box, 0))
        pairs = cKDTree(inside, boxsize=box).query_pairs(cutoff, output_type="ndarray").astype(np.int64)
        push_apart(centres, radii, box, pairs[np.argsort(pairs[:, 1] * len(radii) + pairs[:, 0])], rounds_per_search)
    centres %= box
