"""The exact squared distance from each pore voxel to the nearest solid one.

Pores are narrow, so the search along y and z is by brute force on whole lines, and ends as soon as no line further off
could be nearer.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numba import int32, uint64
from numpy.typing import NDArray

from kernels.jit import lean_kernel, routine

FAR = 2**15
"""Stands for the distance to a solid that is nowhere."""

Squares = NDArray[np.int32]


@routine
def _along_line(voxels: NDArray[np.bool_], squares: Squares) -> None:
    distance = FAR
    for x in range(uint64(len(voxels))):
        distance = (distance + 1) * voxels[x]
        squares[x] = distance
    distance = FAR
    for back in range(uint64(len(voxels))):
        x = uint64(len(voxels) - 1) - back
        distance = min(distance + 1, squares[x])
        squares[x] = distance
    for x in range(uint64(len(voxels))):
        nearest = min(squares[x], int32(FAR))
        squares[x] = nearest * nearest


@routine
def _across_lines(squares: Squares, start: int, stride: int, position: int, count: int, best: Squares) -> None:
    """The lower envelope at one of `count` lines that lie `stride` apart in the flat `squares`."""
    largest = int32(0)
    for x in range(uint64(len(best))):
        best[x] = squares[uint64(start) + x]
        largest = max(largest, best[x])
    apart = 1
    while apart * apart < largest and apart <= max(position, count - 1 - position):
        # Past either end the line itself stands in, which changes nothing.
        before = uint64(start - apart * stride * (apart <= position))
        after = uint64(start + apart * stride * (position + apart < count))
        largest = int32(0)
        for x in range(uint64(len(best))):
            best[x] = min(best[x], int32(min(squares[before + x], squares[after + x]) + int32(apart * apart)))
            largest = max(largest, best[x])
        apart += 1


@lean_kernel
def _within_planes(block: NDArray[np.bool_], plane: Squares, squares: Squares) -> None:
    depth, height, width = block.shape
    for z in range(depth):
        for y in range(height):
            _along_line(block[z, y], plane[y * width : (y + 1) * width])
        for y in range(height):
            start = (z * height + y) * width
            _across_lines(plane, y * width, width, y, height, squares[start : start + width])


@lean_kernel
def _across_planes(squares: Squares, z: int, depth: int, plane: Squares) -> None:
    height, width = plane.shape
    for y in range(height):
        _across_lines(squares, (z * height + y) * width, height * width, z, depth, plane[y])


def distance_planes(block: NDArray[np.bool_], depths: Iterable[int]) -> Iterator[tuple[int, Squares]]:
    """The squared distances in the planes at these depths. Each plane is overwritten by the next."""
    squares, plane = np.empty(block.size, np.int32), np.empty(block.shape[1:], np.int32)
    _within_planes(np.require(block, requirements=["C", "W"]), plane.ravel(), squares)
    for z in depths:
        _across_planes(squares, z, len(block), plane)
        yield z, plane


def distance_histogram(block: NDArray[np.bool_], core: tuple[slice, slice, slice]) -> NDArray[np.int64]:
    """The number of the core's pore voxels at each squared distance, from 0, to the block's solid.

    `block[z, y, x]` is true for pore, and `core` slices it. The result is empty if the block has no solid.
    """
    hits = np.zeros(1, np.int64)
    if block.all():
        return hits[:0]
    for z, plane in distance_planes(block, range(len(block))[core[0]]):
        found = np.bincount(plane[core[1:]][block[z][core[1:]]], minlength=len(hits))
        found[: len(hits)] += hits
        hits = found
    return hits
