"""A micrograph's pixel size and data bar, as the makers of microscopes and scanners state them or as it looks."""

import contextlib
import mmap
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from sweep.errors import InputError
from sweep.io.text import decode_typed_text
from sweep.volumes.units import micrometres_per, parse_length
from sweep.volumes.wording import setting

_FEI_TAGS, _ZEISS_TAG, _TESCAN_TAG = (34682, 34680), 34118, 50431
_LONGEST_NOTES = 2**20
_ZEISS_COLUMNS = 1024
# The width, in micrometres, of the print to which each maker refers a magnification.
_JEOL_PRINT, _HITACHI_PRINT = 128_000, 127_000
_NUMBER = r"(\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?)"

_FLAT_TOLERANCE = 0.02
_RULED, _MOSTLY_FLAT = 0.9, 0.55
_FEWEST_BAR_ROWS = 3


@dataclass(frozen=True)
class Micrograph:
    pixel: tuple[float | None, float | None] = (None, None)
    """Height and width, in micrometres."""
    data_bar: int = 0
    depth: float | None = None
    """The distance to the next slice, in micrometres."""
    doubt: str = ""
    """For a warning."""
    is_stale: bool = False
    """Whether the picture has been scaled or cropped since its notes were written."""


Pixels = Callable[[], np.ndarray]
"""Gives the picture's greys, which are read only if the data bar must be found by its look."""


def _number(pattern: str, text: str) -> float:
    """The number that follows a pattern, or 0."""
    match = re.search(pattern + _NUMBER, text)
    return float(match[1].replace(",", ".")) if match else 0


def stale(columns: float, width: int) -> Micrograph | None:
    """Editors keep the notes when they scale or crop a picture. Those of another width no longer hold."""
    if not columns or columns == width:
        return None
    doubt = (
        f"its notes describe a picture {columns:.0f} pixels wide, but it has {width}, so it has been scaled or cropped "
        f"since. Their pixel size is ignored; give {setting('voxel_size')}"
    )
    return Micrograph(doubt=doubt, is_stale=True)


def _checked(pixel: tuple[float, float], shape: tuple[int, int], rows: float, columns: float) -> Micrograph:
    bar = shape[0] - int(rows) if 0 < rows < shape[0] else 0
    return stale(columns, shape[1]) or Micrograph((pixel[0] or pixel[1] or None, pixel[1] or None), bar)


def _with_seen_bar(stated: Micrograph, pixels: Pixels) -> Micrograph:
    """For a bar that is drawn over the picture, where no note says how high it is."""
    if stated.data_bar:
        return stated
    grey = pixels()
    return replace(stated, data_bar=len(grey) - (rows_above_bar(grey) or len(grey)))


def _with_magnification(stated: Micrograph, magnification: float, print_width: float, width: int) -> Micrograph:
    """For notes that give no pixel size."""
    if any(stated.pixel) or stated.is_stale or not magnification:
        return stated
    size = print_width / magnification / width
    doubt = (
        f"its notes give only the magnification, which makes a pixel {size:.4g} um if it refers to the usual print, "
        f"{print_width / 1000:g} mm wide. Check that against the scale bar, or give {setting('voxel_size')}"
    )
    return replace(stated, pixel=(size, size), doubt=doubt)


def _fei(notes: Mapping[str, Any], shape: tuple[int, int]) -> Micrograph:
    scan, image = notes.get("Scan") or notes.get("EScan", {}), notes.get("Image", {})
    rows = image.get("ResolutionY") or shape[0] - (notes.get("PrivateFei", {}).get("DatabarHeight") or 0)
    height, width = (1e6 * float(scan.get(key) or 0) for key in ("PixelHeight", "PixelWidth"))
    return _checked((height, width), shape, rows, image.get("ResolutionX", 0))


def _zeiss(notes: Mapping[str, Any], shape: tuple[int, int], pixels: Pixels) -> Micrograph:
    size = 0.0
    if len(stated := notes.get("ap_image_pixel_size", ())) == 3:
        size = float(stated[1]) * (micrometres_per(stated[2]) or 0)
    elif len(unnamed := notes.get("", ())) > 3 and isinstance(unnamed[3], float):
        size = unnamed[3] * 1e6 * _ZEISS_COLUMNS / shape[1]
    elif len(stated := notes.get("ap_pixel_size", ())) == 3:
        size = float(stated[1]) * (micrometres_per(stated[2]) or 0) * _ZEISS_COLUMNS / shape[1]
    columns = _number("", str(notes.get("dp_image_store", ("", ""))[1]))
    return _with_seen_bar(_checked((size, size), shape, 0, columns), pixels)


def _from_text(text: str, shape: tuple[int, int], pixels: Pixels) -> Micrograph | None:
    if width := _number(r"PixelSizeX\s*=\s*", text):  # Tescan
        rows = shape[0] - _number(r"ImageStripSize\s*=\s*", text)
        return _checked((1e6 * _number(r"PixelSizeY\s*=\s*", text), 1e6 * width), shape, rows, 0)
    if size := re.search(r"DataSize\s*=\s*(\d+)\s*x\s*(\d+)", text):  # Hitachi
        stated = _checked((0, _number(r"PixelSize\s*=\s*", text) / 1000), shape, int(size[2]), int(size[1]))
        stated = _with_magnification(stated, _number(r"(?m)^Magnification\s*=\s*", text), _HITACHI_PRINT, shape[1])
        includes_bar = shape[0] <= int(size[2])
        return _with_seen_bar(stated, pixels) if includes_bar else stated
    if size := re.search(r"\$CM_FULL_SIZE\s+(\d+)\s+(\d+)", text):  # JEOL
        marker, bar = re.search(r"\$SM_MICRON_MARKER[ \t]+(\d.*)", text), _number(r"\$SM_MICRON_BAR\s+", text)
        width = parse_length(marker[1]) / bar if marker and bar else 0
        stated = _checked((0, width), shape, int(size[2]), int(size[1]))
        return _with_magnification(stated, _number(r"\$CM_MAG[ \t]+", text), _JEOL_PRINT, shape[1])
    if size := re.search(rf'<pixelWidth unit="([^"]+)">{_NUMBER}<', text):  # Phenom
        width = float(size[2]) * (micrometres_per(size[1]) or 0)
        return _checked((0, width), shape, shape[0] - _number("<databarHeight>", text), 0)
    return None


def _slide(tags: Any, shape: tuple[int, int]) -> Micrograph | None:
    text = str(tags.valueof("ImageDescription", ""))
    if text.startswith("Aperio") and (size := _number(r"\|\s*MPP\s*=\s*", text)):
        # Aperio writes tiles. An editor does not, and may have scaled the picture that the notes describe.
        widths = [] if "TileWidth" in tags else re.findall(r"(?<![(\d])(\d+)x\d+", re.split(r"[;|]", text)[0])
        return _checked((size, size), shape, 0, int(widths[-1]) if widths else 0)
    if str(tags.valueof("Software", "")).startswith("Philips") and "DICOM_PIXEL_SPACING" in text:
        for image in ElementTree.fromstring(text).iterfind(".//DataObject[Attribute='WSI']"):
            name = "Attribute[@Name='DICOM_PIXEL_SPACING']"
            if len(sizes := re.findall(_NUMBER, image.findtext(name) or image.findtext(f".//{name}") or "")) == 2:
                return _checked((1000 * float(sizes[0]), 1000 * float(sizes[1])), shape, 0, 0)
    return None


def from_tags(tags: Any, shape: tuple[int, int], pixels: Pixels) -> Micrograph | None:
    """From a TIFF's tags, as tifffile gives them."""
    if fei := next((notes for tag in _FEI_TAGS if isinstance(notes := tags.valueof(tag), dict) and notes), None):
        return _fei(fei, shape)
    if isinstance(zeiss := tags.valueof(_ZEISS_TAG), dict):
        return _zeiss(zeiss, shape, pixels)
    if slide := _slide(tags, shape):
        return slide
    texts = (tags.valueof(tag) for tag in (_TESCAN_TAG, 34683, "ImageDescription"))
    lines = (text.decode("latin-1") if isinstance(text, bytes) else text for text in texts)
    return _from_text("\n".join(line for line in lines if isinstance(line, str)), shape, pixels)


def from_inside(path: Path, shape: tuple[int, int], pixels: Pixels) -> Micrograph | None:
    """From the XML that a Phenom puts into a JPEG or a PNG."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if (start := content.find(b"<FeiImage")) < 0:
            return None
        return _from_text(content[start : start + _LONGEST_NOTES].decode(errors="ignore"), shape, pixels)


def _texts_beside(path: Path, *names: str) -> Iterator[str]:
    for name in names:
        with contextlib.suppress(OSError, InputError):
            if (notes := path.with_name(name)).stat().st_size < _LONGEST_NOTES:
                yield decode_typed_text(notes.read_bytes())


def from_beside(path: Path, shape: tuple[int, int], pixels: Pixels) -> Micrograph | None:
    """From the text file that JEOL, Hitachi, Tescan and SkyScan write beside a picture."""
    names = (f"{path.stem}-{path.suffix[1:]}.hdr", *(path.stem + suffix for suffix in (".hdr", ".txt", ".TXT")))
    for text in _texts_beside(path, *names):
        with contextlib.suppress(InputError):
            if found := _from_text(text, shape, pixels):
                return found
    return from_skyscan_log(path, shape)


def from_skyscan_log(path: Path, shape: tuple[int, int]) -> Micrograph | None:
    """Slices named `rock_rec00000100.png` have their log in `rock_rec.log`."""
    prefix = path.stem.rstrip("0123456789")
    for text in _texts_beside(path, f"{prefix}.log", f"{prefix}.LOG", f"{prefix.rstrip('_')}.log"):
        # Each program that works on the slices adds its section to the log, so the last entry holds.
        text = "\n".join(reversed(text.splitlines()))
        size, columns, step, binning = (
            _number(rf"(?mi)^{re.escape(key)}\s*=\s*", text)
            for key in (
                "Pixel Size (um)",
                "Result Image Width (pixels)",
                "Section to Section Step",
                "Undersampling factor",
            )
        )
        if size:
            depth = float(f"{size * step:.9g}") if step and binning <= 1 else None
            return stale(columns, shape[1]) or Micrograph((size, size), depth=depth)
    return None


def rows_above_bar(grey: np.ndarray) -> int | None:
    """Where a bar starts in the bottom third of a grey picture: a flat row, with little but lettering below it."""
    grey = np.nan_to_num(grey[:, :: max(1, grey.shape[1] // 512)].astype(float))
    height, first = len(grey), 2 * len(grey) // 3
    if min(grey.shape) < 24:
        return None
    tolerance = _FLAT_TOLERANCE * np.ptp(np.quantile(grey[:first], [0.01, 0.99]))
    flatness = (abs(grey - np.median(grey, axis=1, keepdims=True)) <= tolerance).mean(axis=1)
    if np.median(flatness[:first]) >= _MOSTLY_FLAT:
        return None
    for row in range(first, height - _FEWEST_BAR_ROWS + 1):
        if flatness[row] >= _RULED and np.median(flatness[row:]) >= _MOSTLY_FLAT:
            return row
    return None
