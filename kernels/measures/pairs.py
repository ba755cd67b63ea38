"""Pairs and windows along a lattice direction, 64 voxels to a word."""

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from kernels.intrinsics import popcount
from kernels.jit import inline, lean_kernel

Words = NDArray[np.uint64]


def pack_planes(block: NDArray[np.bool_], spare_lines: int = 0, spare_bits: int = 0) -> Words:
    """`block[z, y, x]` as new words [z, y, word], the lowest bit first.

    At least `spare_bits` zeros follow each line, and `spare_lines` lines of zeros each plane.
    """
    depth, height, width = block.shape
    words = np.zeros((depth, height + spare_lines, -(-(width + spare_bits) // 64)), np.uint64)
    words.view(np.uint8)[:, :height, : -(-width // 8)] = np.packbits(block, axis=2, bitorder="little")
    return words


@inline
def _count_plane(
    firsts: Words, survivors: Words, block: Words, start: int, step: int, unbroken: bool, hits: NDArray[np.int64]
) -> None:
    """`firsts` lie from word `start` of the flat `block`, in which each lag is `step` bits further on."""
    source = firsts
    for lag in range(len(hits)):
        offset = start * 64 + lag * step
        seconds, shift = block[offset >> 6 :], uint64(offset & 63)
        count = 0
        for index in range(uint64(len(firsts))):
            partners = seconds[index] >> shift | seconds[index + uint64(1)] << uint64(1) << (uint64(63) - shift)
            both = source[index] & partners
            survivors[index] = both
            count += popcount(both)
        hits[lag] += count
        if unbroken:
            if count == 0:
                return
            source = survivors


@lean_kernel
def _count_planes(
    block: Words,
    mask: Words,
    starts: NDArray[np.int64],
    steps: NDArray[np.int64],
    lags: NDArray[np.int64],
    unbroken: bool,
    scratch: Words,
    hits: NDArray[np.int64],
) -> None:
    """The `mask` lies on each plane from its word of `starts`. `lags` [plane, step] is how many stay in the block."""
    firsts, survivors = scratch[0], scratch[1]
    for plane in range(len(starts)):
        for index in range(len(mask)):
            firsts[index] = block[starts[plane] + index] & mask[index]
        for row in range(len(steps)):
            _count_plane(firsts, survivors, block, starts[plane], steps[row], unbroken, hits[row, : lags[plane, row]])


def count_along(
    block: NDArray[np.bool_],
    core: tuple[slice, slice, slice],
    steps: tuple[tuple[int, int, int], ...],
    max_lag: int,
    unbroken: bool,
) -> NDArray[np.int64]:
    """[step, lag]: the set voxels of the core whose partner, `lag` steps on, is a set voxel of the block.

    `core` slices `block[z, y, x]`, and lags run from 0 to `max_lag`. Each of `steps` is (dz, dy, dx), and none goes
    back along z. With `unbroken`, all voxels between the two must be set too.
    """
    slants = any(dy for _, dy, _ in steps)
    packed = pack_planes(block, min(max_lag, block.shape[1]) * slants, min(max_lag, block.shape[2]))
    depth, lines, line_words = packed.shape
    plane_words = lines * line_words
    # A plane of zeros at either end takes the reads that leave the block.
    flat = np.zeros(packed.size + 2 * (plane_words + 1), np.uint64)
    flat[plane_words + 1 : -plane_words - 1] = packed.ravel()
    in_core = np.zeros((1, *block.shape[1:]), np.bool_)
    in_core[0, core[1], core[2]] = True
    mask = pack_planes(in_core, 0, line_words * 64 - block.shape[2])[0, core[1]]
    planes, moves = np.arange(depth)[core[0]], np.array(steps, np.int64)
    starts = 1 + (planes + 1) * plane_words + core[1].start * line_words
    rooms = np.array(block.shape) - planes[:, None, None] * [1, 0, 0]
    lags = np.where(moves != 0, rooms, max_lag + 1).min(axis=2)
    hits, scratch = np.zeros((len(steps), max_lag + 1), np.int64), np.empty((2, mask.size), np.uint64)
    _count_planes(
        flat, mask.ravel(), starts, moves @ [64 * plane_words, 64 * line_words, 1], lags, unbroken, scratch, hits
    )
    return hits


@lean_kernel
def count_same_cluster(labels: NDArray[np.uint32], hits: NDArray[np.int64]) -> None:
    """Add to `hits[lag]`, from lag 0, the pairs within a line of `labels[line, x]` that share a label other than 0."""
    for line in labels:
        for lag in range(min(len(hits), len(line))):
            partners, count = line[lag:], 0
            for index in range(uint64(len(partners))):
                count += (line[index] == partners[index]) & (line[index] != 0)
            hits[lag] += count
