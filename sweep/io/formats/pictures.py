"""One PNG or BMP picture."""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image

from sweep.errors import InputError
from sweep.io.formats.planes import grey_of
from sweep.io.formats.scan import Request, Scan

_FORMATS = ("PNG", "BMP", "TIFF")


def decode(path: Path) -> tuple[np.ndarray, object]:
    """The pixels' values, and what they mean, which the slices of one stack must share."""
    with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
        try:
            with Image.open(path, formats=_FORMATS) as picture:
                picture.verify()
        except Image.DecompressionBombError:
            raise InputError("it has too many pixels for a PNG or BMP; save it as TIFF") from None
        with Image.open(path, formats=_FORMATS) as picture:
            if getattr(picture, "n_frames", 1) > 1:
                raise InputError("it has several frames; save them as slices or as one TIFF")
            pixels, palette = np.asarray(picture), picture.getpalette() if picture.mode == "P" else None
    if palette is None:
        return grey_of(pixels), pixels.dtype.str
    colours = np.array(palette, np.uint8).reshape(-1, 3)
    # Encoders order a palette of greys as they like, slice by slice, so there it is the grey that counts.
    if np.ptp(colours[np.unique(pixels)], axis=1).any():
        return pixels, colours.tobytes()
    return colours[:, 0][pixels], colours.dtype.str


def read(path: Path, request: Request) -> Scan:
    pixels, meaning = decode(path)
    return Scan(pixels, remark="values are indices into a colour palette" if isinstance(meaning, bytes) else "")
