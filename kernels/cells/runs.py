"""A block as runs of pore voxels along its last axis, and the contacts between them.

The block's axes are called layer, row and length here. A line is one row of one layer, numbered in C order.
"""

from typing import NamedTuple

import numpy as np

from kernels.intrinsics import trailing_zeros
from kernels.jit import inline, lean_kernel, routine

# Unsigned, which spares Numba a test for a negative index at every use.
INDEX = np.uint32
PAIR = np.dtype([("one", INDEX), ("other", INDEX)])
_ONE = np.uint64(1)


class Runs(NamedTuple):
    """Each `first_...` array holds, for every line and one more, where its entries begin."""

    rows: int
    length: int
    first_run: np.ndarray
    bounds: np.ndarray
    """Start and stop of run 0, of run 1, and so on."""
    anchor: np.ndarray
    """The first run of the row before that a run touches; itself if there is none."""
    first_join: np.ndarray
    joins: np.ndarray
    """The other contacts with the row before."""
    first_link: np.ndarray
    links: np.ndarray
    """Contacts with the layer before, but for those that merely repeat a contact of the two runs' anchors."""


def find_runs(block: np.ndarray) -> Runs:
    """The runs and contacts of `block[layer, row, length]`, true for pore, which may have any memory layout."""
    layers, rows, length = block.shape
    first_run, first_join, first_link = np.zeros((3, layers * rows + 1), INDEX)
    # Room for the worst case is free: pages that are never written take no memory.
    bounds = np.empty(layers * rows * (length + 1), INDEX)
    _trace_bounds(_pack_lines(block), first_run, bounds)
    count = int(first_run[-1])
    # Two lines have fewer contacts than runs.
    joins, links = np.empty((2, 2 * count), PAIR)
    runs = Runs(rows, length, first_run, bounds, np.arange(count, dtype=INDEX), first_join, joins, first_link, links)
    _connect(runs)
    return runs


def _pack_lines(block: np.ndarray) -> np.ndarray:
    """Each line as 64-bit words, lowest bit first, ending in at least one clear bit."""
    layers, rows, length = block.shape
    packed = np.zeros((layers, rows, 8 * (length // 64 + 1)), np.uint8)
    for row in range(rows):
        # Gathered first in the order in which it is stored, a row is transposed within the cache.
        lines = np.ascontiguousarray(block[:, row].copy(order="K"))
        packed[:, row, : (length + 7) // 8] = np.packbits(lines, axis=1, bitorder="little")
    return packed.view("<u8").reshape(layers * rows, -1)


@lean_kernel
def _trace_bounds(words: np.ndarray, first_run: np.ndarray, bounds: np.ndarray) -> None:
    found = 0
    for line in range(words.shape[0]):
        carry = np.uint64(0)
        for index in range(words.shape[1]):
            word = words[line, index]
            changes = word ^ (word << _ONE | carry)
            carry = word >> np.uint64(63)
            while changes:
                bounds[found] = 64 * index + trailing_zeros(changes)
                found += 1
                changes &= changes - _ONE
        first_run[line + 1] = found // 2


@inline
def _touch(bounds: np.ndarray, run: int, other: int) -> bool:
    return (bounds[2 * run] < bounds[2 * other + 1]) & (bounds[2 * other] < bounds[2 * run + 1])


@routine
def list_contacts(runs: Runs, line: int, other_line: int, pairs: np.ndarray, count: int) -> int:
    """Append the pairs of touching runs of two adjacent lines to the first `count` pairs. Returns the new count."""
    run, other = np.int64(runs.first_run[line]), np.int64(runs.first_run[other_line])
    while run < runs.first_run[line + 1] and other < runs.first_run[other_line + 1]:
        pairs[count].one, pairs[count].other = run, other
        count += _touch(runs.bounds, run, other)
        ends_first = runs.bounds[2 * run + 1] < runs.bounds[2 * other + 1]
        run += ends_first
        other += not ends_first
    return count


@lean_kernel
def _connect(runs: Runs) -> None:
    anchor, joins, links = runs.anchor, runs.joins, runs.links
    for line in range(len(runs.first_run) - 1):
        kept = np.int64(runs.first_join[line])
        if line % runs.rows:
            for index in range(kept, list_contacts(runs, line, line - 1, joins, kept)):
                if anchor[joins[index].one] == joins[index].one:
                    anchor[joins[index].one] = joins[index].other
                else:
                    joins[kept] = joins[index]
                    kept += 1
        runs.first_join[line + 1] = kept

        kept = np.int64(runs.first_link[line])
        if line >= runs.rows:
            for index in range(kept, list_contacts(runs, line, line - runs.rows, links, kept)):
                run, other = links[index].one, links[index].other
                if anchor[run] == run or anchor[other] == other or not _touch(runs.bounds, anchor[run], anchor[other]):
                    links[kept] = links[index]
                    kept += 1
        runs.first_link[line + 1] = kept
