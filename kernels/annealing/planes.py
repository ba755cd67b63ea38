"""Copies of the periodic volume in which the 5×5 patch around a voxel, on one plane and at one spacing, is one word.

Along each axis the voxels are reordered so that those one spacing apart are neighbours. They fall into cycles, and each
cycle is padded with two voxels from its other end. With a side of 8 and a spacing of 2:

    4 6 | 0 2 4 6 | 0 2      5 7 | 1 3 5 7 | 1 3

A plane is then cut into strips of 8 rows, a new one every 4 rows, and a strip holds a byte for each column. Any five
rows lie within one strip, so a patch is five bits of five bytes in a row:

    byte    0 1 2 3 4 5 6 7
    bit 0   . . . . . . . .
        1   p p p p p . . .
        2   p p p p p . . .
        3   p p V p p . . .
        4   p p p p p . . .
        5   p p p p p . . .
        6   . . . . . . . .
        7   . . . . . . . .
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from kernels.annealing.lattice import Bytes, Triple, aligned_zeros, gather_bits, toggle
from kernels.annealing.methods import compiled_methods
from kernels.intrinsics import load_word, prefetch

PLANE_AXES = ((1, 2), (0, 2), (0, 1))
"""The axes along the rows' and the columns' numbers, for the planes across z, y and x."""

_PAD = 2
_STRIP_STEP = 4
_COPY = np.dtype(
    [
        (name, np.int64)
        for name in ("row_axis", "column_axis", "row_cycle", "column_cycle", "strip_bits", "spacing_index")
    ]
)


@compiled_methods
class Planes(NamedTuple):
    bits: Bytes
    offsets: NDArray[np.int64]
    """[axis, coordinate, copy]. The three of a voxel add up to the place of the first bit of its patch."""
    copies: NDArray
    ranks: NDArray[np.int64]
    """[spacing, axis, coordinate]: how far along its cycle a coordinate is."""

    def patch_place(self, voxel: Triple, copy: int) -> int:
        z, y, x, at = uint64(voxel[0]), uint64(voxel[1]), uint64(voxel[2]), uint64(copy)
        return self.offsets[0, z, at] + self.offsets[1, y, at] + self.offsets[2, x, at]

    def patch(self, voxel: Triple, copy: int) -> int:
        """Bit 8 column + row; the bits outside the patch are not cleared."""
        place = self.patch_place(voxel, copy)
        return load_word(self.bits, place >> 3) >> uint64(place & 7)

    def fetch_patch(self, voxel: Triple, copy: int) -> None:
        byte = self.patch_place(voxel, copy) >> 3
        prefetch(self.bits, byte)
        prefetch(self.bits, byte + 7)

    def fetch_twin(self, voxel: Triple, copy: int) -> None:
        """The voxel's byte in the other strip that holds it."""
        place, strip_bits = self.patch_place(voxel, copy), self.copies[copy].strip_bits
        prefetch(self.bits, (place + (strip_bits if (place & 7) + _PAD >= _STRIP_STEP else -strip_bits) >> 3) + _PAD)

    def flip_everywhere(self, voxel: Triple) -> None:
        """In both strips that hold the voxel, and in those that hold its repeats in the padding."""
        for index in range(len(self.copies)):
            copy, corner = self.copies[index], self.patch_place(voxel, index)
            row_rank = self.ranks[copy.spacing_index, copy.row_axis, voxel[copy.row_axis]]
            column_rank = self.ranks[copy.spacing_index, copy.column_axis, voxel[copy.column_axis]]
            # From the first repeat on, in steps of a cycle, to the end of the padding.
            down = -copy.row_cycle * (row_rank >= copy.row_cycle - _PAD)
            while row_rank + down < copy.row_cycle + _PAD:
                row = (corner & 7) + _PAD + down
                line = (corner & ~7) + (row >> 2) * copy.strip_bits + (row & 3) + 8 * _PAD
                along = -copy.column_cycle * (column_rank >= copy.column_cycle - _PAD)
                while column_rank + along < copy.column_cycle + _PAD:
                    toggle(self.bits, line + 8 * along, True)
                    toggle(self.bits, line + 8 * along - copy.strip_bits + _STRIP_STEP, True)
                    along += copy.column_cycle
                down += copy.row_cycle


class _Order(NamedTuple):
    """One axis, reordered for one spacing."""

    sources: NDArray[np.int64]
    """The coordinate at each padded position."""
    corners: NDArray[np.int64]
    """For each coordinate, the position at which its patch begins."""
    cycle: int

    @classmethod
    def of(cls, side: int, spacing: int) -> "_Order":
        cycles = math.gcd(side, spacing)
        cycle = side // cycles
        sources = (np.arange(cycles)[:, None] + spacing * np.arange(-_PAD, cycle + _PAD)) % side
        corners = np.empty(side, np.int64)
        corners[sources[:, _PAD:-_PAD]] = np.arange(sources.size).reshape(sources.shape)[:, :cycle]
        return cls(sources.ravel(), corners, cycle)


def _strip_count(rows: _Order) -> int:
    """With a spare one in front, so that every row is in two."""
    return len(rows.sources) // _STRIP_STEP + 2


def _fill_strips(voxels: Bytes, across: int, rows: _Order, columns: _Order, out: Bytes) -> None:
    """`out` is [layer, strip, column], flat."""
    row_axis = PLANE_AXES[across][0]
    positions = np.arange(-_STRIP_STEP, _STRIP_STEP * _strip_count(rows)).reshape(-1, _STRIP_STEP)
    halves = np.moveaxis(gather_bits(voxels, row_axis, rows.sources.take(positions, mode="clip")), across, 0)
    strips = halves[:, 1:] * np.uint8(1 << _STRIP_STEP)
    strips += halves[:, :-1]
    strips.take(columns.sources, axis=2, out=out.reshape(*strips.shape[:2], -1), mode="clip")


def pack_planes(voxels: NDArray[np.bool_], origin: Triple, copies: Sequence[tuple[int, int]]) -> Planes:
    """Each copy is a spacing, below half of every side of the plane, and the axis that the plane lies across.

    `origin` is the coordinates of the first of `voxels`, which may be only as much of the volume as the moves can see.
    """
    extent = max(origin) + max(voxels.shape)
    spacings = sorted({spacing for spacing, _ in copies})
    orders = {spacing: [_Order.of(side, spacing) for side in voxels.shape] for spacing in spacings}
    in_plane = [[orders[spacing][axis] for axis in PLANE_AXES[across]] for spacing, across in copies]
    sizes = [
        voxels.shape[across] * _strip_count(rows) * len(columns.sources)
        for (_, across), (rows, columns) in zip(copies, in_plane, strict=True)
    ]
    planes = Planes(
        bits=aligned_zeros(sum(sizes) + 8, np.uint8),
        offsets=np.zeros((3, extent, len(copies)), np.int64),
        copies=np.zeros(len(copies), _COPY),
        ranks=np.zeros((len(spacings), 3, extent), np.int64),
    )
    for ranks, spacing in zip(planes.ranks, spacings, strict=True):
        for axis, order in enumerate(orders[spacing]):
            ranks[axis, : len(order.corners)] = order.corners % (order.cycle + 2 * _PAD)
    for index, ((spacing, across), (rows, columns)) in enumerate(zip(copies, in_plane, strict=True)):
        start, layers, strip_bits = sum(sizes[:index]), voxels.shape[across], 8 * len(columns.sources)
        _fill_strips(voxels.view(np.uint8), across, rows, columns, planes.bits[start : start + sizes[index]])
        (row_axis, column_axis), offsets = PLANE_AXES[across], planes.offsets[..., index]
        strips, bits = np.divmod(rows.corners, _STRIP_STEP)
        offsets[across, :layers] = 8 * (start + sizes[index] // layers * np.arange(layers))
        offsets[row_axis, : len(strips)] = (1 + strips) * strip_bits + bits
        offsets[column_axis, : len(columns.corners)] = 8 * columns.corners
        planes.copies[index] = row_axis, column_axis, rows.cycle, columns.cycle, strip_bits, spacings.index(spacing)
    for axis, first in enumerate(origin):
        planes.offsets[axis] = np.roll(planes.offsets[axis], first, axis=0)
        planes.ranks[:, axis] = np.roll(planes.ranks[:, axis], first, axis=1)
    return planes
