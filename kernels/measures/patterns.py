"""The histogram of 2×2×2 patterns."""

import numpy as np
from numba import uint8, uint64
from numpy.typing import NDArray

from kernels.jit import lean_kernel


@lean_kernel
def _count(
    block: NDArray[np.uint8], codes: NDArray[np.uint8], words: NDArray[np.uint64], hits: NDArray[np.int64]
) -> None:
    depth, height, width = block.shape
    for z in range(depth - 1):
        for y in range(height - 1):
            a, b, c, d = block[z, y], block[z, y + 1], block[z + 1, y], block[z + 1, y + 1]
            for x in range(uint64(width - 1)):
                right = x + uint64(1)
                codes[x] = uint8(a[x] | b[x] << 2 | c[x] << 4 | d[x] << 6) | uint8(
                    a[right] << 1 | b[right] << 3 | c[right] << 5 | d[right] << 7
                )
            # Most of a rock is solid, so eight solid blocks are passed over at once.
            for index in range(len(words)):
                if words[index]:
                    for x in range(uint64(8 * index), uint64(8 * index + 8)):
                        hits[codes[x]] += 1


def count_patterns(block: NDArray[np.bool_]) -> NDArray[np.int64]:
    """[pattern]: how many 2×2×2 cubes wholly inside `block[z, y, x]`, true for pore, have each of the 256 patterns.

    Bit 4 dz + 2 dy + dx of a pattern is set for pore.
    """
    words = np.zeros(-(-block.shape[2] // 8), np.uint64)
    hits = np.zeros(256, np.int64)
    _count(np.require(block, requirements=["C", "W"]).view(np.uint8), words.view(np.uint8), words, hits)
    hits[0] = np.prod(np.subtract(block.shape, 1)) - hits[1:].sum()
    return hits
