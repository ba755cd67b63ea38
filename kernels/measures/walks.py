"""Random points of the pore space: their distance from the solid's surface, and random walks from them.

Voxel (z, y, x) fills the unit cube from that corner. The faces of a volume that is not periodic are mirrors, and a
mirror image of the solid is never nearer than the solid itself.
"""

import math

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from kernels.intrinsics import leading_zeros, popcount, trailing_zeros
from kernels.jit import inline, lean_kernel, routine
from kernels.measures.pairs import Words
from kernels.random import random_bits, unit_interval

CUBE_PASSAGE_TIME = 0.22485
"""The mean time to leave a cube from its centre, over the square of half its side, at unit diffusivity. It is the value
at the centre of the solution of ∇²t = −1 that is 0 on the faces."""

_ABSORBING_DISTANCE = 1e-5
"""In voxels: a walker this near the solid has met it. It is a choice, with no recorded fit or derivation."""

Points = NDArray[np.float64]


@lean_kernel
def scatter_points(pores: Words, ranks: NDArray[np.int64], points: Points) -> None:
    """Add to each of `points[point, axis]`, in place, the corner of the pore voxel whose rank is `ranks[point]`.

    `pores[z, y, word]` is from `pack_planes`. Its set voxels are ranked from 0 in C order, and `ranks` must be sorted.
    """
    passed, placed = 0, 0
    for z in range(pores.shape[0]):
        for y in range(pores.shape[1]):
            for word in range(pores.shape[2]):
                count = popcount(pores[z, y, word])
                while placed < len(ranks) and ranks[placed] < passed + count:
                    bits = pores[z, y, word]
                    for _ in range(ranks[placed] - passed):
                        bits &= bits - uint64(1)
                    points[placed, 0] += z
                    points[placed, 1] += y
                    points[placed, 2] += 64 * word + trailing_zeros(bits)
                    placed += 1
                passed += count


@inline
def _first_solid_from(line: Words, x: int) -> float:
    bits, word = line[x >> 6] >> uint64(x & 63) << uint64(x & 63), x >> 6
    while not bits:
        word += 1
        if word == len(line):
            return math.inf
        bits = line[word]
    return 64.0 * word + trailing_zeros(bits)


@inline
def _last_solid_up_to(line: Words, x: int) -> float:
    bits, word = line[x >> 6] << uint64(63 - (x & 63)) >> uint64(63 - (x & 63)), x >> 6
    while not bits:
        word -= 1
        if word < 0:
            return -math.inf
        bits = line[word]
    return 64.0 * word + 63 - leading_zeros(bits)


@routine
def _gap_along_line(line: Words, width: int, periodic: bool, x: float) -> float:
    column = min(int64(x), width - 1)
    after, before = _first_solid_from(line, column), _last_solid_up_to(line, column)
    if periodic and after == math.inf:
        after = _first_solid_from(line, 0) + width
    if periodic and before == -math.inf:
        before = _last_solid_up_to(line, width - 1) - width
    return max(0.0, min(after - x, x - before - 1))


@inline
def _nth_nearest_layer(position: float, order: int) -> tuple[int, float]:
    """The layers of voxels by their distance from a position, and that distance."""
    own = int64(position)
    upward = (order & 1) == (position - own >= 0.5)
    layer = own + ((order + 1) >> 1) * (1 if upward else -1)
    return layer, max(0.0, layer - position, position - layer - 1)


@inline
def _combine(first: float, second: float, euclidean: bool) -> float:
    return math.sqrt(first * first + second * second) if euclidean else max(first, second)


@routine
def _distance_to_solid(
    solids: Words, width: int, periodic: bool, euclidean: bool, point: tuple[float, float, float]
) -> float:
    """The radius of the largest ball of pore around a point; or else half the side of the largest cube."""
    depth, height, _ = solids.shape
    best = math.inf
    for z_order in range(2 * depth + 1):
        z, z_gap = _nth_nearest_layer(point[0], z_order)
        if z_gap >= best:
            break
        if not 0 <= z < depth:
            if not periodic:
                continue
            z %= depth
        for y_order in range(2 * height + 1):
            y, y_gap = _nth_nearest_layer(point[1], y_order)
            across = _combine(z_gap, y_gap, euclidean)
            if across >= best:
                break
            if not 0 <= y < height:
                if not periodic:
                    continue
                y %= height
            best = min(best, _combine(across, _gap_along_line(solids[z, y], width, periodic, point[2]), euclidean))
    return best


@lean_kernel
def surface_distances(solids: Words, width: int, periodic: bool, points: Points, distances: Points) -> None:
    """Fill `distances[point]` with the distance, in voxels, from each of `points[point, axis]` to the solid.

    `solids[z, y, word]` is the solid from `pack_planes`, of a volume `width` voxels wide that wraps if `periodic`.
    """
    for index in range(len(points)):
        point = points[index, 0], points[index, 1], points[index, 2]
        distances[index] = _distance_to_solid(solids, width, periodic, np.bool_(True), point)


@inline
def _fold(position: float, side: int, periodic: bool) -> float:
    if 0 <= position < side:
        return position
    if periodic:
        return position % side
    return side - abs(position % (2 * side) - side)


@inline
def _leave_cube(face_shares: Points, stream: int, draw: int) -> tuple[float, float, float]:
    """Where a walker from the centre first meets the surface of the cube from −1 to 1."""
    uniform, low, high = unit_interval(random_bits(stream, draw)), 0, len(face_shares) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if face_shares[middle] < uniform else (low, middle)
    bits, patches = int64(random_bits(stream, draw + 1) >> uint64(1)), int64(math.sqrt(len(face_shares)))
    first = (low // patches + ((bits & 0xFFFFF) + 0.5) / 2**20) / patches * 2 - 1
    second = (low % patches + ((bits >> 20 & 0xFFFFF) + 0.5) / 2**20) / patches * 2 - 1
    face = (bits >> 40) % 6
    normal = 1.0 if face & 1 else -1.0
    if face < 2:
        return normal, first, second
    return (first, normal, second) if face < 4 else (first, second, normal)


@lean_kernel
def survival_times(
    solids: Words, width: int, periodic: bool, points: Points, face_shares: Points, stream: np.uint64, times: Points
) -> None:
    """Fill `times[point]` with the time that a walker from each of `points[point, axis]` takes to meet the solid.

    Times are in voxels², at unit diffusivity, and the walks follow from the random `stream`. `solids`, `width` and
    `periodic` are as for `surface_distances`. `face_shares[patch]` is the cumulative probability of leaving a cube
    through the n × n square patches of a face, flat and ending in 1.
    """
    depth, height, _ = solids.shape
    draw = 0
    for walker in range(len(points)):
        point, time = (points[walker, 0], points[walker, 1], points[walker, 2]), 0.0
        while True:
            half_side = _distance_to_solid(solids, width, periodic, np.bool_(False), point)
            if half_side < _ABSORBING_DISTANCE:
                break
            time += CUBE_PASSAGE_TIME * half_side * half_side
            dz, dy, dx = _leave_cube(face_shares, stream, draw)
            draw += 2
            point = (
                _fold(point[0] + half_side * dz, depth, periodic),
                _fold(point[1] + half_side * dy, height, periodic),
                _fold(point[2] + half_side * dx, width, periodic),
            )
        times[walker] = time
