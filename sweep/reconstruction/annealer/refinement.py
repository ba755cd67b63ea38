"""Carries a periodic volume to a finer lattice.

Fine voxel p lies at p × coarse side / fine side, and is pore if an interpolant of the coarse voxels exceeds one half
there. A linear one shrinks small features and Catmull and Rom's cubic swells them, so it is the mean of the two. It
passes through every coarse voxel, which keeps a throat of one voxel open. Halfway across a flat wall it is exactly one
half, so each coarse voxel is first nudged by a hash of its place.
"""

import numpy as np
from numpy.typing import NDArray

from sweep.reconstruction.annealer.streams import hashed
from sweep.tiling.tiles import Tile, Triple
from sweep.volumes.volume import Voxels

_NUDGE = 0.3
"""The range of the nudges: enough to decide the near ties too, and too little to turn a coarse voxel over."""
_SLAB_VOXELS = 2**21
"""Refined at once, which bounds the memory for the interpolant."""


def coarse_tile(coarse_shape: Triple, fine_shape: Triple, start: Triple, stop: Triple) -> Tile:
    """The part of the coarse volume that the fine voxels from `start` to `stop` depend on."""
    spans = []
    for coarse, fine, first, last in zip(coarse_shape, fine_shape, start, stop, strict=True):
        low, high = first * coarse // fine, (last - 1) * coarse // fine + 1
        spans.append((low, high, low - 1, high + 2) if coarse != fine else (low, high, low, high))
    return Tile(*zip(*spans, strict=True))


def refine_region(
    block: Voxels, coarse_shape: Triple, fine_shape: Triple, start: Triple, stop: Triple, seed: int
) -> Voxels:
    """The fine voxels from `start` to `stop`, from the `block` of their `coarse_tile`. They are those of `refine`."""
    return interpolant(block, coarse_shape, fine_shape, start, stop, seed) > 0.5


def interpolant(
    block: Voxels, coarse_shape: Triple, fine_shape: Triple, start: Triple, stop: Triple, seed: int
) -> NDArray[np.float32]:
    tile = coarse_tile(coarse_shape, fine_shape, start, stop)
    field = block + _nudges(tile, coarse_shape, seed)
    for axis in (2, 1, 0):
        if coarse_shape[axis] != fine_shape[axis]:
            below, rest = np.divmod(np.arange(start[axis], stop[axis]) * coarse_shape[axis], fine_shape[axis])
            field = _interpolate(field, axis, below - tile.block_start[axis], rest / fine_shape[axis])
    return field


def refine(coarse: Voxels, fine_shape: Triple, seed: int) -> Voxels:
    """Curved walls move inwards by about 3 % of a coarse voxel, so whatever follows must mend the porosity."""
    fine = np.empty(fine_shape, np.bool_)
    depth, height, width = fine_shape
    layers = max(1, _SLAB_VOXELS // (height * width))
    for z in range(0, depth, layers):
        box = coarse.shape, fine_shape, (z, 0, 0), (min(z + layers, depth), height, width)
        fine[z : z + layers] = refine_region(coarse_tile(*box).cut(coarse), *box, seed)
    return fine


def _nudges(tile: Tile, shape: Triple, seed: int) -> NDArray[np.float32]:
    """From the SplitMix64 hash of each voxel's number in the whole volume."""
    spans = zip(tile.block_start, tile.block_stop, shape, strict=True)
    z, y, x = np.ix_(*(np.arange(first, last) % side for first, last, side in spans))
    bits = hashed((z * shape[1] + y) * shape[2] + x, np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
    return (bits.view(np.int64) >> 40).astype(np.float32) * np.float32(_NUDGE / 2**24)


def _interpolate(field: NDArray[np.float32], axis: int, below: NDArray, t: NDArray) -> NDArray[np.float32]:
    """At the share `t` of the way from each index `below` to the next."""
    u = 1 - t
    weights = -t * u * u / 4, u + t * u * (2 - 3 * t) / 4, t + t * u * (2 - 3 * u) / 4, -t * t * u / 4
    along_axis = (-1, *[1] * (2 - axis))
    total = np.float32(0)
    for offset, weight in enumerate(weights, start=-1):
        total = total + field.take(below + offset, axis) * weight.astype(np.float32).reshape(along_axis)
    return np.asarray(total)
