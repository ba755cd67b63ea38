"""Pores or labels as bits. Labels take a plane of bits for each binary digit."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

LABEL_DIGITS = 3


def packed(voxels: np.ndarray, axis: int | None = None) -> NDArray[np.uint8]:
    """Like `np.packbits`. Labels gain a first axis for their digits."""
    if voxels.dtype == bool:
        return np.packbits(voxels, axis)
    return np.stack([np.packbits(voxels & 1 << digit, axis) for digit in range(LABEL_DIGITS)])


def labels_from(digits: Sequence[NDArray[np.uint8]]) -> NDArray[np.uint8]:
    return np.asarray(digits[0] | digits[1] << 1 | digits[2] << 2, np.uint8)


def unpacked(bits: NDArray[np.uint8], shape: Sequence[int]) -> np.ndarray:
    """What `packed` was given without an axis."""
    flat = np.unpackbits(bits, axis=-1, count=math.prod(shape))
    return (flat.view(np.bool_) if bits.ndim == 1 else labels_from(list(flat))).reshape(shape)
