"""Pushing overlapping spheres apart in a periodic box."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from kernels.packing.spheres import list_pairs, push_apart

_ROOM_FOR_PAIRS = 1.2
"""Times those that evenly scattered spheres have. With more, the search is done twice."""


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
        push_apart(centres, radii, box, pairs_within(centres, box, cutoff), rounds_per_search)
    centres %= box


def pairs_within(centres: NDArray[np.float64], box: NDArray[np.float64], cutoff: float) -> NDArray[np.int64]:
    """[pair, 2], sorted by the later sphere and then the earlier. Bins are quicker here than a k-d tree."""
    inside, along = centres % box, np.maximum(1, box // cutoff).astype(np.int64)
    bins = np.ravel_multi_index(tuple((inside / box * along).astype(np.int64).T), along.tolist(), mode="clip")
    starts = np.append(0, np.bincount(bins, minlength=along.prod()).cumsum())
    search = inside, box, float(cutoff), np.argsort(bins, kind="stable"), starts, _around(*along.tolist()), bins
    share_within = min(1.0, 4 / 3 * math.pi * cutoff**3 / float(box.prod()), math.pi * cutoff**2 / box[1] / box[2])
    pairs = np.empty((round(_ROOM_FOR_PAIRS * share_within * len(centres) ** 2 / 2), 2), np.int64)
    if (count := list_pairs(*search, pairs)) > len(pairs):
        list_pairs(*search, pairs := np.empty((count, 2), np.int64))
    return pairs[:count]


@functools.lru_cache(maxsize=4)
def _around(depth: int, height: int, width: int) -> NDArray[np.int64]:
    """[bin, neighbour]. Along a side of one or two bins, none comes twice."""
    z, y, x = ((np.arange(side)[:, None] + [0, 1, -1][:side]) % side for side in (depth, height, width))
    rows = z[:, None, :, None] * height + y[None, :, None, :]
    return (rows[:, :, None, :, :, None] * width + x[:, None, None, :]).reshape(depth * height * width, -1)
