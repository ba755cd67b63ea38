"""Chords: the runs of pore voxels along an axis that have solid at both ends."""

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from sweep.tiling.mapping import sum_tiles
from sweep.tiling.tiles import Tile, plan_tiles
from sweep.volumes.volume import Volume, Voxels

if TYPE_CHECKING:
    from sweep.tiling.mapping import Client

_TILE_VOXELS = 2**25


def count_chords(block: Voxels, tile: Tile | None = None, *, axis: int) -> NDArray[np.int64]:
    """By length, up to the block's side."""
    side = block.shape[axis]
    counts = np.zeros(side + 1, np.int64)
    for plane in np.moveaxis(block, axis, 2):
        edges = np.flatnonzero(np.diff(plane, prepend=False, append=False)) % (side + 1)
        starts, stops = edges[::2], edges[1::2]
        counts += np.bincount((stops - starts)[(starts > 0) & (stops < side)], minlength=side + 1)
    return counts


def chord_shares(images: Sequence[Volume], client: "Client | None" = None) -> NDArray[np.float64]:
    """The share of the chords of each length, ending in 0; NaN if there is none.

    A long chord has fewer places to lie wholly inside an image, so each count is taken over its number of places.
    """
    counts, places = np.zeros((2, max(max(image.shape) for image in images) + 1))
    for image in images:
        for axis, side in enumerate(image.shape):
            if side > 2:
                # Tiles hold whole lines, so no chord is cut.
                across = 2 ** max(int(math.log2(_TILE_VOXELS / side)) // 2, 0)
                tiles = plan_tiles(image.shape, [side if other == axis else across for other in range(3)])
                work = functools.partial(count_chords, axis=axis)
                counts[: side + 1] += sum_tiles(work, image, tiles, name="chords", client=client)
                places[: side - 1] += math.prod(image.shape) // side * np.arange(side - 1, 0, -1)
    if not counts.any():
        return np.full(1, np.nan)
    frequencies = (counts / np.maximum(places, 1))[: np.flatnonzero(counts)[-1] + 2]
    return frequencies / frequencies.sum()
