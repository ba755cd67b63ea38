"""TIFF: multi-page, ImageJ, OME and BigTIFF. Greys are the stored values, and colours are sRGB."""

import contextlib
import json
import math
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from sweep.errors import InputError
from sweep.io import microscopes
from sweep.io.colours import is_colour
from sweep.io.formats.axes import MOST_CHANNELS, check_shape_is_given, with_channels_named
from sweep.io.formats.raw import raw_array
from sweep.io.formats.scan import Request, Scan
from sweep.io.formats.tiff_planes import (
    TiffPlanes,
    as_shown,
    channels_of,
    check_readable,
    is_rounded,
    palette_of,
    tiff_planes,
)
from sweep.io.formats.tiff_regions import is_large, is_lossy, is_slide, may_omit_tiles, opened, read_region
from sweep.io.spacing import Spacing, spacing_from_attributes
from sweep.io.values import Coding
from sweep.volumes.limits import check_memory
from sweep.volumes.phases import from_header
from sweep.volumes.units import micrometres_per
from sweep.volumes.wording import dimensions

_LEAST_REDUCTION = 1.4

_KINDS = {"C": "channels", "T": "times"}
_AS_TIFFFILE_SIGNS = "1.11a"
"""The version of ImageJ that tifffile claims to be. It calls any stack a composite unless it is told otherwise."""

_UNIT_OF_RESOLUTION = {3: "cm", 4: "mm", 5: "um"}
_INCH = 25400
_FINEST_PRINT = 1200
_STRAIGHT_LINE = 0


def read(path: Path, request: Request) -> Scan:
    with opened(path) as tiff:
        pages, described = _whole_pages(tiff), _ome_pixels(tiff.ome_metadata, path)
        first, imagej = pages[0], tiff.imagej_metadata or {}
        spacing = _spacing_of(tiff, first) if described is None else _ome_spacing(described)
        if request.has_channel and (channels := _with_channels(tiff, pages, spacing)):
            return channels.decoded(_coding_of(tiff, first))
        depth, lines = _declared_depth(tiff, described, request)
        values = _values(path, pages, depth, described, request)
        names = str(_own_description(tiff).get("axes", ""))
        scan = Scan(
            values,
            spacing,
            names if sorted(names) == ["X", "Y", "Z"] else "",
            random_access=not isinstance(values, TiffPlanes) or (_is_plain(first) and is_large(first)),
            remark="" if is_colour(values.dtype) else _remark_on(tiff, first),
            lossy=is_lossy(pages) or (request.colour and is_rounded(first)),
            preparation=lines,
            one_is_pore=imagej.get("pore_value") == 1,
            phases=from_header(imagej.get("phase_names")),
            meaning=None if request.colour else _meaning(first),
            opaque=values.opaque if isinstance(values, TiffPlanes) else None,
            has_alpha=first.samplesperpixel > channels_of(first),
        ).with_period(imagej.get("period"))
        return _with_notes(scan, path, first, described, request).decoded(_coding_of(tiff, first))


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
    return Scan(stored.reshape(series.shape), replace(spacing, lengths=lengths), names, lossy=is_lossy(pages))


def _with_notes(scan: Scan, path: Path, page: Any, described: Element | None, request: Request) -> Scan:
    """With what a microscope states, and without a pixel size that no longer holds."""

    def greys() -> np.ndarray:
        check_memory(2 * page.nbytes)
        stored = read_region(page, np.arange(size[0]), np.arange(size[1]))
        return as_shown(page, stored, colour=True, by_profile=False).mean(axis=2, dtype=np.float32)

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
    places = None if described is None else _planes_in_files(described, path)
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
        described = _ome_pixels(tiff.ome_metadata, path)
    return described is not None and _planes_in_files(described, path) is not None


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
    check_readable(pages[0])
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


def _declared_depth(
    tiff: tifffile.TiffFile, described: Element | None, request: Request
) -> tuple[int, tuple[str, ...]]:
    """How many slices the file's description gives, and any line for the record."""
    axes, are_channels = _declared_axes(tiff, described)
    lengths = [length for _, length in axes]
    if sum(length > 1 for length in lengths) > 1:
        raise InputError(f"it has {dimensions(lengths)} planes: several channels or times, not one volume")
    name, depth = max(axes, key=lambda axis: axis[1], default=("Z", 1))
    if depth == 1 or name not in _KINDS:
        return depth, ()
    # tifffile, for one, calls the first axis of a volume its channels unless it is told otherwise.
    if name == "T" or are_channels or depth <= MOST_CHANNELS:
        shape = depth, tiff.pages.first.imagelength, tiff.pages.first.imagewidth
        fault = f"it has {depth} {_KINDS[name]}, not a volume; save the one that you mean"
        check_shape_is_given(shape, None if request.one_slice else request.shape, fault, "they are slices along z")
    return depth, (f"took its {depth} planes, which it calls {_KINDS[name]}, as slices along z",)


def _declared_axes(tiff: tifffile.TiffFile, described: Element | None) -> tuple[list[tuple[str, int]], bool]:
    """Each axis apart from a plane's own, with its length, and whether more than the axis's name speaks of channels."""
    first = tiff.pages.first
    if imagej := tiff.imagej_metadata:
        lengths = [imagej.get(key, 1) for key in ("frames", "slices", "channels")]
        if math.prod(lengths) < imagej.get("images", 1):
            return [("Z", imagej["images"])], False
        modes = ("color",) if imagej.get("ImageJ") == _AS_TIFFFILE_SIGNS else ("color", "composite")
        return list(zip("TZC", lengths, strict=True)), imagej.get("mode") in modes
    if described is not None:
        lengths = [int(described.attrib[f"Size{name}"]) for name in "TZC"]
        lengths[2] //= first.samplesperpixel
        named = any(channel.get("Name") for channel in described.findall("{*}Channel"))
        return list(zip("TZC", lengths, strict=True)), named
    own = _own_description(tiff)
    lengths, names = own.get("shape", []), str(own.get("axes", "")).upper()
    names = names if len(names) == len(lengths) else "Z" * len(lengths)
    axes = [(name, length) for name, length in zip(names, lengths, strict=True) if length > 1]
    return axes[: len(axes) - sum(length > 1 for length in first.shape)], True


def _own_description(tiff: tifffile.TiffFile) -> dict[str, Any]:
    """The JSON that tifffile writes."""
    with contextlib.suppress(ValueError):
        return json.loads(tiff.pages.first.shaped_description or "")
    return {}


def _is_for_printing(pixel: float | None, unit: str) -> bool:
    """Dots per inch are a setting for printers, also when ImageJ shows them as a scale or they are per centimetre."""
    size = micrometres_per(unit)
    if not pixel or size not in (_INCH, 1e4):
        return False
    dots = _INCH / (pixel * size)
    return round(dots) <= _FINEST_PRINT if size == _INCH else round(dots) in (72, 96, 150, 300, 600)


def _spacing_of(tiff: tifffile.TiffFile, page: Any) -> Spacing:
    fractions = [page.tags.valueof(tag, (0, 1)) for tag in ("YResolution", "XResolution")]
    pixel = [float(f"{units / count:.7g}") if count else None for count, units in fractions]
    described = tiff.imagej_metadata or _own_description(tiff)
    depth = depth if isinstance(depth := described.get("spacing"), int | float) else None
    if unit := described.get("unit"):
        if _is_for_printing(pixel[1], str(unit)) and not math.isclose(depth or 0, pixel[1] or 0, rel_tol=1e-3):
            return Spacing()
        if "voxel_size" not in described:
            return Spacing.stated(
                [depth, *pixel], [str(described.get(key, unit)) for key in ("zunit", "yunit", "unit")]
            )
    named = {key: value for key, value in _own_description(tiff).items() if key != "spacing" or isinstance(value, list)}
    if (stated := spacing_from_attributes(named, (2, 2, 2))).lengths:
        return stated
    if page.is_sis and (olympus := tiff.sis_metadata or {}).get("pixelsizex", 1) != 1:
        return Spacing.stated([None, olympus.get("pixelsizey"), olympus["pixelsizex"]], "m")
    if tiff.is_imagej and page.resolutionunit == tifffile.RESUNIT.NONE:
        # A scale without a unit still tells whether the voxels are cubes.
        return Spacing.stated([depth, *pixel])
    unit = _UNIT_OF_RESOLUTION.get(page.resolutionunit)
    if not unit or not pixel[1] or (unit == "cm" and pixel[1] > 0.02) or _is_for_printing(pixel[1], unit):
        return Spacing()
    return Spacing.stated([None, *pixel], unit)


def _coding_of(tiff: tifffile.TiffFile, page: Any) -> Coding:
    """ImageJ keeps signed 16 bits, and any other calibration, as a straight line. GDAL marks missing values."""
    imagej, no_data = tiff.imagej_metadata or {}, page.tags.valueof("GDAL_NODATA")
    missing = () if no_data is None else (float(no_data),)
    if imagej.get("cf") == _STRAIGHT_LINE:
        return Coding(imagej.get("c1", 1), imagej.get("c0", 0), missing)
    return Coding(missing=missing)


def _remark_on(tiff: tifffile.TiffFile, page: Any) -> str:
    if (tiff.imagej_metadata or {}).get("cf", _STRAIGHT_LINE) != _STRAIGHT_LINE:
        return "values are as stored, without ImageJ's calibration curve"
    if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE:
        return "values are as stored, and viewers show 0 as white"
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
        return f"values are indices into a palette, which shows 0 as #{palette_of(page)[0].tobytes().hex()}"
    return ""


def _ome_pixels(xml: str | None, path: Path) -> Element | None:
    """The `Pixels` element of an OME-TIFF's one image, from the file itself or from the companion that it names."""
    root = ElementTree.fromstring(xml or "<none/>")
    pointer = root.find("{*}BinaryOnly")
    if pointer is not None and (companion := _beside(path, pointer.get("MetadataFile", ""))).is_file():
        if companion.suffix.lower() in (".tif", ".tiff"):
            root = ElementTree.fromstring(tifffile.tiffcomment(companion) or "<none/>")
        else:
            root = ElementTree.parse(companion).getroot()
    images = root.findall(".//{*}Pixels")
    if len(images) > 1:
        raise InputError(f"it holds {len(images)} separate images; save the one that you mean")
    return images[0] if images else None


def _beside(path: Path, name: str) -> Path:
    return path.parent / Path(name.replace("\\", "/")).name


def _ome_spacing(pixels: Element) -> Spacing:
    lengths = [pixels.get(f"PhysicalSize{axis}") for axis in "ZYX"]
    return Spacing.stated(lengths, [pixels.get(f"PhysicalSize{axis}Unit", "um") for axis in "ZYX"])


def _planes_in_files(pixels: Element, path: Path) -> list[tuple[Path, int]] | None:
    """The file and the page of each z, or None if one file holds them all."""
    blocks = [(data, uuid.get("FileName", "")) for data in pixels.findall("{*}TiffData") for uuid in data]
    if len({name for _, name in blocks}) < 2:
        return None
    depth = int(pixels.attrib["SizeZ"])
    places: dict[int, tuple[Path, int]] = {}
    blocks.sort(key=lambda block: int(block[0].get("FirstZ", 0)))
    starts = [int(data.get("FirstZ", 0)) for data, _ in blocks]
    for (data, name), start, following in zip(blocks, starts, [*starts[1:], depth], strict=True):
        if not (file := _beside(path, name)).is_file():
            raise InputError(f"its plane {start} is in {name}, which is missing")
        count = int(data.get("PlaneCount", 1 if "IFD" in data.attrib else following - start))
        if count > 2**20:
            raise InputError(f"its description is damaged: it gives {name} {count:,} planes")
        places |= {start + step: (file, int(data.get("IFD", 0)) + step) for step in range(count)}
    if len(places) != depth or max(places) != depth - 1:
        raise InputError(f"it describes {depth} planes, but says where {len(places)} of them are")
    return [places[z] for z in range(depth)]
