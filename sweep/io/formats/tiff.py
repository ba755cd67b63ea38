"""TIFF: multi-page, ImageJ, OME and BigTIFF. Greys are the stored values, and colours are sRGB."""

import math
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from sweep.errors import InputError
from sweep.io import microscopes
from sweep.io.colours import is_colour
from sweep.io.formats import ome, tiff_axes, tiff_codecs, tiff_colours, tiff_notes
from sweep.io.formats.axes import with_channels_named
from sweep.io.formats.raw import raw_array
from sweep.io.formats.scan import Request, Scan
from sweep.io.formats.tiff_planes import TiffPlanes, tiff_planes
from sweep.io.formats.tiff_regions import is_large, is_slide, may_omit_tiles, opened, read_region
from sweep.io.spacing import Spacing
from sweep.volumes.limits import check_memory
from sweep.volumes.phases import from_header

_LEAST_REDUCTION = 1.4


def read(path: Path, request: Request) -> Scan:
    with opened(path) as tiff:
        pages, described = _whole_pages(tiff), ome.pixels_of(tiff.ome_metadata, path)
        first, imagej = pages[0], tiff.imagej_metadata or {}
        spacing = tiff_notes.spacing_of(tiff, first) if described is None else ome.spacing_of(described)
        if request.has_channel and (channels := _with_channels(tiff, pages, spacing)):
            return channels.decoded(tiff_notes.coding_of(tiff, first))
        depth, lines = tiff_axes.declared_depth(tiff, described, request)
        values = _values(path, pages, depth, described, request)
        names = str(tiff_notes.own_description(tiff).get("axes", ""))
        scan = Scan(
            values,
            spacing,
            names if sorted(names) == ["X", "Y", "Z"] else "",
            random_access=not isinstance(values, TiffPlanes) or (_is_plain(first) and is_large(first)),
            remark="" if is_colour(values.dtype) else tiff_notes.remark_on(tiff, first),
            lossy=tiff_codecs.is_lossy(pages) or (request.colour and tiff_colours.is_rounded(first)),
            preparation=lines,
            one_is_pore=imagej.get("pore_value") == 1,
            phases=from_header(imagej.get("phase_names")),
            meaning=None if request.colour else _meaning(first),
            opaque=values.opaque if isinstance(values, TiffPlanes) else None,
            has_alpha=first.samplesperpixel > tiff_colours.channels_of(first),
        ).with_period(imagej.get("period"))
        return _with_notes(scan, path, first, described, request).decoded(tiff_notes.coding_of(tiff, first))


def _with_channels(tiff: tifffile.TiffFile, pages: list[Any], spacing: Spacing) -> Scan | None:
    """All of its values, if it has channels other than the colours of a picture."""
    series, first = tiff.series[0], pages[0]
    is_picture = first.photometric != tifffile.PHOTOMETRIC.MINISBLACK and first.dtype.kind != "f"
    has_channels = "C" in series.axes if first.samplesperpixel == 1 else not is_picture
    if not has_channels or series.size != len(pages) * first.size:
        return None
    check_memory(2 * series.nbytes)
    stored = np.stack([read_region(page, np.arange(page.imagelength), np.arange(page.imagewidth)) for page in pages])
    stored = np.moveaxis(stored, 3, 1) if first.shaped[0] > 1 else stored
    names = with_channels_named(series.shape, list(series.axes.replace("S", "C").lower()))
    along = dict(zip("zyx", spacing.lengths, strict=False))
    lengths = tuple(along.get(name if name in ("y", "x", "c") else "z") for name in names)
    return Scan(
        stored.reshape(series.shape), replace(spacing, lengths=lengths), names, lossy=tiff_codecs.is_lossy(pages)
    )


def _with_notes(scan: Scan, path: Path, page: Any, described: Element | None, request: Request) -> Scan:
    """With what a microscope states, and without a pixel size that no longer holds."""

    def greys() -> np.ndarray:
        check_memory(2 * page.nbytes)
        stored = read_region(page, np.arange(size[0]), np.arange(size[1]))
        return tiff_colours.as_shown(page, stored, colour=True, by_profile=False).mean(axis=2, dtype=np.float32)

    size = page.imagelength, page.imagewidth
    stated = microscopes.from_tags(page.tags, size, greys) or microscopes.from_beside(path, size, greys)
    outdated = None if described is None else microscopes.stale(int(described.get("SizeX", 0)), size[1])
    if not (stated := stated or outdated):
        return scan
    # ImageJ and OME's writers keep their own scale up to date, where other editors copy the resolution.
    rescaled = any(scan.spacing.lengths) and not outdated and (page.parent.is_imagej or described is not None)
    if stated.is_stale and rescaled and scan.spacing.has_unit:
        return replace(scan, data_bar=stated.data_bar)
    request.warn(path, stated.doubt)
    return (replace(scan, spacing=Spacing()) if stated.is_stale else scan).with_micrograph(stated)


def _is_plain(page: Any) -> bool:
    return page.is_final and page.samplesperpixel == 1 and page.bitspersample == 8 * page.dtype.itemsize


def _values(path: Path, pages: list[Any], declared: int, described: Element | None, request: Request) -> Any:
    first = pages[0]
    shape = (max(declared, len(pages)), first.imagelength, first.imagewidth)
    places = None if described is None else ome.planes_in_files(described, path)
    if places is None:
        start, step = first.dataoffsets[0], first.nbytes
        contiguous = _is_plain(first) and all(page.dataoffsets[0] == start + z * step for z, page in enumerate(pages))
        contiguous &= not request.colour
        # ImageJ describes only the first plane of a stack above 4 GB.
        if len(pages) < shape[0] and not (contiguous and len(pages) == 1):
            raise InputError(f"it is truncated: it describes {shape[0]} planes but holds {len(pages)}")
        # A raw array is read in whole planes, which is too much of a slide.
        if contiguous and not (shape[0] == 1 and is_large(first)):
            return raw_array(path, shape, first.dtype.newbyteorder(first.parent.byteorder), start, to_end=False)
        places = [(path, page.index) for page in pages]
    elif len(places) != declared:
        raise InputError("its files are several channels or times, not one volume")
    return tiff_planes(tuple(places), pages[len(pages) // 2], request.colour)


def is_one_of_a_set(path: Path) -> bool:
    """Whether it is a part of an OME-TIFF, which itself says what the other parts are."""
    with opened(path) as tiff:
        described = ome.pixels_of(tiff.ome_metadata, path)
    return described is not None and ome.planes_in_files(described, path) is not None


def _whole_pages(tiff: tifffile.TiffFile) -> list[Any]:
    """The pages other than thumbnails and smaller copies, once they are known to be complete and alike."""
    pages = [page.aspage() for page in tiff.pages]
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    if not pages or tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
        raise InputError(f"it is truncated or damaged after {len(pages)} planes")
    pages = _full_size([page for page in pages if not page.is_reduced] or pages)
    may_omit = len(pages) == 1 and may_omit_tiles(pages[0])
    for number, page in enumerate(pages, start=1):
        pieces = list(zip(page.dataoffsets, page.databytecounts, strict=True))
        stored = [start + count for start, count in pieces if start and count]
        if not stored or max(stored) > tiff.filehandle.size or (len(stored) < len(pieces) and not may_omit):
            raise InputError(f"it is truncated or damaged: plane {number} is not all there")
        stored_plainly = page.compression == tifffile.COMPRESSION.NONE and page.bitspersample % 8 == 0 and not may_omit
        if len(pieces) < math.prod(page.chunked) or (stored_plainly and sum(page.databytecounts) < page.nbytes):
            raise InputError(f"it is damaged: plane {number} holds less data than its size needs")
        if page.shape != pages[0].shape or _meaning(page) != _meaning(pages[0]):
            raise InputError(f"plane {number} differs from the first in size, type or palette")
    tiff_colours.check_readable(pages[0])
    if pages[0].imagedepth > 1:
        raise InputError("it keeps a volume in one page; save it with a page for each plane")
    return pages


def _full_size(pages: list[Any]) -> list[Any]:
    """Without smaller copies that lack the flag for it. Each level of a pyramid has a copy of every plane."""
    counts = Counter((page.imagelength, page.imagewidth) for page in pages)
    height, width = full = max(counts, key=math.prod)
    is_pyramid = all(
        count == counts[full]
        and _LEAST_REDUCTION * columns <= width
        and abs(rows * width - columns * height) <= height + width
        for (rows, columns), count in counts.items()
        if (rows, columns) != full
    )
    # These slide scanners add pictures of the label and of the whole glass.
    if is_pyramid or is_slide(pages[0]):
        return [page for page in pages if (page.imagelength, page.imagewidth) == full]
    return pages


def _meaning(page: Any) -> tuple[Any, ...]:
    palette = None if page.colormap is None else page.colormap.tobytes()
    return page.dtype, page.photometric == tifffile.PHOTOMETRIC.MINISWHITE, palette
