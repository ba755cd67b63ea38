"""What the makers of electron microscopes state of a picture: its pixel size, and how many rows are a data bar."""

import contextlib
import mmap
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.io.data_bars import rows_above_bar
from sweep.io.text import decode_typed_text
from sweep.volumes.units import micrometres_per, parse_length

_FEI_TAGS, _ZEISS_TAG, _TESCAN_TAG = (34682, 34680), 34118, 50431
_LONGEST_NOTES = 2**20
_ZEISS_COLUMNS = 1024
_NUMBER = r"(\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?)"


@dataclass(frozen=True)
class Micrograph:
    pixel: tuple[float | None, float | None] = (None, None)
    """Height and width, in micrometres."""
    data_bar: int = 0


def _number(pattern: str, text: str) -> float:
    """The number that follows a pattern, or 0."""
    match = re.search(pattern + _NUMBER, text)
    return float(match[1].replace(",", ".")) if match else 0


def _checked(pixel: tuple[float, float], shape: tuple[int, int], rows: float, columns: float) -> Micrograph:
    """Editors keep the notes when they scale or crop a picture. Those of another width no longer hold."""
    if columns and columns != shape[1]:
        return Micrograph()
    bar = shape[0] - int(rows) if 0 < rows < shape[0] else 0
    return Micrograph((pixel[0] or pixel[1] or None, pixel[1] or None), bar)


def _fei(notes: Mapping[str, Any], shape: tuple[int, int]) -> Micrograph:
    scan, image = notes.get("Scan") or notes.get("EScan", {}), notes.get("Image", {})
    rows = image.get("ResolutionY") or shape[0] - (notes.get("PrivateFei", {}).get("DatabarHeight") or 0)
    height, width = (1e6 * float(scan.get(key) or 0) for key in ("PixelHeight", "PixelWidth"))
    return _checked((height, width), shape, rows, image.get("ResolutionX", 0))


def _zeiss(notes: Mapping[str, Any], shape: tuple[int, int], pixels: Callable[[], np.ndarray]) -> Micrograph:
    size = None
    if len(stated := notes.get("ap_image_pixel_size", ())) == 3:
        size = float(stated[1]) * (micrometres_per(stated[2]) or 0)
    elif len(unnamed := notes.get("", ())) > 3 and isinstance(unnamed[3], float):
        size = unnamed[3] * 1e6 * _ZEISS_COLUMNS / shape[1]
    elif len(stated := notes.get("ap_pixel_size", ())) == 3:
        size = float(stated[1]) * (micrometres_per(stated[2]) or 0) * _ZEISS_COLUMNS / shape[1]
    # The bar is drawn over the picture, and no tag says where.
    return Micrograph((size, size), shape[0] - (rows_above_bar(pixels()) or shape[0]))


def _from_text(text: str, shape: tuple[int, int]) -> Micrograph | None:
    if width := _number(r"PixelSizeX\s*=\s*", text):  # Tescan
        rows = shape[0] - _number(r"ImageStripSize\s*=\s*", text)
        return _checked((1e6 * _number(r"PixelSizeY\s*=\s*", text), 1e6 * width), shape, rows, 0)
    if size := re.search(r"DataSize\s*=\s*(\d+)\s*x\s*(\d+)", text):  # Hitachi
        return _checked((0, _number(r"PixelSize\s*=\s*", text) / 1000), shape, int(size[2]), int(size[1]))
    if size := re.search(r"\$CM_FULL_SIZE\s+(\d+)\s+(\d+)", text):  # JEOL
        marker, bar = re.search(r"\$SM_MICRON_MARKER[ \t]+(\d.*)", text), _number(r"\$SM_MICRON_BAR\s+", text)
        return _checked((0, parse_length(marker[1]) / bar if marker and bar else 0), shape, int(size[2]), int(size[1]))
    if size := re.search(rf'<pixelWidth unit="([^"]+)">{_NUMBER}<', text):  # Phenom
        width = float(size[2]) * (micrometres_per(size[1]) or 0)
        return _checked((0, width), shape, shape[0] - _number("<databarHeight>", text), 0)
    return None


def from_tags(tags: Any, shape: tuple[int, int], pixels: Callable[[], np.ndarray]) -> Micrograph | None:
    """From a TIFF's tags, as tifffile gives them."""
    if fei := next((notes for tag in _FEI_TAGS if isinstance(notes := tags.valueof(tag), dict) and notes), None):
        return _fei(fei, shape)
    if isinstance(zeiss := tags.valueof(_ZEISS_TAG), dict):
        return _zeiss(zeiss, shape, pixels)
    texts = (tags.valueof(tag) for tag in (_TESCAN_TAG, 34683, "ImageDescription"))
    lines = (text.decode("latin-1") if isinstance(text, bytes) else text for text in texts)
    return _from_text("\n".join(line for line in lines if isinstance(line, str)), shape)


def from_inside(path: Path, shape: tuple[int, int]) -> Micrograph | None:
    """From the XML that a Phenom puts into a JPEG or a PNG."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        start = content.find(b"<FeiImage")
        return None if start < 0 else _from_text(content[start : start + _LONGEST_NOTES].decode(errors="ignore"), shape)


def from_beside(path: Path, shape: tuple[int, int]) -> Micrograph | None:
    """From the text file that JEOL, Hitachi and Tescan write beside a picture."""
    for name in (f"{path.stem}-{path.suffix[1:]}.hdr", *(path.stem + suffix for suffix in (".hdr", ".txt", ".TXT"))):
        with contextlib.suppress(OSError, InputError):
            notes = path.with_name(name)
            if notes.stat().st_size < _LONGEST_NOTES and (
                found := _from_text(decode_typed_text(notes.read_bytes()), shape)
            ):
                return found
    return None
