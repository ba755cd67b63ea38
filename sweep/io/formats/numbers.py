"""Voxels as numbers between white space."""

import math
import re

import numpy as np

from sweep.errors import InputError
from sweep.volumes.limits import check_memory
from sweep.volumes.wording import dimensions

_PIECE = 2**22
LONGEST_NUMBER = 32
"""The bytes that a voxel takes at most, as text or in any other form."""


def parse_numbers(text: str) -> np.ndarray:
    """Numbers between white space. Small whole ones take a byte each."""
    check_memory(8 * len(text))
    parts: list[np.ndarray] = [np.empty(0, np.uint8)]
    start = 0
    while start < len(text):
        gap = re.compile(r"\s|$").search(text, start + _PIECE)
        end = gap.end() if gap else len(text)
        try:
            numbers = np.array(text[start:end].split(), np.float64)
        except ValueError as error:
            raise InputError(f"expected only numbers, but found {str(error).partition(': ')[2][:40]}") from None
        small = numbers.clip(0, 255).astype(np.uint8) if np.isfinite(numbers).all() else numbers
        parts.append(small if np.array_equal(small, numbers) else numbers)
        start = end
    return np.concatenate(parts)


def as_type(numbers: np.ndarray, dtype: np.dtype | str | None) -> np.ndarray:
    """The numbers in the type that a header or the user states, which must be able to hold them."""
    if dtype is None:
        return numbers
    with np.errstate(all="ignore"):
        typed = numbers.astype(np.dtype(dtype).newbyteorder("="))
    if typed.dtype.kind != "f" and not np.array_equal(typed, numbers):
        raise InputError(f"it holds numbers that are not of the type {typed.dtype.name}")
    return typed


def text_array(content: bytes, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """The voxels that a header describes."""
    numbers = parse_numbers(content.decode("latin-1").replace(",", " "))
    if numbers.size != math.prod(shape):
        raise InputError(
            f"the header describes {dimensions(shape)} voxels, but there are {numbers.size:,} numbers: the data is "
            "truncated or the header is wrong"
        )
    return as_type(numbers, dtype).reshape(shape)
