"""The histogram of the patterns of 3×3 pixels on the planes of a volume."""

import numpy as np
from numba import uint16, uint64
from numpy.typing import NDArray

from kernels.intrinsics import exceeds, load, popcount, trailing_zeros
from kernels.jit import lean_kernel

PLANE_PATTERNS = 512

_ALL_PORE = PLANE_PATTERNS - 1
_LANES = 32


@lean_kernel
def _encode(pixels: NDArray[np.uint8], down: int, along: int, codes: NDArray[np.uint16]) -> None:
    """The pattern that begins at each of the flat `pixels`, whose rows and columns are `down` and `along` apart."""
    a, b, c = pixels, pixels[along:], pixels[2 * along :]
    d, e, f = a[down:], b[down:], c[down:]
    g, h, i = d[down:], e[down:], f[down:]
    for at in range(uint64(len(codes))):
        upper, middle = a[at] | b[at] << 1 | c[at] << 2, d[at] | e[at] << 1 | f[at] << 2
        codes[at] = uint16(upper | middle << 3 | (g[at] | h[at] << 1 | i[at] << 2) << 6)


@lean_kernel
def _count(
    flat: NDArray[np.uint8],
    strides: tuple[int, int],
    steps: tuple[int, int],
    corners: tuple[int, int, int],
    codes: NDArray[np.uint16],
    hits: NDArray[np.int64],
) -> None:
    """All patterns but the solid one. Most of a rock is of one phase, which is passed over a vector at a time."""
    depth, height, width = corners
    for z in range(depth):
        _encode(flat[z * strides[0] :], steps[0], steps[1], codes[: (height - 1) * strides[1] + width])
        all_pore = 0
        for y in range(height):
            for x in range(0, width, _LANES):
                start, inside = y * strides[1] + x, uint64((1 << min(_LANES, width - x)) - 1)
                some = load(codes, start, _LANES)
                pores = exceeds(some, _ALL_PORE - 1) & inside
                all_pore += popcount(pores)
                mixed = exceeds(some, 0) & inside & ~pores
                while mixed:
                    hits[codes[uint64(start + trailing_zeros(mixed))]] += 1
                    mixed &= mixed - uint64(1)
        hits[_ALL_PORE] += all_pore


def count_plane_patterns(
    block: NDArray[np.bool_], core: tuple[int, ...], spacing: int, planes: int = 3
) -> NDArray[np.int64]:
    """Counts [the axis that the plane lies across, pattern], of 512 patterns whose bit 3 row + column is set for pore.

    It counts the windows, of pixels `spacing` apart, that lie wholly in `block[z, y, x]`, true for pore, and begin in
    its first `core[axis]` voxels along each axis. A plane's rows are numbered along the first of its two axes.
    With fewer `planes`, it counts only those across the first axes.
    """
    flat = np.require(block, requirements=["C", "W"]).view(np.uint8).ravel()
    strides = block.shape[1] * block.shape[2], block.shape[2], 1
    codes, hits = np.zeros(strides[0] + _LANES, np.uint16), np.zeros((planes, PLANE_PATTERNS), np.int64)
    for across, counts in enumerate(hits):
        corners = tuple(min(core[axis], block.shape[axis] - 2 * spacing * (axis != across)) for axis in range(3))
        if min(corners) > 0:
            steps = tuple(spacing * strides[axis] for axis in range(3) if axis != across)
            _count(flat, strides[:2], steps, corners, codes, counts)
            counts[0] = np.prod(corners) - counts.sum()
    return hits
