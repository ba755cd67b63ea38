"""Pixels in colour, and whether they look like exact labels.

Colours are records of red, green and blue, so that a picture keeps its shape.
"""

import numpy as np

from sweep.errors import InputError
from sweep.io.rims import WHOLE, Box
from sweep.volumes.wording import setting

CHANNELS = ("red", "green", "blue")

_MOST_PIXELS = 2**18
_MOST_DRAWN_COLOURS = 16
_FEWEST_BLURRED_VALUES = 9
_RAMPS = 0.4


def is_colour(dtype: np.dtype) -> bool:
    return dtype.names == CHANNELS


def as_colours(pixels: np.ndarray) -> np.ndarray:
    """From an array whose last axis holds a grey, or red, green and blue; either may be followed by an alpha."""
    colours = np.empty(pixels.shape[:-1], [(name, pixels.dtype) for name in CHANNELS])
    for index, name in enumerate(CHANNELS):
        colours[name] = pixels[..., index if pixels.shape[-1] >= 3 else 0]
    return colours


def bytes_of(colours: np.ndarray) -> np.ndarray:
    """Red, green and blue from 0 to 255, along a new last axis."""
    channels = np.stack([colours[name] for name in CHANNELS], axis=-1)
    if channels.dtype.kind == "f":
        return np.rint(channels.clip(0, 1) * 255).astype(np.uint8)
    return (channels >> 8 if channels.dtype.itemsize == 2 else channels).astype(np.uint8)


def _is_grey(colours: np.ndarray) -> bool:
    return bool((colours["red"] == colours["green"]).all() and (colours["red"] == colours["blue"]).all())


def _check_grey(colours: np.ndarray) -> None:
    if not _is_grey(colours):
        raise InputError(f"it is in colour, so {setting('pore')} must name a colour, such as #0000ff")


def grey_of(colours: np.ndarray) -> np.ndarray:
    _check_grey(colours)
    return colours["red"]


def values_of(pixels: np.ndarray, colour: bool | None = None, box: Box = WHOLE) -> np.ndarray:
    """One value for each (y, x, channel) pixel, grey or RGB: colours or greys, or, with None, as it looks in `box`."""
    if pixels.dtype == bool:
        # A 1-bit picture says black and white, not pore and solid.
        pixels = pixels.astype(np.uint8) * np.uint8(255 if colour else 1)
    if pixels.shape[2] == 1 and not colour:
        return pixels[..., 0]
    colours = as_colours(pixels)
    if colour or (colour is None and not _is_grey(colours[box])):
        return colours
    _check_grey(colours[box])
    return colours["red"]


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
