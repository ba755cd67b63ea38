"""Periodic packs of spheres, and the pore space between them. In a volume one voxel deep they are discs."""

import math

import numpy as np
from numba import float32, int32, uint16, uint64
from numpy.typing import NDArray

from kernels.jit import inline, lean_kernel
from kernels.random import random_bits, unit_interval

LEVELS = 2**16
_LARGEST_GAP = 0.9
"""How far beyond a sphere its gap is drawn, in mean radii. The widest holes of a dense pack are narrower. It is a
choice, with no recorded fit or derivation."""


@inline
def _shortest(offset: float, side: float) -> float:
    """In a periodic box. Few pairs straddle its faces, and only they pay for a division."""
    return offset if abs(offset) < 0.49 * side else offset - side * np.rint(offset / side)


@lean_kernel
def list_pairs(
    centres: NDArray[np.float64],
    box: NDArray[np.float64],
    cutoff: float,
    members: NDArray[np.int64],
    starts: NDArray[np.int64],
    around: NDArray[np.int64],
    bins: NDArray[np.int64],
    pairs: NDArray[np.int64],
) -> int:
    """Counts the pairs of `centres` within `cutoff`. Those that fit go into `pairs`, by their later and earlier number.

    `bins` [sphere] are at least `cutoff` wide. The spheres of a bin are `members` from its `starts` on, in their order,
    and `around[bin]` are the bins that touch it, itself included.
    """
    count = 0
    for second in range(len(centres)):
        earliest = count
        for near in range(around.shape[1]):
            other = uint64(around[bins[second], near])
            for member in range(uint64(starts[other]), uint64(starts[other + uint64(1)])):
                first = members[member]
                if first >= second:
                    break
                squared = 0.0
                for axis in range(3):
                    apart = _shortest(centres[uint64(first), axis] - centres[second, axis], box[axis])
                    squared += apart * apart
                if squared <= cutoff * cutoff:
                    place, count = count, count + 1
                    if count <= len(pairs):
                        while place > earliest and pairs[place - 1, 0] > first:
                            pairs[place, 0], place = pairs[place - 1, 0], place - 1
                        pairs[place, 0], pairs[count - 1, 1] = first, second
    return count


@lean_kernel
def push_apart(
    centres: NDArray[np.float64],
    radii: NDArray[np.float64],
    box: NDArray[np.float64],
    pairs: NDArray[np.int64],
    rounds: int,
) -> None:
    """Move each overlapping pair apart, the smaller sphere more, `rounds` times over.

    `centres[sphere, axis]` are moved in place, and may leave the periodic box, whose sides are `box[axis]`. Spheres
    have `radii[sphere]`, and `pairs[pair, 2]` numbers those that may touch.
    """
    for _ in range(rounds):
        for pair in range(len(pairs)):
            first, second = uint64(pairs[pair, 0]), uint64(pairs[pair, 1])
            dz = centres[first, 0] - centres[second, 0]
            dy = centres[first, 1] - centres[second, 1]
            dx = centres[first, 2] - centres[second, 2]
            apart = _shortest(dz, box[0]), _shortest(dy, box[1]), _shortest(dx, box[2])
            squared = apart[0] * apart[0] + apart[1] * apart[1] + apart[2] * apart[2]
            contact = radii[first] + radii[second]
            if 0 < squared < contact * contact:
                push = (contact / math.sqrt(squared) - 1) / contact
                for axis in range(3):
                    centres[first, axis] += push * radii[second] * apart[axis]
                    centres[second, axis] -= push * radii[first] * apart[axis]


@lean_kernel
def draw_gaps(
    gaps: NDArray[np.uint16], centres: NDArray[np.float64], radii: NDArray[np.float64], mean_radius: float
) -> None:
    """Lower `gaps[2, z, y, x]` in place to the distances from the two nearest spheres' surfaces, the nearest first.

    `centres[sphere, axis]`, `radii[sphere]` and `mean_radius` are in voxels. The gaps are in `LEVELS` steps, from a
    mean radius inside a sphere to `_LARGEST_GAP` outside, and must start at the highest.
    """
    _, depth, height, width = gaps.shape
    per_voxel = (LEVELS - 1) / ((1 + _LARGEST_GAP) * mean_radius)
    for sphere in range(len(radii)):
        centre_z, centre_y, centre_x = centres[sphere, 0], centres[sphere, 1], centres[sphere, 2]
        extent = radii[sphere] + _LARGEST_GAP * mean_radius
        at_centre, slope = float32((mean_radius - radii[sphere]) * per_voxel), float32(per_voxel)
        extent_z = extent if depth > 1 else 0.0
        for z in range(math.ceil(centre_z - extent_z), math.floor(centre_z + extent_z) + 1):
            for y in range(math.ceil(centre_y - extent), math.floor(centre_y + extent) + 1):
                across = (z - centre_z) * (z - centre_z) + (y - centre_y) * (y - centre_y)
                if across >= extent * extent:
                    continue
                layer, line = z % depth, y % height
                first, second = gaps[0, layer, line], gaps[1, layer, line]
                half_chord = math.sqrt(extent * extent - across)
                x, stop = math.ceil(centre_x - half_chord), math.floor(centre_x + half_chord) + 1
                while x < stop:
                    column = x % width
                    length = min(stop - x, width - column)
                    first_dx = float32(x - centre_x)
                    for offset in range(length):
                        dx = first_dx + float32(int32(offset))
                        level = int32(at_centre + slope * math.sqrt(float32(across) + dx * dx))
                        gap, at = uint16(min(max(level, 0), LEVELS - 1)), uint64(column + offset)
                        second[at] = min(second[at], max(first[at], gap))
                        first[at] = min(first[at], gap)
                    x += length


@lean_kernel
def flatten_faces(first: NDArray[np.uint16], second: NDArray[np.uint16], flatness: float) -> None:
    """Narrow the `first` gap, in place, by `flatness` times its lead over the `second`.

    Both are flat, with an entry a voxel, from `draw_gaps`. Midway between two grains the gap stays.
    """
    for index in range(len(first)):
        lead = float32(second[index]) - float32(first[index])
        first[index] = min(max(int32(float32(first[index]) - float32(flatness) * lead), 0), LEVELS - 1)


@lean_kernel
def open_widest(
    voxels: NDArray[np.bool_], gaps: NDArray[np.uint16], histogram: NDArray[np.int64], pores: int, stream: np.uint64
) -> None:
    """Overwrite `voxels` so that the `pores` with the widest `gaps` are true. Both are flat, and of one length.

    Ties are broken by the random `stream`. `histogram` is scratch space of `LEVELS` zeros.
    """
    for index in range(len(gaps)):
        histogram[gaps[index]] += 1
    threshold = LEVELS - 1
    while histogram[threshold] < pores:
        pores -= histogram[threshold]
        threshold -= 1
    tied = histogram[threshold]
    for index in range(len(gaps)):
        voxels[index] = gaps[index] > threshold
        if gaps[index] == threshold:
            chosen = unit_interval(random_bits(stream, index)) * tied < pores
            voxels[index] = chosen
            pores -= chosen
            tied -= 1
