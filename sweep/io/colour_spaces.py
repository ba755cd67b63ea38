"""From the colour space in which a picture is stored to sRGB, which the rest of the package assumes."""

import functools
import io
import re
from collections.abc import Sequence

import imagecodecs
import numpy as np
from PIL import ImageCms

from sweep.io.colours import looks_drawn

_SRGB_ROUNDING = 2
_CHANNELS = {b"RGB ": 3, b"CMYK": 4}


def _full(dtype: np.dtype) -> float:
    return 1 if dtype.kind == "f" else np.iinfo(dtype).max


def _like(fractions: np.ndarray, dtype: np.dtype) -> np.ndarray:
    scaled = fractions.clip(0, 1) * _full(dtype)
    return (scaled if dtype.kind == "f" else np.rint(scaled)).astype(dtype)


def _transformed(pixels: np.ndarray, profile: bytes, space: str, dtype: np.dtype) -> np.ndarray:
    srgb = imagecodecs.cms_profile("srgb")
    pixels = np.ascontiguousarray(pixels)
    return imagecodecs.cms_transform(
        pixels, profile, srgb, colorspace=space, planar=False, outcolorspace="rgb", outdtype=dtype
    )


def from_profile(pixels: np.ndarray, profile: bytes) -> np.ndarray:
    """From (y, x, channel) pixels in the RGB or CMYK that an ICC profile describes."""
    space = profile[16:20].decode().strip().lower()
    if pixels.dtype.str[1:] in ("u1", "u2"):
        return _transformed(pixels, profile, space, pixels.dtype)
    words = np.dtype(np.uint16)
    shown = _transformed(_like(pixels / _full(pixels.dtype), words), profile, space, words)
    return _like(shown / _full(words), pixels.dtype)


@functools.lru_cache(4)
def _changes_colours(profile: bytes) -> bool:
    """Not if it is one of the many versions of sRGB, nor if it is damaged: viewers ignore it then."""
    channels = _CHANNELS[profile[16:20]]
    lattice = (np.indices((6,) * channels, np.uint8) * 51).reshape(channels, 6, -1).transpose(1, 2, 0)
    try:
        name = ImageCms.getProfileDescription(io.BytesIO(profile))
        shown = from_profile(lattice, profile)
    except (ImageCms.PyCMSError, imagecodecs.CmsError):
        return False
    if channels == 4:
        return True
    return not re.match(r"sRGB(?!.*(?i:linear|g10))", name) and abs(shown - lattice.astype(int)).max() > _SRGB_ROUNDING


def has_own_colours(profile: object, channels: int) -> bool:
    """Whether an embedded profile describes pixels of that many channels, and as something other than sRGB."""
    return isinstance(profile, bytes) and _CHANNELS.get(profile[16:20]) == channels and _changes_colours(profile)


def follows_profile(pixels: np.ndarray) -> bool:
    """Greys, and labels drawn in RGB, are named by their stored numbers, whatever profile an editor has attached."""
    is_grey = (pixels[..., :3] == pixels[..., :1]).all()
    return not is_grey and (pixels.shape[-1] == 4 or not looks_drawn(pixels))


def from_cmyk(pixels: np.ndarray) -> np.ndarray:
    """As viewers do where no profile describes the inks."""
    clear = 1 - pixels / np.float32(_full(pixels.dtype))
    return _like(clear[..., :3] * clear[..., 3:], pixels.dtype)


def from_ycbcr(pixels: np.ndarray, weights: Sequence[float], codes: Sequence[float]) -> np.ndarray:
    """`weights` are those of red, green and blue in the luma; `codes` are each channel's zero and its top."""
    zero, top = np.array(codes, np.float32).reshape(3, 2).T
    full = _full(pixels.dtype)
    chroma = full // 2 / full
    luma, to_blue, to_red = np.moveaxis((pixels - zero) / (top - zero) * np.array([1, chroma, chroma], "f4"), -1, 0)
    red, blue = luma + to_red * (2 - 2 * weights[0]), luma + to_blue * (2 - 2 * weights[2])
    green = (luma - weights[0] * red - weights[2] * blue) / weights[1]
    return _like(np.stack([red, green, blue], axis=-1), pixels.dtype)


def from_lab(pixels: np.ndarray, *, signed: bool) -> np.ndarray:
    """From CIE L*a*b* under D50. In whole numbers, a* and b* are either signed or shifted by half their range."""
    size = pixels.dtype.itemsize
    if pixels.dtype.kind == "f":
        lab = pixels.astype(np.float32)
    else:
        codes, half = pixels.view(f"u{size}"), 2 ** (8 * size - 1)
        lab = (codes ^ half if signed else codes).astype(np.float32) * (128 / half) - 128
        lab[..., 0] = codes[..., 0] * np.float32(100 / (2 * half - 1))
    return _transformed(lab, imagecodecs.cms_profile("lab4"), "lab", np.dtype(np.uint8 if size == 1 else np.uint16))


def from_white_is_zero(greys: np.ndarray, bits: int) -> np.ndarray:
    if greys.dtype.kind == "f":
        return 1 - greys
    return _like(1 - greys / (2**bits - 1), greys.dtype) if greys.dtype.kind == "u" else ~greys
