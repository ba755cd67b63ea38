"""Steps that turn voxels into a smooth field whose zero is the wall. All arrays are C-ordered, on [z, y, x]."""

import numpy as np
from numba import float32
from numpy.typing import NDArray

from kernels.jit import inline, kernel, lean_kernel

Level = NDArray[np.float32]
"""Positive in the pores, and negative in the solid."""
Wraps = tuple[bool, bool, bool]


@inline
def index_within(index: int, side: int, wraps: bool) -> int:
    """The index itself or, if it lies beyond an end, the one that stands for it."""
    return index if 0 <= index < side else index % side if wraps else min(max(index, 0), side - 1)


@inline
def _binomial(first: float, second: float, middle: float, fourth: float, fifth: float) -> float:
    return (first + fifth) + float32(4) * (second + fourth) + float32(6) * middle


@kernel
def add_blurred(out: Level, gain: float, source: Level, wraps: Wraps) -> None:
    """Adds to `out` so many times `source`, blurred by the binomial filter whose standard deviation is one voxel."""
    depth, height, width = source.shape
    plane, row = np.empty((height, width), np.float32), np.empty(width + 4, np.float32)
    scale = np.float32(gain / 16**3)
    for z in range(depth):
        zs = [index_within(z + step, depth, wraps[0]) for step in range(-2, 3)]
        for y in range(height):
            a, b, c, d, e = source[zs[0], y], source[zs[1], y], source[z, y], source[zs[3], y], source[zs[4], y]
            for x in range(width):
                plane[y, x] = _binomial(a[x], b[x], c[x], d[x], e[x])
        for y in range(height):
            a, b = plane[index_within(y - 2, height, wraps[1])], plane[index_within(y - 1, height, wraps[1])]
            d, e = plane[index_within(y + 1, height, wraps[1])], plane[index_within(y + 2, height, wraps[1])]
            c, inner = plane[y], row[2:]
            for x in range(width):
                inner[x] = _binomial(a[x], b[x], c[x], d[x], e[x])
            for x in (-2, -1, width, width + 1):
                row[x + 2] = inner[index_within(x, width, wraps[2])]
            a, b, d, e, target = row, row[1:], row[3:], row[4:], out[z, y]
            for x in range(width):
                target[x] += scale * _binomial(a[x], b[x], inner[x], d[x], e[x])


@lean_kernel
def set_shortfall(out: Level, level: Level, pores: NDArray[np.bool_], margin: float) -> None:
    """Writes into `out` what `level` lacks to be `margin` in the `pores`, and minus that in the solid."""
    least, zero = np.float32(margin), np.float32(0)
    for site in range(out.size):
        own = level.flat[site]
        out.flat[site] = max(least - own, zero) if pores.flat[site] else min(-least - own, zero)


@lean_kernel
def set_signs(out: Level, level: Level, pores: NDArray[np.bool_], least: float, wraps: Wraps) -> None:
    """Writes `level` into `out`, at least `least` from zero and on the side that `pores` says.

    A feature one voxel thin is hardly seen in a blurred field, so it is given that voxel's width.
    """
    depth, height, width = level.shape
    for z in range(depth):
        zs = index_within(z - 1, depth, wraps[0]), index_within(z + 1, depth, wraps[0])
        for y in range(height):
            ys = index_within(y - 1, height, wraps[1]), index_within(y + 1, height, wraps[1])
            for x in range(width):
                xs = index_within(x - 1, width, wraps[2]), index_within(x + 1, width, wraps[2])
                own = pores[z, y, x]
                size = max(level[z, y, x] if own else -level[z, y, x], np.float32(least))
                if pores[zs[0], y, x] != own and pores[zs[1], y, x] != own:
                    size = max(size, abs(level[zs[0], y, x] + level[zs[1], y, x]) / np.float32(2))
                if pores[z, ys[0], x] != own and pores[z, ys[1], x] != own:
                    size = max(size, abs(level[z, ys[0], x] + level[z, ys[1], x]) / np.float32(2))
                if pores[z, y, xs[0]] != own and pores[z, y, xs[1]] != own:
                    size = max(size, abs(level[z, y, xs[0]] + level[z, y, xs[1]]) / np.float32(2))
                out[z, y, x] = size if own else -size
