"""Voxels in a text file: their values with x fastest, or a table with their coordinates."""

import codecs
import contextlib
import logging
import math
import re
from pathlib import Path

import numpy as np

from sweep.errors import InputError
from sweep.io.formats import gslib, layouts
from sweep.io.formats.numbers import as_type, parse_numbers
from sweep.io.formats.point_tables import table_scan
from sweep.io.formats.scan import Request, Scan
from sweep.io.spreadsheet import FAILED_CELL
from sweep.io.text import decode_typed_text
from sweep.volumes.limits import check_memory
from sweep.volumes.wording import dimensions, setting

logger = logging.getLogger(__name__)

# Comments anywhere; titles and headings only before the first number.
_COMMENT = re.compile(rf"(?m)^[ \t]*(?!{FAILED_CELL})(?:#|%|//).*$")
_ROW_OF_NUMBERS = re.compile(r"""(?im)^[ \t"',;]*(?:[-+]?[.,]?\d|nan|inf)(?:[-+\d.,;|e"' \t\xa0]|nan|inf)*+$""")
_SEPARATORS = str.maketrans(dict.fromkeys(",;|\"'\xa0", " "))
_MOST_OBLONG_IMAGE, _MOST_OBLONG_SLICE = 2, 8
_WIDEST_TABLE = 16


def looks_like_numbers(start: bytes) -> bool:
    with contextlib.suppress(InputError):
        text = decode_typed_text(start)
        return not re.search(r"[\x01-\x08\x0e-\x19]", text) and re.search(r"\d[\s,;\"]+[-+]?\d", text) is not None
    return start.startswith((codecs.BOM_UTF16_LE + b"0\0", codecs.BOM_UTF16_LE + b"1\0"))


def _body(text: str) -> str:
    """The rows of numbers, with spaces between them and decimal points."""
    text = _COMMENT.sub("", text).replace("\u2212", "-")
    first = _ROW_OF_NUMBERS.search(text)
    if first is None:
        raise InputError("it holds no row that is all numbers; remove any column of text")
    for title in text[: first.start()].split("\n"):
        words = title.translate(_SEPARATORS).split()
        others = [word for word in words if not _ROW_OF_NUMBERS.match(word)]
        if others and len(words) >= len(first[0].translate(_SEPARATORS).split()) > 2 * len(others):
            raise InputError(f"expected only numbers, but found {others[0][:40]!r}")
    text = text[first.start() :].strip()
    commas_separate = not re.search(r'\d"?[;\t|]\s*"?[-\d]|\d +\d', text)
    text = re.sub(r'("-?\d+),(\d+")' if commas_separate else r"(\d),(\d)", r"\1.\2", text)
    return text.translate(_SEPARATORS)


def _columns(text: str, count: int) -> int | None:
    """How many numbers each row has, if that is the same for all."""
    width = len(text[: text.find("\n")].split()) if "\n" in text else count
    if width == 1 or count % width:
        return None
    return width if all(len(row.split()) in (0, width) for row in text.split("\n")) else None


def _headings(text: str, width: int) -> list[str]:
    """The last line above the numbers that has a name for each column."""
    first = _ROW_OF_NUMBERS.search(text)
    for line in reversed(text[: first.start() if first else 0].split("\n")):
        line = re.sub(r"(?i)^\s*(#|%|//|variables\s*=)", "", line).strip()
        cells = re.split(r"[,;\t|]", line) if re.search(r"[,;\t|]", line) else re.split(r"\s+(?![\s(\[])", line)
        names = [name for cell in cells if (name := cell.strip(" \xa0\"'"))]
        if len(names) == width:
            return names
        # pandas leaves the column of row numbers without a name.
        if len(cells) == width and len(names) == width - 1 and not cells[0].strip('"'):
            return ["", *names]
    return []


def read(path: Path, request: Request) -> Scan:
    check_memory(8 * path.stat().st_size)
    whole = decode_typed_text(path.read_bytes())
    if gslib.HEADER.match(whole):
        return gslib.scan_of(whole, request)
    text = _body(whole)
    numbers = parse_numbers(text)
    shape, width = request.shape, _columns(text, numbers.size)
    if width and width <= _WIDEST_TABLE:
        table, headings = numbers.reshape(-1, width), _headings(whole, width)
        table, headings = (table[:, 1:], headings[1:]) if headings[:1] == [""] else (table, headings)
        if scan := table_scan(table, headings, request):
            return scan
    elif not width and len(headings := _headings(whole, len(text.partition("\n")[0].split()))) > 2 and not shape:
        cells = (row.split() for row in text.split("\n"))
        if odd := next((row for row in cells if len(row) not in (0, len(headings))), None):
            raise InputError(f"the row {' '.join(odd)[:60]!r} does not have a number under each of its headings")
    if request.dataset:
        raise InputError(f"it holds a single array, so {setting('dataset')} does not apply")
    if shape is None and width:
        rows, most = numbers.size // width, _MOST_OBLONG_SLICE if request.one_slice else _MOST_OBLONG_IMAGE
        # Rows that are far more than the columns are more likely the rows of many planes.
        shape = (1, rows, width) if max(rows, width) < most * min(rows, width) else None
    if shape is None or math.prod(shape) != numbers.size:
        fault = f"{dimensions(shape)} takes {math.prod(shape):,}" if shape else f"needs {setting('shape')}"
        advice = f"Shapes that fit, as z, y, x: {layouts.offer_shapes(numbers, request.shape, path.name)}"
        if width and width <= 4 and len(np.unique(numbers.reshape(-1, width)[:, 0])) > 8:
            advice = "It looks like a table, but its rows are not the voxels of one grid, each listed once"
        raise InputError(
            f"it holds {numbers.size:,} numbers, {'but' if shape else 'and'} {fault}. {advice}"
            + (". If it is a table of S2, a study names it in `two_point`" if path.suffix == ".csv" else "")
        )
    if request.shape and not request.one_slice and (doubt := layouts.doubt_about(shape, numbers)):
        logger.warning("%s: %s", path.name, doubt)
    values = as_type(numbers, request.dtype).reshape(shape)
    return Scan(values[0] if shape[0] == 1 else values, meaning="text")
