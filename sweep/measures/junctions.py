"""Where phases meet: the squares of 2×2 labels, and the lines along which three phases touch."""

import functools
import itertools
import math

import numpy as np
from numpy.typing import NDArray

from sweep.measures.pattern_tables import SPHERE_SHARES
from sweep.volumes.volume import Labels

_Corner = tuple[int, ...]


def count_squares(block: Labels, core: tuple[int, ...], phases: int, spacing: int = 1) -> NDArray[np.int64]:
    """[the axis that the plane lies across, code] of the squares that begin in the block's first `core` voxels.

    A code has the labels as digits to the base `phases`, the first row's first lowest.
    """
    counts = np.zeros((3, phases**4), np.int64)
    for across in range(3):
        planes = np.moveaxis(block, across, 0)[: core[across]]
        rows, columns = (max(0, min(core[axis], block.shape[axis] - spacing)) for axis in range(3) if axis != across)
        pairs = planes[:, :, :columns] + np.uint8(phases) * planes[:, :, spacing : spacing + columns]
        codes = pairs[:, :rows] + np.uint16(phases**2) * pairs[:, spacing : spacing + rows]
        counts[across] = np.bincount(codes.ravel(), minlength=phases**4)
    return counts


def square_labels(phases: int) -> NDArray[np.int64]:
    """[code, row, column]"""
    return (np.arange(phases**4)[:, None] // phases ** np.arange(4) % phases).reshape(-1, 2, 2)


@functools.cache
def square_classes(phases: int, oriented: bool) -> NDArray[np.int64]:
    """A number from 0 that squares share if they count as one, by the rules of `plane_classes`."""
    squares = square_labels(phases)
    sides = (squares,) if oriented else (squares, squares[:, ::-1])
    images = [np.rot90(side, turns, (1, 2)) for side in sides for turns in range(0, 4, 2 if oriented else 1)]
    return np.unique(
        np.min([image.reshape(-1, 4) @ phases ** np.arange(4) for image in images], 0), return_inverse=True
    )[1]


@functools.cache
def _triangles(dimensions: int) -> list[tuple[tuple[_Corner, ...], float]]:
    """Those between the corners of a cell, each with the length that it stands for if it holds three phases.

    A line's length per volume is twice its crossings per area, averaged over the planes' directions. The triangles of
    one direction tile its planes, and one that holds three phases is crossed once.
    """
    corners = [corner for corner in itertools.product((0, 1), repeat=3) if dimensions == 3 or not corner[0]]
    by_normal: dict[_Corner, list[tuple[_Corner, ...]]] = {}
    for triangle in itertools.combinations(corners, 3):
        product = np.cross(*np.subtract(triangle[1:], triangle[0]))
        by_normal.setdefault(max(tuple(product), tuple(-product)), []).append(triangle)
    weighted = []
    for normal, triangles in by_normal.items():
        order = int(np.abs(normal).sum())
        share = SPHERE_SHARES[order] if dimensions == 3 else 1.0
        # A triangle's area is √order / 2. Of two that are a step apart, the first stands for both.
        own = [each for each in triangles if not np.min(each, axis=0).any()]
        weighted += [(each, 2 * share / (len(own) * math.sqrt(order) / 2)) for each in own]
    return weighted


def triple_line_length(masks: NDArray[np.uint8]) -> tuple[float, int]:
    """In the cells between the voxels, and their number. `masks` has the bit of each voxel's phase set, or none."""
    dimensions = 2 if len(masks) == 1 else 3
    cells = [max(1, side - 1) for side in masks.shape]

    def at(corner: _Corner) -> NDArray[np.uint8]:
        return masks[tuple(slice(first, first + count) for first, count in zip(corner, cells, strict=True))]

    length = 0.0
    for (first, second, third), weight in _triangles(dimensions):
        length += weight * np.count_nonzero(np.bitwise_count(at(first) | at(second) | at(third)) == 3)
    return length, math.prod(cells)
