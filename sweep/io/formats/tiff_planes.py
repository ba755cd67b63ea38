"""The pages of a TIFF as a volume of the greys or colours that a viewer shows, decoded only where it is asked for."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, PLANARCONFIG

from sweep.errors import InputError
from sweep.io import colour_spaces, rims
from sweep.io.colours import is_colour, values_of
from sweep.io.formats.tiff_regions import (
    JPEG,
    aperio_stays_ycbcr,
    bands,
    is_large,
    opened,
    piece_of,
    read_region,
    read_sample,
    scanned_box,
)
from sweep.volumes.limits import SMALL_VOLUME, check_memory

_LAB = (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB)
_LUMA = (0.299, 0.587, 0.114)
_CMYK_INKS = 1

Places = tuple[tuple[Path, int], ...]
"""The file and the page of each z."""

_MOST_RIM_CELLS = 4096**2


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


def _own_profile(page: Any) -> bytes | None:
    """Its ICC profile, unless that is sRGB's."""
    profile = page.tags.valueof("InterColorProfile")
    channels = 3 if page.photometric == PHOTOMETRIC.PALETTE else channels_of(page)
    return profile if page.photometric not in _LAB and colour_spaces.has_own_colours(profile, channels) else None


def is_rounded(page: Any) -> bool:
    """Whether a colour that was drawn in RGB may come back a little changed."""
    return _stays_ycbcr(page) or page.photometric in _LAB or (channels_of(page) == 4 and bool(_own_profile(page)))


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
    if by_profile and (profile := _own_profile(page)):
        return colour_spaces.from_profile(pixels, profile)
    return colour_spaces.from_cmyk(pixels) if pixels.shape[2] == 4 else pixels


def palette_of(page: Any) -> Any:
    """Red, green and blue bytes for each index."""
    return (page.colormap >> (8 if page.colormap.max() > 255 else 0)).T.astype("u1")


def _pages(places: Places, depths: Iterable[int], like: tuple[Any, ...]) -> Iterator[Any]:
    for path, planes in itertools.groupby(depths, lambda z: places[z][0]):
        with opened(path) as tiff:
            for z in planes:
                page = tiff.pages.get(places[z][1]).aspage()
                if (page.shape, page.dtype) != like:
                    raise InputError(f"plane {z + 1}, in {path.name}, differs from the first in size or type")
                yield page


def _within(indices: np.ndarray, cut: slice) -> slice:
    inside = np.flatnonzero((indices >= cut.start) & (indices < cut.stop))
    return slice(inside[0], inside[-1] + 1) if inside.size else slice(0)


@dataclass(frozen=True)
class TiffPlanes:
    places: Places
    shape: tuple[int, int, int]
    dtype: np.dtype
    chunks: tuple[int, int, int]
    like: tuple[Any, ...]
    """The stored shape and type that every page must have."""
    by_profile: bool
    opaque: rims.Box | None
    extra: tuple[float, ...]
    """The samples that follow the colour in an opaque pixel."""

    def __getitem__(self, region: Any) -> np.ndarray:
        depths, rows, columns = (np.arange(length)[cut] for length, cut in zip(self.shape, region, strict=True))
        check_memory(len(rows) * len(columns) * self.dtype.itemsize)
        values = np.empty((len(depths), len(rows), len(columns)), self.dtype)
        for index, page in enumerate(_pages(self.places, depths.tolist() if values.size else (), self.like)):
            for band in bands(page, rows):
                values[index, band] = self._values(page, rows[band], columns)
        return values

    def _values(self, page: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        stored, colour = read_region(page, rows, columns), is_colour(self.dtype)
        box = (_within(rows, self.opaque[0]), _within(columns, self.opaque[1])) if self.opaque else rims.WHOLE
        if self.extra and (stored[box][..., channels_of(page) :] != self.extra).any():
            raise rims.transparency_error()
        return values_of(as_shown(page, stored, colour=colour, by_profile=self.by_profile), colour, box)


def _extra_at(page: Any, rows: Iterable[int], columns: Iterable[int]) -> np.ndarray:
    return read_region(page, np.unique([*rows]), np.unique([*columns]))[..., channels_of(page) :]


def _box_of(page: Any) -> rims.Box | None:
    """What lies inside the page's transparent rim. A large page is searched only if a corner has one, and in cells."""
    height, width = page.imagelength, page.imagewidth
    if not is_large(page):
        return rims.box_of(_extra_at(page, range(height), range(width)))
    probes = _extra_at(page, (0, height // 2, height - 1), (0, width // 2, width - 1))[..., 0]
    if not np.ptp(probes):
        return None
    cell, rows = math.ceil(math.sqrt(height * width / _MOST_RIM_CELLS)), np.arange(height)
    narrowed = [
        np.logical_and.reduceat(
            _extra_at(page, rows[band], range(width))[..., 0] == probes.max(), range(0, width, cell), 1
        )
        for band in bands(page, rows)
    ]
    if not (box := rims.box_inside(np.logical_and.reduceat(np.vstack(narrowed), range(0, height, cell)))):
        return None
    ys, xs = box
    return slice(ys.start * cell, min(ys.stop * cell, height)), slice(xs.start * cell, min(xs.stop * cell, width))


def tiff_planes(places: Places, page: Any, colour: bool) -> TiffPlanes:
    """`page` is the typical one, which shows whether they are grey, labelled or transparent."""
    shape, like = (len(places), page.imagelength, page.imagewidth), (page.shape, page.dtype)
    opaque, extra = scanned_box(page), ()
    if page.samplesperpixel > channels_of(page):
        opaque = rims.shared([opaque, _box_of(page)])
        if len(places) > 1 and (opaque or math.prod(shape) <= SMALL_VOLUME):
            opaque = rims.shared(map(_box_of, _pages(places, range(len(places)), like)))
        row, column = (cut.start for cut in opaque) if opaque else (shape[1] // 2, shape[2] // 2)
        extra = tuple(_extra_at(page, [row], [column]).ravel().tolist())
    stored = np.zeros((1, 1, page.samplesperpixel), page.dtype)
    if _own_profile(page) or (channels_of(page) > 1 and not colour):
        stored = read_sample(page)[rims.WHOLE if is_large(page) else opaque or rims.WHOLE]
    described = stored[..., :4] if channels_of(page) == 4 else as_shown(page, stored, colour=colour, by_profile=False)
    by_profile = bool(_own_profile(page)) and colour_spaces.follows_profile(described)
    dtype = values_of(as_shown(page, stored, colour=colour, by_profile=by_profile), colour or None).dtype
    return TiffPlanes(places, shape, dtype, (1, *piece_of(page)), like, by_profile, opaque, extra)
