"""The colours that a viewer shows for the stored samples of a TIFF's page."""

from typing import Any

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, PLANARCONFIG

from sweep.errors import InputError
from sweep.io import colour_spaces
from sweep.io.formats.tiff_codecs import JPEG
from sweep.io.formats.tiff_notes import palette_of
from sweep.io.formats.tiff_slides import aperio_stays_ycbcr

_LAB = (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB)
_LUMA = (0.299, 0.587, 0.114)
_CMYK_INKS = 1


def channels_of(page: Any) -> int:
    """How many of a pixel's samples are its colour. An alpha may follow them."""
    if page.photometric == PHOTOMETRIC.SEPARATED and page.samplesperpixel >= 4:
        return 4
    return 3 if page.samplesperpixel >= 3 else 1


def _stays_ycbcr(page: Any) -> bool:
    """The decoder of JPEG gives RGB itself."""
    if (stays := aperio_stays_ycbcr(page)) is not None:
        return stays
    by_jpeg = page.compression in JPEG and page.planarconfig == PLANARCONFIG.CONTIG and not page.extrasamples
    return page.photometric == PHOTOMETRIC.YCBCR and page.samplesperpixel >= 3 and not by_jpeg


def check_readable(page: Any) -> None:
    if _stays_ycbcr(page) and page.is_subsampled and page.compression != COMPRESSION.APERIO_JP2000_YCBC:
        raise InputError("its colours are YCbCr with subsampled chroma, which is read only from JPEG; save it as RGB")
    other_inks = channels_of(page) != 4 or page.tags.valueof("InkSet", _CMYK_INKS) != _CMYK_INKS
    if page.samplesperpixel > 1 and (
        page.photometric in (PHOTOMETRIC.ITULAB, PHOTOMETRIC.LOGLUV)
        or (page.photometric == PHOTOMETRIC.SEPARATED and other_inks)
    ):
        raise InputError(f"its colour space, {page.photometric.name}, is not read; save it as RGB")


def own_profile(page: Any) -> bytes | None:
    """Its ICC profile, unless that is sRGB's."""
    profile = page.tags.valueof("InterColorProfile")
    channels = 3 if page.photometric == PHOTOMETRIC.PALETTE else channels_of(page)
    return profile if page.photometric not in _LAB and colour_spaces.has_own_colours(profile, channels) else None


def is_rounded(page: Any) -> bool:
    """Whether a colour that was drawn in RGB may come back a little changed."""
    return _stays_ycbcr(page) or page.photometric in _LAB or (channels_of(page) == 4 and bool(own_profile(page)))


def _fractions(page: Any, tag: str) -> list[float]:
    numbers = page.tags.valueof(tag, ())
    return [above / (below or 1) for above, below in zip(numbers[::2], numbers[1::2], strict=True)]


def as_shown(page: Any, stored: np.ndarray, *, colour: bool, by_profile: bool) -> np.ndarray:
    """Greys or sRGB, as (y, x, channel). Without `colour`, a single sample stays as it is stored."""
    pixels = stored[..., : channels_of(page)]
    if pixels.shape[2] == 1:
        if colour and page.photometric == PHOTOMETRIC.MINISWHITE:
            return colour_spaces.from_white_is_zero(pixels, page.bitspersample)
        if not colour or page.photometric != PHOTOMETRIC.PALETTE:
            return pixels
        pixels = palette_of(page)[pixels[..., 0].astype(np.intp)]
    elif page.photometric in _LAB:
        return colour_spaces.from_lab(pixels, signed=page.photometric == PHOTOMETRIC.CIELAB)
    elif _stays_ycbcr(page):
        top, middle = 2**page.bitspersample - 1, 2 ** (page.bitspersample - 1)
        codes = _fractions(page, "ReferenceBlackWhite") or (0, top, middle, top, middle, top)
        pixels = colour_spaces.from_ycbcr(pixels, _fractions(page, "YCbCrCoefficients") or _LUMA, codes)
    if by_profile and (profile := own_profile(page)):
        return colour_spaces.from_profile(pixels, profile)
    return colour_spaces.from_cmyk(pixels) if pixels.shape[2] == 4 else pixels
