"""The pore voxels in every cell, and exact tallies of those counts."""

from collections.abc import Iterator, Sequence

import numpy as np

from kernels.jit import lean_kernel

_HALF = np.uint64(32)
_LOW_HALF = np.uint64(2**32 - 1)


def pore_count_planes(
    block: np.ndarray, cell: Sequence[int], positions: Sequence[int], stride: int
) -> Iterator[np.ndarray]:
    """For each position along z in turn, a new array [y, x] of the number of pore voxels in the cells there.

    `block[z, y, x]` is true for pore. `cell` is a cell's shape and `positions` their number on each axis, which are
    `stride` voxels apart.
    """
    depth, height, width = cell
    block = block[tuple(slice((count - 1) * stride + side) for count, side in zip(positions, cell, strict=True))]
    along_z = np.zeros(block.shape[1:], np.uint32)
    # A table of the sums over every rectangle that has a corner at the origin.
    table = np.zeros((block.shape[1] + 1, block.shape[2] + 1), np.uint32)
    for z, plane in enumerate(block):
        along_z += plane
        corner = z + 1 - depth
        if corner >= 0:
            if corner % stride == 0:
                _accumulate(along_z, table)
                bands = table[height::stride] - table[:-height:stride]
                yield bands[:, width::stride] - bands[:, :-width:stride]
            along_z -= block[corner]


@lean_kernel
def _accumulate(values: np.ndarray, table: np.ndarray) -> None:
    """Entries may wrap around: their differences are still exact."""
    for y in range(values.shape[0]):
        along_x = 0
        for x in range(values.shape[1]):
            along_x += values[y, x]
            table[y + 1, x + 1] = table[y, x + 1] + along_x


def tally_cells(counts: np.ndarray, outcomes: np.ndarray, voxels: int, histogram: np.ndarray) -> list[int]:
    """Add cells to `histogram[porosity bin, outcome]` in place; return the sums of count, count² and count³.

    `counts` and `outcomes`, of one shape, hold each cell's pore voxels, out of `voxels`, and its column of the
    histogram. The bins divide 0 to 1 evenly. Each holds its lower edge, and the last also the upper.
    """
    sums = _tally(counts.ravel(), outcomes.ravel(), voxels, histogram)
    return [sums[0], sums[1] + (sums[2] << 32), sums[3] + (sums[4] << 32) + (sums[5] << 64)]


@lean_kernel
def _tally(counts: np.ndarray, outcomes: np.ndarray, voxels: int, histogram: np.ndarray) -> tuple[np.uint64, ...]:
    """The higher powers would overflow, so they are summed in digits of 32 bits."""
    bins = len(histogram)
    total = squares_low = squares_high = cubes_low = cubes_middle = cubes_high = np.uint64(0)
    for cell in range(len(counts)):
        histogram[min(counts[cell] * bins // voxels, bins - 1), outcomes[cell]] += 1
        count = np.uint64(counts[cell])
        low, high = count * count & _LOW_HALF, count * count >> _HALF
        total += count
        squares_low += low
        squares_high += high
        cubes_low += low * count & _LOW_HALF
        cubes_middle += (low * count >> _HALF) + (high * count & _LOW_HALF)
        cubes_high += high * count >> _HALF
    return total, squares_low, squares_high, cubes_low, cubes_middle, cubes_high
