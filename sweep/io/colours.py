"""Pixels in colour. They are records of red, green and blue, so that a picture keeps its shape."""

import numpy as np

from sweep.errors import InputError
from sweep.volumes.wording import setting

CHANNELS = ("red", "green", "blue")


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


def grey_of(colours: np.ndarray) -> np.ndarray:
    if not _is_grey(colours):
        raise InputError(f"it is in colour, so {setting('pore')} must name a colour, such as #0000ff")
    return colours["red"]


def values_of(pixels: np.ndarray, colour: bool | None = None) -> np.ndarray:
    """One value for each pixel of a (y, x) or (y, x, channel) picture: colours or greys, or, with None, as it looks."""
    if pixels.dtype == bool:
        # A 1-bit picture says black and white, not pore and solid.
        pixels = pixels.astype(np.uint8) * np.uint8(255 if colour else 1)
    pixels = np.atleast_3d(pixels)
    others = pixels[..., 3 if pixels.shape[2] >= 3 else 1 :]
    if (others != others[:1, :1]).any():
        raise InputError("it has transparent parts or a second channel; save it without them")
    if pixels.shape[2] < 3 and not colour:
        return pixels[..., 0]
    colours = as_colours(pixels)
    return colours if colour or (colour is None and not _is_grey(colours)) else grey_of(colours)
