"""Pairs and windows along a lattice direction, 64 voxels to a word."""

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from kernels.intrinsics import popcount
from kernels.jit import lean_kernel

Words = NDArray[np.uint64]


def pack_planes(block: NDArray[np.bool_], spare_lines: int = 0, spare_bits: int = 0) -> Words:
    """`block[z, y, x]` as new words [z, y, word], the lowest bit first.

    At least `spare_bits` zeros follow each line, and `spare_lines` lines of zeros each plane.
    """
    depth, height, width = block.shape
    words = np.zeros((depth, height + spare_lines, -(-(width + spare_bits) // 64)), np.uint64)
    words.view(np.uint8)[:, :height, : -(-width // 8)] = np.packbits(block, axis=2, bitorder="little")
    return words


@lean_kernel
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
    flat = np.pad(packed.ravel(), plane_words + 1)
    in_core = np.zeros((1, *block.shape[1:]), np.bool_)
    in_core[0, core[1], core[2]] = True
    mask = pack_planes(in_core, 0, line_words * 64 - block.shape[2])[0, core[1]]
    survivors = np.empty(mask.size, np.uint64)
    hits = np.zeros((len(steps), max_lag + 1), np.int64)
    for z in range(depth)[core[0]]:
        firsts = (packed[z, core[1]] & mask).ravel()
        start = 1 + (z + 1) * plane_words + core[1].start * line_words
        for row, (dz, dy, dx) in zip(hits, steps, strict=True):
            rooms = (depth - z, *block.shape[1:])
            lags = min(room for room, moves in zip(rooms, (dz, dy, dx), strict=True) if moves)
            step = (dz * plane_words + dy * line_words) * 64 + dx
            _count_plane(firsts, survivors, flat, start, step, unbroken, row[:lags])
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
