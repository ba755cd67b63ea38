"""The squared distance from each voxel of a periodic volume to the nearest solid one."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numba import int16, int64, uint8, uint64
from numpy.typing import NDArray

from kernels.annealing.lattice import Triple, wrap
from kernels.annealing.methods import compiled_methods
from kernels.intrinsics import exceeds, load, prefetch, ramp, shuffle, view
from kernels.jit import lean_kernel

LARGEST_RADIUS = 100
"""So that three squared offsets add up within 16 bits."""

SPARE = 8
"""Entries after the last voxel, for a vector that is loaded there."""

_FULL_BYTE = 255


@compiled_methods
class DistanceMap(NamedTuple):
    """Its values are zero in the solid, and never above the last shell."""

    near: NDArray[np.uint8]
    """Flat, and capped at a full byte. Each step reads this at random, so the less cache it takes, the better."""
    far: NDArray[np.int16]
    """The values of the voxels whose byte is full. Its other entries mean nothing."""
    shape: Triple
    offsets: NDArray[np.int16]
    """(dz, dy, dx) to every voxel up to the last shell, nearest first."""
    strides: NDArray[np.int64]
    """The same as steps in `near`, which hold where they do not wrap."""
    shell_starts: NDArray[np.int64]
    """The first offset with at least each squared length."""

    def index_of(self, z: int, y: int, x: int) -> int:
        depth, height, width = self.shape
        return uint64((wrap(z, depth) * height + wrap(y, height)) * width + wrap(x, width))

    def squared(self, index: int) -> int:
        near = int64(self.near[index])
        return near if near < _FULL_BYTE else int64(self.far[index])

    def set_squared(self, index: int, squared: int) -> None:
        self.near[index] = min(squared, _FULL_BYTE)
        if squared >= _FULL_BYTE:
            self.far[index] = squared

    def may_exceed(self, start: int, bounds: Any) -> int:
        """A bit for each of the `SPARE` voxels from `start` on that is above its bound, or whose byte is full."""
        near, zeros = load(self.near, start, SPARE), ramp(uint8, SPARE, 0)
        widened = view(shuffle(near, zeros, (0, 8, 1, 9, 2, 10, 3, 11, 4, 12, 5, 13, 6, 14, 7, 15)), int16)
        return exceeds(widened, min(bounds, _FULL_BYTE - 1))

    def fetch_around(self, z: int, y: int, x: int) -> None:
        _, height, width = self.shape
        for dz in range(-2, 3):
            for dy in range(-2, 3):
                # The 5×5 lines around the voxel, less the corners, hold most Voronoi cells.
                if abs(dz * dy) < 4:
                    prefetch(self.near, ((z + dz) * height + y + dy) * width + x)

    def nearest_solid(self, z: int, y: int, x: int, at_least: int) -> int:
        depth, height, width = self.shape
        last_shell = len(self.shell_starts) - 1
        room = min(y, height - 1 - y, x, width - 1 - x, min(z, depth - 1 - z) if depth > 1 else width) + 1
        unwrapped = uint64(self.shell_starts[uint64(min(room * room, last_shell))])
        entry, index = uint64(self.shell_starts[uint64(at_least)]), (z * height + y) * width + x
        while entry < unwrapped and self.near[uint64(index + self.strides[entry])] != 0:
            entry += uint64(1)
        while entry < uint64(len(self.offsets)):
            dz, dy, dx = int64(self.offsets[entry, 0]), int64(self.offsets[entry, 1]), int64(self.offsets[entry, 2])
            if self.near[self.index_of(z + dz, y + dy, x + dx)] == 0:
                return dz * dz + dy * dy + dx * dx
            entry += uint64(1)
        return last_shell

    def between(self, first: Triple, second: Triple) -> int:
        """The squared distance of two voxels, the short way round."""
        dz, dy, dx = abs(first[0] - second[0]), abs(first[1] - second[1]), abs(first[2] - second[2])
        dz, dy, dx = min(dz, self.shape[0] - dz), min(dy, self.shape[1] - dy), min(dx, self.shape[2] - dx)
        return dz * dz + dy * dy + dx * dx


@functools.lru_cache(maxsize=4)
def _shells(shape: Triple, radius: int) -> tuple[NDArray[np.int16], NDArray[np.int64], NDArray[np.int64]]:
    spans = [np.arange(-min(radius, (side - 1) // 2), min(radius, side // 2) + 1, dtype=np.int16) for side in shape]
    offsets = np.stack(np.meshgrid(*spans, indexing="ij"), axis=-1).reshape(-1, 3)
    lengths = (offsets**2).sum(axis=1, dtype=np.int16)
    # Within a shell, the voxel's own line comes first: it is in the cache already.
    order = np.lexsort((-abs(offsets[:, 2]), lengths))[: np.count_nonzero(lengths <= radius**2)]
    strides = offsets[order] @ np.array([shape[1] * shape[2], shape[2], 1])
    return offsets[order], strides, np.searchsorted(lengths[order], np.arange(radius**2 + 1))


@lean_kernel
def _fill(distances: DistanceMap, histogram: NDArray[np.int64]) -> None:
    depth, height, width = distances.shape
    for z in range(depth):
        for y in range(height):
            squared = 0
            for x in range(width):
                index = distances.index_of(z, y, x)
                if distances.near[index]:
                    # A step along x shortens the distance by one at the most.
                    at_least = max(1, squared - 2 * int64(math.sqrt(squared)) - 1)
                    squared = distances.nearest_solid(z, y, x, at_least)
                    distances.set_squared(index, squared)
                    histogram[squared] += 1
                else:
                    squared = 0


def map_distances(voxels: NDArray[np.bool_], radius: int) -> tuple[DistanceMap, NDArray[np.int64]]:
    """The map of the periodic `voxels[z, y, x]`, true for pore, and its histogram.

    Distances are capped at `radius`, which is at most `LARGEST_RADIUS`. The histogram holds the number of pore voxels
    at each squared distance from 0 to `radius`².
    """
    depth, height, width = voxels.shape
    near, far = np.zeros(voxels.size + SPARE, np.uint8), np.zeros(voxels.size, np.int16)
    near[: voxels.size] = voxels.reshape(-1)
    distances = DistanceMap(near, far, (depth, height, width), *_shells((depth, height, width), radius))
    histogram = np.zeros(radius**2 + 1, np.int64)
    _fill(distances, histogram)
    return distances, histogram
