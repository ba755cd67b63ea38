"""Voxels as numbers in a text file, x fastest."""

import codecs
import contextlib
import math
import re
from pathlib import Path

import numpy as np

from sweep.errors import InputError
from sweep.io.formats.raw import offer_shapes
from sweep.io.formats.scan import Request, Scan
from sweep.io.spreadsheet import FAILED_CELL
from sweep.io.text import decode_typed_text
from sweep.volumes.limits import check_memory
from sweep.volumes.wording import dimensions, setting

# Comments anywhere; titles and headings only before the first number.
_COMMENT = re.compile(rf"(?m)^[ \t]*(?!{FAILED_CELL})(?:#|%|//).*$")
_ROW_OF_NUMBERS = re.compile(r"""(?im)^[ \t"',;]*(?:[-+]?[.,]?\d|nan|inf)(?:[-+\d.,;|e"' \t\xa0]|nan|inf)*+$""")
_SEPARATORS = str.maketrans(dict.fromkeys(",;|\"'\xa0", " "))
_MOST_OBLONG_IMAGE = 2
_PIECE = 2**22


def looks_like_numbers(start: bytes) -> bool:
    with contextlib.suppress(InputError):
        text = decode_typed_text(start)
        return not re.search(r"[\x01-\x08\x0e-\x19]", text) and re.search(r"\d[\s,;\"]+[-+]?\d", text) is not None
    return start.startswith((codecs.BOM_UTF16_LE + b"0\0", codecs.BOM_UTF16_LE + b"1\0"))


def parse_numbers(text: str) -> np.ndarray:
    """Numbers between white space. Small whole ones take a byte each."""
    check_memory(8 * len(text))
    parts: list[np.ndarray] = [np.empty(0, np.uint8)]
    start = 0
    while start < len(text):
        gap = re.compile(r"\s|$").search(text, start + _PIECE)
        end = gap.end() if gap else len(text)
        try:
            numbers = np.array(text[start:end].split(), np.float64)
        except ValueError as error:
            raise InputError(f"expected only numbers, but found {str(error).partition(': ')[2][:40]}") from None
        small = numbers.clip(0, 255).astype(np.uint8) if np.isfinite(numbers).all() else numbers
        parts.append(small if np.array_equal(small, numbers) else numbers)
        start = end
    return np.concatenate(parts)


def _body(text: str) -> str:
    """The rows of numbers, with spaces between them and decimal points."""
    text = _COMMENT.sub("", text).replace("\u2212", "-")
    first = _ROW_OF_NUMBERS.search(text)
    if first is None:
        raise InputError("it holds no rows of numbers")
    for title in text[: first.start()].split("\n"):
        words = title.translate(_SEPARATORS).split()
        others = [word for word in words if not _ROW_OF_NUMBERS.match(word)]
        if others and len(words) >= len(first[0].translate(_SEPARATORS).split()) > 2 * len(others):
            raise InputError(f"expected only numbers, but found {others[0][:40]!r}")
    text = text[first.start() :].strip()
    commas_separate = not re.search(r'\d"?[;\t|]\s*"?[-\d]|\d +\d', text)
    text = re.sub(r'("-?\d+),(\d+")' if commas_separate else r"(\d),(\d)", r"\1.\2", text)
    return text.translate(_SEPARATORS)


def _image_shape(text: str, count: int) -> tuple[int, int] | None:
    """The rows and columns of the text, if they can hardly be anything but one image."""
    height = text.strip().count("\n") + 1
    width = count // height
    if height * width != count or max(height, width) >= _MOST_OBLONG_IMAGE * min(height, width):
        return None
    return (height, width) if all(len(row.split()) == width for row in text.strip().split("\n")) else None


def read(path: Path, request: Request) -> Scan:
    check_memory(8 * path.stat().st_size)
    text = _body(decode_typed_text(path.read_bytes()))
    numbers = parse_numbers(text)
    shape = request.shape or _image_shape(text, numbers.size)
    if shape is None or math.prod(shape) != numbers.size:
        fault = f"{dimensions(shape)} takes {math.prod(shape):,}" if shape else f"needs {setting('shape')}"
        raise InputError(
            f"it holds {numbers.size:,} numbers, {'but' if shape else 'and'} {fault}. "
            f"Shapes that fit, as z, y, x: {offer_shapes(numbers.size, request.shape)}"
            + (". If it is a table of S2, a study names it in `two_point`" if path.suffix == ".csv" else "")
        )
    return Scan(as_type(numbers, request.dtype).reshape(shape))


def as_type(numbers: np.ndarray, dtype: np.dtype | str | None) -> np.ndarray:
    """The numbers in the type that a header or the user states, which must be able to hold them."""
    if dtype is None:
        return numbers
    with np.errstate(all="ignore"):
        typed = numbers.astype(np.dtype(dtype).newbyteorder("="))
    if typed.dtype.kind != "f" and not np.array_equal(typed, numbers):
        raise InputError(f"it holds numbers that are not of the type {typed.dtype.name}")
    return typed


def text_array(content: bytes, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """The voxels that a header describes."""
    numbers = parse_numbers(content.decode("latin-1").replace(",", " "))
    if numbers.size != math.prod(shape):
        raise InputError(
            f"the header describes {dimensions(shape)} voxels, but there are {numbers.size:,} numbers: the data is "
            "truncated or the header is wrong"
        )
    return as_type(numbers, dtype).reshape(shape)
