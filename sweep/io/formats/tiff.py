"""TIFF: multi-page, ImageJ, OME and BigTIFF. Values are the stored ones, whatever colour they are shown in."""

import contextlib
import functools
import itertools
import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from sweep.errors import InputError
from sweep.io import microscopes
from sweep.io.colours import is_colour, values_of
from sweep.io.formats import ome, tiff_notes
from sweep.io.formats.planes import Planes
from sweep.io.formats.raw import RawArray, raw_array
from sweep.io.formats.scan import Request, Scan
from sweep.volumes.limits import check_memory
from sweep.volumes.wording import dimensions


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


def _pixels(page: Any, colour: bool | None) -> np.ndarray:
    separate, _, height, width, interleaved = page.shaped
    check_memory(2 * page.nbytes)
    pixels = page.asarray(maxworkers=1).reshape(separate, height, width, interleaved)
    pixels = np.moveaxis(pixels, 0, 2).reshape(height, width, -1)
    if colour and page.photometric == tifffile.PHOTOMETRIC.PALETTE:
        pixels = tiff_notes.palette_of(page)[pixels[..., 0].astype(np.intp)]
    return values_of(pixels, colour)


def _decode(
    places: tuple[tuple[Path, int], ...], colour: bool, like: tuple[Any, ...], depths: range
) -> Iterator[np.ndarray]:
    for path, planes in itertools.groupby(depths, lambda z: places[z][0]):
        with _opened(path) as tiff:
            for z in planes:
                page = tiff.pages.get(places[z][1]).aspage()
                if (page.shape, page.dtype) != like:
                    raise InputError(f"plane {z + 1}, in {path.name}, differs from the first in size or type")
                yield _pixels(page, colour)


def read(path: Path, request: Request) -> Scan:
    with _opened(path) as tiff:
        pages, described = _whole_pages(tiff), ome.pixels_of(tiff.ome_metadata, path)
        first, declared = pages[0], _declared_shape(tiff, described)
        if sum(length > 1 for length in declared) > 1:
            raise InputError(f"it has {dimensions(declared)} planes: several channels or times, not one volume")
        values = _values(path, pages, math.prod(declared), described, request)
        names = str(tiff_notes.own_description(tiff).get("axes", ""))
        scan = Scan(
            values,
            tiff_notes.spacing_of(tiff, first) if described is None else ome.spacing_of(described),
            names if sorted(names) == ["X", "Y", "Z"] else "",
            random_access=isinstance(values, RawArray),
            remark="" if is_colour(values.dtype) else tiff_notes.remark_on(tiff, first),
            lossy=first.compression in (tifffile.COMPRESSION.JPEG, tifffile.COMPRESSION.OJPEG),
            one_is_pore=(tiff.imagej_metadata or {}).get("pore_value") == 1,
            meaning=None if request.colour else _meaning(first),
        )
        size = first.imagelength, first.imagewidth
        stated = microscopes.from_tags(first.tags, size, lambda: _pixels(first, True)["green"])
        scan = scan.with_micrograph(stated or microscopes.from_beside(path, size))
        return scan.decoded(tiff_notes.coding_of(tiff, first))


def _values(path: Path, pages: list[Any], declared: int, described: Element | None, request: Request) -> Any:
    first = pages[0]
    shape = (max(declared, len(pages)), first.imagelength, first.imagewidth)
    dtype = np.dtype(np.uint8 if first.dtype == bool else first.dtype)
    if request.colour or first.samplesperpixel >= 3:
        dtype = _pixels(pages[len(pages) // 2], request.colour or None).dtype
    places = None if described is None else ome.planes_in_files(described, path)
    if places is None:
        plain = first.is_final and first.samplesperpixel == 1 and first.bitspersample == 8 * dtype.itemsize
        start, step = first.dataoffsets[0], first.nbytes
        # ImageJ describes only the first plane of a stack above 4 GB.
        contiguous = plain and all(page.dataoffsets[0] == start + z * step for z, page in enumerate(pages))
        if len(pages) < shape[0] and not (contiguous and len(pages) == 1):
            raise InputError(f"it is truncated: it describes {shape[0]} planes but holds {len(pages)}")
        if contiguous:
            return raw_array(path, shape, dtype.newbyteorder(first.parent.byteorder), start, to_end=False)
        places = [(path, page.index) for page in pages]
    elif len(places) != declared:
        raise InputError("its files are several channels or times, not one volume")
    return Planes(functools.partial(_decode, tuple(places), is_colour(dtype), (first.shape, first.dtype)), shape, dtype)


def is_one_of_a_set(path: Path) -> bool:
    """Whether it is a part of an OME-TIFF, which itself says what the other parts are."""
    with _opened(path) as tiff:
        described = ome.pixels_of(tiff.ome_metadata, path)
    return described is not None and ome.planes_in_files(described, path) is not None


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


def _declared_shape(tiff: tifffile.TiffFile, described: Element | None) -> list[int]:
    """The lengths, apart from a plane's own, that the file's description gives."""
    first = tiff.pages.first
    if imagej := tiff.imagej_metadata:
        lengths = [imagej.get(key, 1) for key in ("frames", "slices", "channels")]
        if imagej.get("mode") == "composite" and lengths[2] > 1:
            raise InputError(f"it has {lengths[2]} channels; save the one that you mean")
        return lengths if math.prod(lengths) >= imagej.get("images", 1) else [imagej["images"]]
    if described is not None:
        pixels = described.attrib
        return [int(pixels["SizeT"]), int(pixels["SizeZ"]), int(pixels["SizeC"]) // first.samplesperpixel]
    lengths = [length for length in tiff_notes.own_description(tiff).get("shape", []) if length > 1]
    return lengths[: len(lengths) - sum(length > 1 for length in first.shape)]
