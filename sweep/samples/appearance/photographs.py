"""A small copy of an image as it was taken, made while it is open, so that no page needs to read its file again."""

import contextlib
import io
from collections.abc import Iterator
from contextvars import ContextVar

import numpy as np
from PIL import Image

from sweep.io.colours import bytes_of, is_colour
from sweep.volumes.view import View

SIDE = 480
"""Pixels along the longer edge, at most."""

_MOST = 3
_left: ContextVar[int] = ContextVar("photographs", default=0)


@contextlib.contextmanager
def keeping_photographs() -> Iterator[None]:
    """The first few images that are loaded meanwhile keep theirs."""
    token = _left.set(_MOST)
    try:
        yield
    finally:
        _left.reset(token)


def photograph_of(plane: View) -> bytes:
    """A JPEG. It is empty, and nothing is read, unless photographs are being kept."""
    if not _left.get():
        return b""
    _left.set(_left.get() - 1)
    across = slice(None, None, max(1, max(plane.shape) // (2 * SIDE)))
    values = plane.part([slice(None), across, across]).read()[0]
    image, file = Image.fromarray(bytes_of(values) if is_colour(values.dtype) else _greys(values)), io.BytesIO()
    image.thumbnail((SIDE, SIDE), Image.Resampling.LANCZOS)
    # Colour at half the resolution, as is usual, would wash the dye out of narrow pores.
    image.save(file, "jpeg", quality=88, subsampling=0)
    return file.getvalue()


def _greys(values: np.ndarray) -> np.ndarray:
    """Stretched, as a scanner's numbers seldom fill their range."""
    values = values.astype(float)
    known = values[np.isfinite(values)]
    low, high = np.quantile(known, [0.002, 0.998]) if known.size else (0, 1)
    if low == high:
        low, high = known.min(), known.max()
    return np.rint(255 * np.nan_to_num((values - low) / (high - low or 1)).clip(0, 1)).astype(np.uint8)
