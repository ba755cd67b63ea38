"""One PNG, BMP, JPEG or PBM/PGM/PPM picture."""

import re
import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from sweep.errors import InputError
from sweep.io import microscopes
from sweep.io.colours import values_of
from sweep.io.formats.scan import Request, Scan
from sweep.volumes.limits import check_memory

_FORMATS = ("PNG", "BMP", "TIFF", "JPEG", "PPM")
_LOSSY = ("JPEG", "MPO")


def _pixels(path: Path, colour: bool) -> tuple[np.ndarray, list[int] | None, str | None]:
    """With the palette, if they are indices into one, and the format."""
    with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
        try:
            with Image.open(path, formats=_FORMATS) as picture:
                picture.verify()
        except Image.DecompressionBombError:
            raise InputError("it has too many pixels for this format; save it as TIFF") from None
        with Image.open(path, formats=_FORMATS) as picture:
            check_memory(8 * picture.width * picture.height)
            # A camera's further frames are previews.
            if getattr(picture, "n_frames", 1) > 1 and picture.format not in _LOSSY:
                raise InputError("it has several frames; save them as slices or as one TIFF")
            if picture.format in _LOSSY:
                ImageOps.exif_transpose(picture, in_place=True)
            shown = picture.convert("RGB") if picture.mode == "CMYK" or (colour and picture.mode == "P") else picture
            return np.asarray(shown), shown.getpalette() if shown.mode == "P" else None, picture.format


def _as_stored(path: Path, pixels: np.ndarray) -> np.ndarray:
    """Pillow stretches a PGM to the full range of its type, which would change its labels."""
    with path.open("rb") as file:
        words = re.sub(rb"#[^\r\n]*", b"", file.read(4096)).split()
    if words[0] not in (b"P2", b"P5"):
        return pixels
    largest = int(words[3])
    full, dtype = (255, np.uint8) if largest < 256 else (65535, np.uint16)
    return np.rint(pixels * (largest / full)).astype(dtype)


def read(path: Path, request: Request) -> Scan:
    pixels, palette, kind = _pixels(path, request.colour)
    remark = "0 is black, as viewers show it" if kind == "PPM" and pixels.dtype == bool else ""
    meaning: object = pixels.dtype.str
    if palette is None:
        values = values_of(_as_stored(path, pixels) if kind == "PPM" else pixels, request.colour or None)
    # Encoders order a palette of greys as they like, slice by slice, so there it is the grey that counts.
    elif np.ptp((colours := np.array(palette, np.uint8).reshape(-1, 3))[np.unique(pixels)], axis=1).any():
        values, meaning, remark = pixels, colours.tobytes(), "values are indices into a colour palette"
    else:
        values = colours[:, 0][pixels]
    scan = Scan(values, remark=remark, lossy=kind in _LOSSY, meaning=None if request.colour else meaning)
    shape = values.shape[0], values.shape[1]
    return scan.with_micrograph(microscopes.from_beside(path, shape) or microscopes.from_inside(path, shape))
