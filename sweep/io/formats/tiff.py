"""TIFF: multi-page, ImageJ, OME and BigTIFF. Values are the stored ones, whatever colour they are shown in."""

import contextlib
import functools
import json
import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from sweep.errors import InputError
from sweep.io.formats.planes import Planes, grey_of
from sweep.io.formats.raw import raw_array
from sweep.io.formats.scan import Request, Scan
from sweep.io.spacing import Spacing
from sweep.volumes.wording import dimensions

_UNIT_OF_RESOLUTION = {3: "cm", 4: "mm", 5: "um"}


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tifffile.TiffFile]:
    # tifffile logs damage and carries on. `read` finds that damage itself, and says so in one line.
    def silence(record: logging.LogRecord) -> bool:
        return False

    tifffile.logger().addFilter(silence)
    try:
        with tifffile.TiffFile(path, _multifile=False) as tiff:
            yield tiff
    finally:
        tifffile.logger().removeFilter(silence)


def _decode(path: Path, pages: tuple[int, ...], depths: range) -> Iterator[np.ndarray]:
    with _opened(path) as tiff:
        for z in depths:
            page = tiff.pages.get(pages[z]).aspage()
            separate, _, height, width, interleaved = page.shaped
            pixels = page.asarray(maxworkers=1).reshape(separate, height, width, interleaved)
            yield grey_of(np.moveaxis(pixels, 0, 2).reshape(height, width, -1))


def read(path: Path, request: Request) -> Scan:
    with _opened(path) as tiff:
        pages = _whole_pages(tiff)
        first, declared = pages[0], _declared_shape(tiff)
        if sum(length > 1 for length in declared) > 1:
            raise InputError(f"it has {dimensions(declared)} planes: several channels or times, not one volume")
        depth = max(math.prod(declared), len(pages))
        shape = (depth, first.imagelength, first.imagewidth)
        dtype = np.dtype(np.uint8 if first.dtype == bool else first.dtype)
        plain = first.is_final and first.samplesperpixel == 1 and first.bitspersample == 8 * dtype.itemsize
        start, step = first.dataoffsets[0], first.nbytes
        # ImageJ describes only the first plane of a stack above 4 GB.
        contiguous = plain and all(page.dataoffsets[0] == start + z * step for z, page in enumerate(pages))
        if len(pages) < depth and not (contiguous and len(pages) == 1):
            raise InputError(f"it is truncated: it describes {depth} planes but holds {len(pages)}")
        values: Any = Planes(functools.partial(_decode, path, tuple(page.index for page in pages)), shape, dtype)
        if contiguous:
            values = raw_array(path, shape, dtype.newbyteorder(tiff.byteorder), start, to_end=False)
        names = str(_own_description(tiff).get("axes", ""))
        names = names if sorted(names) == ["X", "Y", "Z"] else ""
        return Scan(values, _spacing(tiff, first), names, random_access=contiguous, remark=_remark(first))


def _whole_pages(tiff: tifffile.TiffFile) -> list[Any]:
    """The pages other than thumbnails, once they are known to be complete and alike."""
    pages = [page.aspage() for page in tiff.pages]
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    if not pages or tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
        raise InputError(f"it is truncated or damaged after {len(pages)} planes")
    pages = [page for page in pages if not page.is_reduced] or pages
    for number, page in enumerate(pages, start=1):
        pieces = list(zip(page.dataoffsets, page.databytecounts, strict=True))
        if not pieces or any(not (start and count) or start + count > tiff.filehandle.size for start, count in pieces):
            raise InputError(f"it is truncated or damaged: plane {number} is not all there")
        stored_plainly = page.compression == tifffile.COMPRESSION.NONE and page.bitspersample % 8 == 0
        if len(pieces) < math.prod(page.chunked) or (stored_plainly and sum(page.databytecounts) < page.nbytes):
            raise InputError(f"it is damaged: plane {number} holds less data than its size needs")
        if page.shape != pages[0].shape or _meaning(page) != _meaning(pages[0]):
            raise InputError(f"plane {number} differs from the first in size, type or palette")
    if pages[0].imagedepth > 1:
        raise InputError("it keeps a volume in one page; save it with a page for each plane")
    return pages


def _meaning(page: Any) -> tuple[Any, ...]:
    palette = None if page.colormap is None else page.colormap.tobytes()
    return page.dtype, page.photometric == tifffile.PHOTOMETRIC.MINISWHITE, palette


def meaning_of_values(path: Path) -> object:
    """What two files must share for the same value to mean the same in both."""
    with _opened(path) as tiff:
        return _meaning(tiff.pages.first)


def _own_description(tiff: tifffile.TiffFile) -> dict[str, Any]:
    """The JSON that tifffile writes."""
    with contextlib.suppress(ValueError):
        return json.loads(tiff.pages.first.shaped_description or "")
    return {}


def _ome_pixels(tiff: tifffile.TiffFile) -> dict[str, str]:
    images = ElementTree.fromstring(tiff.ome_metadata or "<none/>").findall(".//{*}Pixels")
    if len(images) > 1:
        raise InputError(f"it holds {len(images)} separate images; save the one that you mean")
    return images[0].attrib if images else {}


def _declared_shape(tiff: tifffile.TiffFile) -> list[int]:
    """The lengths, apart from a plane's own, that the file's description gives."""
    first = tiff.pages.first
    if imagej := tiff.imagej_metadata:
        lengths = [imagej.get(key, 1) for key in ("frames", "slices", "channels")]
        if imagej.get("mode") == "composite" and lengths[2] > 1:
            raise InputError(f"it has {lengths[2]} channels; save the one that you mean")
        return lengths if math.prod(lengths) >= imagej.get("images", 1) else [imagej["images"]]
    if pixels := _ome_pixels(tiff):
        return [int(pixels["SizeT"]), int(pixels["SizeZ"]), int(pixels["SizeC"]) // first.samplesperpixel]
    lengths = [length for length in _own_description(tiff).get("shape", []) if length > 1]
    return lengths[: len(lengths) - sum(length > 1 for length in first.shape)]


def _spacing(tiff: tifffile.TiffFile, page: Any) -> Spacing:
    if pixels := _ome_pixels(tiff):
        lengths = [pixels.get(f"PhysicalSize{axis}") for axis in "ZYX"]
        return Spacing.stated(lengths, [pixels.get(f"PhysicalSize{axis}Unit", "um") for axis in "ZYX"])
    fractions = [page.tags.valueof(tag, (0, 1)) for tag in ("YResolution", "XResolution")]
    pixel = [float(f"{units / count:.7g}") if count else None for count, units in fractions]
    described = tiff.imagej_metadata or _own_description(tiff)
    if unit := described.get("unit"):
        units = [str(described.get(key, unit)) for key in ("zunit", "yunit", "unit")]
        depth = described.get("spacing")
        return Spacing.stated([depth if isinstance(depth, int | float) else None, *pixel], units)
    unit = _UNIT_OF_RESOLUTION.get(page.resolutionunit)
    # Dots per inch are a setting for printers, also when they are converted to centimetres.
    if not unit or not pixel[1] or (unit == "cm" and (pixel[1] > 0.02 or round(2.54 / pixel[1]) in (150, 300, 600))):
        return Spacing()
    return Spacing.stated([None, *pixel], unit)


def _remark(page: Any) -> str:
    if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE:
        return "values are as stored, and viewers show 0 as white"
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
        shift = 8 if page.colormap.max() > 255 else 0
        colour = bytes((page.colormap[:, 0] >> shift).tolist())
        return f"values are indices into a palette, which shows 0 as #{colour.hex()}"
    return ""
