"""Where the grains of a periodic pack lie, for any part of it. Lengths are in mean radii.

The box is cut into bins, whose grains follow from the bin's number alone. Grains are pushed apart a tile of bins at a
time, together with the bins around the tile. So a part of the pack needs only its own tiles, and equals the whole.

Unless a constant says more, it is a choice, with no recorded fit or derivation.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.packing.facets import FACET_PAIRS, GRAIN
from sweep.grains.draws import Triple, bell_shaped, uniforms, unit
from sweep.grains.relaxation import relax

GRAINS_PER_VOLUME = 0.64 / (4 / 3 * math.pi)
"""Of unit spheres in random close packing, which fills 0.64 of space."""

_BIN_SIDE = 6.0
_TILE_BINS, _RIM_BINS = 6, 2
"""With a narrower rim, two tiles would disagree on the grains between them, and leave a more porous seam."""
LARGEST_UNTILED = (_TILE_BINS + 2 * _RIM_BINS) * _BIN_SIDE
_NEIGHBOUR_SEARCHES, _ROUNDS_PER_SEARCH = 3, 8
_CUTOFF_RADII = 1.3
"""The neighbour list looks this many mean radii beyond the largest radius."""
_DRIFT = 3.0
"""The farthest that a grain may leave its tile."""
_KEYS_PER_BIN = 256
_FACETS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0.58, 0.58, 0.58], [0.58, -0.58, -0.58]])
"""A cube with two pairs of corners cut off, in the grain's own frame. 0.58 is about 1/√3."""
_FACET_TILT = 0.15
"""The standard deviation that is added to each part of a facet's normal, so that no two grains are alike."""


class Deposit(NamedTuple):
    box: Triple
    spread: float
    """Radii run from 1 / (1 + spread) to 1 + spread times a middle one, each taking the same share of the volume."""
    compaction: float
    """Grains are pushed apart at this multiple of their size: above 1 the pack jams evenly, below it stays patchy."""
    seed: int

    @property
    def bins(self) -> NDArray[np.int64]:
        return np.maximum(1, np.rint(np.array(self.box) / _BIN_SIDE)).astype(np.int64)

    def grains_near(self, low: Sequence[float], high: Sequence[float]) -> NDArray:
        """The grains, periodic images included, whose centres lie between two corners."""
        along_axes = [self._tiles_between(axis, low[axis] - _DRIFT, high[axis] + _DRIFT) for axis in range(3)]

        @functools.cache
        def is_inside(tile: tuple[int, ...], axis: int, period: int) -> NDArray[np.bool_]:
            centres = _settled_tile(self, tile)["centre"][:, axis] + period * self.box[axis]
            return np.asarray((centres >= low[axis]) & (centres <= high[axis]))

        parts = []
        for choice in itertools.product(*along_axes):
            tile, periods = zip(*choice, strict=True)
            z, y, x = (is_inside(tile, axis, period) for axis, period in enumerate(periods))
            grains = select(_settled_tile(self, tile), z & y & x)
            grains["centre"] += np.multiply(periods, self.box)
            parts.append(grains.view(np.uint8))
        return np.concatenate(parts).view(GRAIN)

    def _tiles_between(self, axis: int, low: float, high: float) -> list[tuple[int, int]]:
        """Each tile's number, and the period in which it lies."""
        count = int(self.bins[axis])
        bins = range(math.floor(low / self.box[axis] * count), math.floor(high / self.box[axis] * count) + 1)
        return sorted({(number % count // _TILE_BINS if _is_tiled(count) else 0, number // count) for number in bins})


def select(grains: NDArray, wanted: NDArray[np.bool_]) -> NDArray:
    """As bytes, which NumPy copies many times quicker than records."""
    return grains.view(np.uint8).reshape(-1, GRAIN.itemsize)[wanted].reshape(-1).view(GRAIN)


def _is_tiled(bins: int) -> bool:
    return bins > _TILE_BINS + 2 * _RIM_BINS


def _radii(quantiles: NDArray[np.float64], spread: float) -> NDArray[np.float64]:
    ratio = 1 + spread
    mean_cube = 2 * ratio / (ratio * ratio + 1)
    return 1 / np.sqrt(1 / (ratio * ratio) + quantiles * (ratio * ratio - 1 / (ratio * ratio))) / cube_root(mean_cube)


def cube_root(value: float) -> float:
    # Rounded, as libraries differ in the last bit.
    return round(value ** (1 / 3), 9)


def _orient(grains: NDArray, draws: NDArray[np.float64]) -> None:
    normal = bell_shaped(draws)
    first = unit(normal[:, 0:3])
    second = unit(np.cross(first, normal[:, 3:6]))
    facets = unit(_FACETS + _FACET_TILT * normal[:, 6:].reshape(-1, FACET_PAIRS, 3))
    grains["short_axis"] = first
    frame = first, second, np.cross(first, second)
    grains["normals"] = sum(facets[:, :, [axis]] * frame[axis][:, None] for axis in range(3))


@functools.lru_cache(maxsize=32)
def _settled_tile(deposit: Deposit, tile: tuple[int, ...]) -> NDArray:
    bins = deposit.bins
    bin_side, rim = np.array(deposit.box) / bins, np.array([_RIM_BINS * _is_tiled(count) for count in bins], np.int64)
    start = np.array(tile) * _TILE_BINS
    window = np.where(rim, np.minimum(_TILE_BINS, bins - start) + 2 * rim, bins)
    places = np.indices(window.tolist()).reshape(3, -1).T
    numbers = np.ravel_multi_index(((places + start - rim) % bins).T, bins.tolist())
    counts = (GRAINS_PER_VOLUME * bin_side.prod() + uniforms(-1 - numbers, 1, deposit.seed)[:, 0]).astype(np.int64)
    counts = np.maximum(counts, 1)
    home = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(home)) - (np.cumsum(counts) - counts)[home]
    keys = numbers[home] * _KEYS_PER_BIN + rank
    draws = uniforms(keys, 5, deposit.seed)
    radii = _radii((rank + draws[:, 3]) / counts[home], deposit.spread)
    centres = (places[home] + draws[:, :3]) * bin_side
    cutoff = radii.max() + _CUTOFF_RADII * radii.mean()
    relax(centres, radii * deposit.compaction, window * bin_side, cutoff, _NEIGHBOUR_SEARCHES, _ROUNDS_PER_SEARCH)
    centres = np.clip(centres, rim * bin_side - _DRIFT, (window - rim) * bin_side + _DRIFT)

    own = ((places[home] >= rim) & (places[home] < window - rim)).all(axis=1)
    grains = np.zeros(np.count_nonzero(own), GRAIN)
    grains["centre"], grains["radius"] = centres[own] + (start - rim) * bin_side, radii[own]
    grains["durability"] = draws[own, 4]
    _orient(grains, uniforms(keys[own], 3 * (6 + 3 * FACET_PAIRS), deposit.seed + 1))
    return grains
