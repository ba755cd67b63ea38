"""What the scanners of whole slides do differently: their colours, and the tiles that they leave out."""

from typing import Any

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from sweep.io.formats.tiff_codecs import coding_style, start_of_stream
from sweep.io.formats.tiff_regions import may_omit_tiles
from sweep.io.rims import Box

_COLOUR_TRANSFORM = 8
"""Its place in the COD segment of JPEG 2000."""


def aperio_stays_ycbcr(page: Any) -> bool | None:
    """Whether Aperio's JPEG 2000 is still YCbCr once decoded; None for other pages.

    Its compression number tells, whatever the photometric tag says. But the decoder takes subsampled chroma for YCbCr,
    and converts that itself.
    """
    if page.compression == COMPRESSION.APERIO_JP2000_RGB and page.is_svs:
        return False
    if page.compression != COMPRESSION.APERIO_JP2000_YCBC or page.samplesperpixel < 3:
        return None
    stream = start_of_stream(page)
    # In the SIZ segment, each of the components has its precision and its two steps.
    components = stream[stream.find(b"\xff\x4f\xff\x51") + 42 :][:9]
    if {*components[1::3], *components[2::3]} != {1}:
        return False
    # Other writers use the number for RGB, which the stream then says that it has transformed.
    return page.is_svs or page.photometric == PHOTOMETRIC.YCBCR or not any(coding_style(stream)[_COLOUR_TRANSFORM:][:1])


def scanned_box(page: Any) -> Box | None:
    """The largest box without a tile that was left out, as bare glass is. None if there are no such tiles."""
    if not may_omit_tiles(page) or (present := np.logical_and(page.dataoffsets, page.databytecounts)).all():
        return None
    down, across = -(-page.imagelength // page.tilelength), -(-page.imagewidth // page.tilewidth)
    rows, columns = _largest_box(present[: down * across].reshape(down, across))
    return (
        slice(rows.start * page.tilelength, min(rows.stop * page.tilelength, page.imagelength)),
        slice(columns.start * page.tilewidth, min(columns.stop * page.tilewidth, page.imagewidth)),
    )


def _largest_box(mask: np.ndarray) -> Box:
    """Row by row, each column keeps the tallest box that ends there, as wide as it can be."""
    width = mask.shape[1]
    columns, largest, box = np.arange(width), 0, (slice(0), slice(0))
    heights, lefts, rights = np.zeros(width, int), np.zeros(width, int), np.full(width, width)
    for stop, row in enumerate(mask, start=1):
        heights = np.where(row, heights + 1, 0)
        lefts = np.where(row, np.maximum(lefts, np.maximum.accumulate(np.where(row, 0, columns + 1))), 0)
        ends = np.minimum.accumulate(np.where(row, width, columns)[::-1])[::-1]
        rights = np.where(row, np.minimum(rights, ends), width)
        areas = heights * (rights - lefts)
        if areas[best := areas.argmax()] > largest:
            largest = areas[best]
            box = slice(stop - int(heights[best]), stop), slice(int(lefts[best]), int(rights[best]))
    return box
