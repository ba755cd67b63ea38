"""Telling by its look whether a picture holds exact labels, where the file does not say."""

import numpy as np

_MOST_PIXELS = 2**18
_MOST_DRAWN_COLOURS = 16
_FEWEST_BLURRED_VALUES = 9
_RAMPS = 0.4


def _some_rows(pixels: np.ndarray) -> np.ndarray:
    return pixels[:: 1 + pixels.shape[0] * pixels.shape[1] // _MOST_PIXELS]


def _counts(pixels: np.ndarray) -> np.ndarray:
    """How often each colour of (y, x, channel) pixels occurs, commonest first."""
    colours = np.ascontiguousarray(pixels).view(f"V{pixels.shape[2] * pixels.itemsize}")
    return np.sort(np.unique(colours, return_counts=True)[1])[::-1]


def looks_drawn(pixels: np.ndarray) -> bool:
    """A few colours cover most of it. The commonest is left out, as it may be the blank around a photograph."""
    counts = _counts(_some_rows(pixels))[1:]
    return bool(2 * counts[:_MOST_DRAWN_COLOURS].sum() >= counts.sum())


def looks_blurred(pixels: np.ndarray) -> bool:
    """Labels change in single steps. Lossy compression makes many new values, which change from pixel to pixel."""
    pixels = _some_rows(pixels)
    steps = (pixels[:, 1:] != pixels[:, :-1]).any(axis=-1)
    ramps = np.count_nonzero(steps[:, 1:] & steps[:, :-1])
    return bool(ramps > _RAMPS * np.count_nonzero(steps) and len(_counts(pixels)) >= _FEWEST_BLURRED_VALUES)
