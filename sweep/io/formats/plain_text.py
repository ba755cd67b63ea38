"""Voxels in a text file: their values with x fastest, or a table with their coordinates."""

import contextlib
import math
import re
from collections import Counter
from pathlib import Path

import numpy as np

from sweep.errors import InputError
from sweep.io.formats import gslib, layouts
from sweep.io.formats.point_tables import WIDEST_TABLE, NumberColumns, number_columns, table_scan
from sweep.io.formats.raw import as_type, parse_numbers
from sweep.io.formats.scan import Request, Scan
from sweep.io.spreadsheet import FAILED_CELL
from sweep.io.text import decode_typed_text
from sweep.volumes.limits import check_memory
from sweep.volumes.wording import dimensions, setting

# Comments anywhere; titles and headings only before the first number.
_COMMENT = re.compile(rf"(?m)^[ \t]*(?!{FAILED_CELL})(?:#|%|//).*$")
_ROW_OF_NUMBERS = re.compile(r"""(?im)^[ \t"',;]*(?:[-+]?[.,]?\d|nan|inf)(?:[-+\d.,;|e"' \t\xa0]|nan|inf)*+$""")
_SEPARATORS = str.maketrans(dict.fromkeys(",;|\"'\xa0", " "))
_MOST_OBLONG_IMAGE, _MOST_OBLONG_SLICE = 2, 8
_CHECKED_ROWS = 1000


def looks_like_numbers(start: bytes) -> bool:
    with contextlib.suppress(InputError):
        text = decode_typed_text(start)
        return not re.search(r"[\x01-\x08\x0e-\x19]", text) and re.search(r"\d[\s,;\"]+[-+]?\d", text) is not None
    return False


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
    for line in reversed(text[: first.start() if first else None].split("\n")):
        line = re.sub(r"(?i)^\s*(#|%|//|variables\s*=)", "", line).strip()
        cells = re.split(r"[,;\t|]", line) if re.search(r"[,;\t|]", line) else re.split(r"\s+(?![\s(\[])", line)
        names = [name for cell in cells if (name := cell.strip(" \xa0\"'"))]
        if len(names) == width:
            return names
        # pandas leaves the column of row numbers without a name.
        if len(cells) == width and len(names) == width - 1 and not cells[0].strip('"'):
            return ["", *names]
    return []


def _check_rows(text: str, whole: str) -> None:
    """Name the row that spoils a table, which headings or its distinct coordinates show to be one."""
    rows = [cells for row in text.split("\n", _CHECKED_ROWS)[:_CHECKED_ROWS] if (cells := tuple(row.split()))]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    full = [row for row in rows if len(row) == width]
    if 2 < width <= WIDEST_TABLE and (_headings(whole, width) or len(set(full)) == len(full) > 2):
        for cells in (tuple(row[0].split()) for row in re.finditer(r".+", text)):
            if len(cells) not in (0, width):
                raise InputError(
                    f"the row {' '.join(cells)[:60]!r} has {len(cells)} numbers where the others have {width}; "
                    + ("fill its empty cell" if len(cells) < width else "remove what is too much")
                )


def _table_with_text(columns: NumberColumns, whole: str, request: Request) -> Scan | None:
    """The volume in a table's columns of numbers. None if they are no coordinates."""
    text = _body(columns.rows)
    numbers, kept = parse_numbers(text), columns.kept
    # Comments are blanked, so the lines still count alike; headings may be one.
    above = "\n".join(whole.split("\n", count := columns.above.count("\n"))[:count])
    found = (_headings(above, width) for width in range(columns.width, kept[-1], -1))
    names: list[str] = next(filter(None, found), [])
    headings = names and [names[place] for place in kept]
    if _columns(text, numbers.size) != len(kept):
        if math.prod(request.shape or (0,)) != numbers.size:
            _check_rows(text, "\t".join(headings))
        return None
    scan = _table(numbers.reshape(-1, len(kept)), headings, request)
    if scan is None and columns.text_varies:
        raise InputError("it has a column of text, and its others are not the voxels of one grid, each listed once")
    if scan and scan.values.dtype == bool and columns.text_varies:
        raise InputError("it has a column of text but none of phases; give each voxel's phase as a number")
    return scan


def _table(table: np.ndarray, headings: list[str], request: Request) -> Scan | None:
    numbered = int(headings[:1] == [""])
    return table_scan(table[:, numbered:], headings[numbered:], request)


def read(path: Path, request: Request) -> Scan:
    check_memory(8 * path.stat().st_size)
    whole = decode_typed_text(path.read_bytes())
    if gslib.HEADER.match(whole):
        return gslib.scan_of(whole, request)
    if (columns := number_columns(_COMMENT.sub("", whole))) and (scan := _table_with_text(columns, whole, request)):
        return scan
    text = _body(whole)
    numbers = parse_numbers(text)
    shape, width = request.shape, _columns(text, numbers.size)
    if width and width <= WIDEST_TABLE:
        if scan := _table(numbers.reshape(-1, width), _headings(whole, width), request):
            return scan
    elif not width and math.prod(shape or (0,)) != numbers.size:
        _check_rows(text, whole)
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
    if request.shape:
        layouts.check_given_shape(shape, numbers, request)
    values = as_type(numbers, request.dtype).reshape(shape)
    return Scan(values[0] if shape[0] == 1 else values, meaning="text")
