"""Tables with a row a voxel: x, y, z and a value, or the pore voxels' coordinates alone, among any columns of text."""

import csv
import itertools
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweep.errors import InputError
from sweep.io.formats.scan import Request, Scan, choose_array
from sweep.io.spacing import Spacing
from sweep.io.spreadsheet import FAILED_CELL
from sweep.volumes.limits import check_memory
from sweep.volumes.units import micrometres_per
from sweep.volumes.wording import dimensions, setting

WIDEST_TABLE = 16
_FEWEST_COLUMNS = 3
_SAMPLED_CHARACTERS = 4096
_NUMBER = re.compile(r"[-+\u2212]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
_FAILED = re.compile(FAILED_CELL, re.IGNORECASE)
_QUOTED = re.compile(r'(?<![^\s,;|])"[^"]*"(?:"[^"]*")*(?![^\s,;|])')
_NO_DIGIT = re.compile(r"""[^-+\u2212\d\s.,;|eE"']""")

_AXIS = re.compile(
    r"(?:points?|coords?|pos|index)?[ _:]?([xyzijk012])(?:[ _]?(?:coord\w*|index|pos))?(?:[ _(\[]+(.*?)[)\]]?)?"
)
_FEWEST_ROWS = 8


@dataclass(frozen=True)
class NumberColumns:
    above: str
    """The lines before the first row."""
    rows: str
    """With tabs between the cells."""
    kept: list[int]
    width: int
    """Of the whole table, with any column of several words counted as many."""
    text_varies: bool


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
    line = re.sub(r"\s", " ", line.strip()) if delimiter == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _numbered(cells: list[str]) -> frozenset[int]:
    return frozenset(place for place, cell in enumerate(cells) if _NUMBER.fullmatch(cell))


def _layout(text: str) -> tuple[str, frozenset[int]] | None:
    """The delimiter and the columns of numbers that most of the last rows share, if they are those of a table."""
    lines = [line for line in text[-_SAMPLED_CHARACTERS:].split("\n")[1:] if re.search(r"\d", line)]
    for delimiter in "\t;|, " if lines else "":
        columns, count = Counter(_numbered(_cells(line, delimiter)) for line in lines).most_common(1)[0]
        if _FEWEST_COLUMNS <= len(columns) <= WIDEST_TABLE and 2 * count >= len(lines):
            return delimiter, columns
    return None


def _holds_numbers(column: tuple[str, ...]) -> bool:
    """A few words among numbers are faults, which must not pass for a column of text."""
    cells = Counter(cell for cell in column if cell and not _FAILED.fullmatch(cell))
    return 2 * sum(count for cell, count in cells.items() if _NUMBER.fullmatch(cell)) > cells.total()


def number_columns(text: str) -> NumberColumns | None:
    """None unless the text, which has no comments, is a table with a column of text or of nothing."""
    if not (layout := _layout(text.rstrip())):
        return None
    delimiter, columns = layout
    start, first = next(
        (line.start(), cells)
        for line in re.finditer(r".+", text)
        if 2 * len(columns & _numbered(cells := _cells(line[0], delimiter))) > len(columns)
    )
    # Words in the first row alone may be those of a title.
    if all(first) and not _NO_DIGIT.search(text[start:].partition("\n")[2]):
        return None
    body = _QUOTED.sub(lambda cell: cell[0].replace("\n", " "), text[start:])
    rows = [cells for line in body.split("\n") if any(cells := _cells(line, delimiter))]
    table = list(itertools.zip_longest(*rows, fillvalue=""))
    kept = [place for place, column in enumerate(table) if place in columns or _holds_numbers(column)]
    if len(kept) == len(table):
        return None
    lines = "\n".join(map("\t".join, zip(*(table[place] for place in kept), strict=True)))
    varies = any(len(set(column)) > 1 for place, column in enumerate(table) if place not in kept)
    return NumberColumns(text[:start], lines, kept, len(table), varies)


def _axis(heading: str) -> tuple[int, str] | None:
    """0 for x, 1 for y or 2 for z, and the unit."""
    match = None if heading.isdigit() else _AXIS.fullmatch(heading.lower())
    return ("xyzijk012".index(match[1]) % 3, match[2] or "") if match else None


def _on_grid(column: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Each coordinate's index, and the step; or None if they lie on no even grid."""
    levels = np.unique(column).astype(float)
    if len(levels) == 1 or not np.isfinite(levels).all():
        return (np.zeros(len(column), np.int64), 0) if np.isfinite(levels).all() else None
    gaps = np.diff(levels)
    step = np.ptp(levels) / np.rint(gaps / gaps.min()).sum()
    if not (levels % 1).any() and (gaps % gaps.min()).any() and gaps.min() < 20:
        step = float(np.gcd.reduce(gaps.astype(np.int64)))
    places = (column - levels[0]) / step
    if places.max() > 2**20 or abs(places - np.rint(places)).max() > 0.1:
        return None
    return np.rint(places).astype(np.int64), float(f"{step:.6g}")


def _grid_of(table: np.ndarray, columns: Sequence[int]) -> tuple[list[np.ndarray], list[float], tuple[int, ...]] | None:
    """Indices, steps and shape, if these columns give every row a place of its own."""
    found = [_on_grid(table[:, column]) for column in columns]
    indices, steps = [each[0] for each in found if each], [each[1] for each in found if each]
    shape = tuple(int(each.max()) + 1 for each in indices)
    if None in found or len(np.unique(np.ravel_multi_index(indices, shape))) < len(table):
        return None
    return indices, steps, shape


def _is_sorted(table: np.ndarray) -> bool:
    """As any loop over voxels leaves its coordinates, and no image leaves a column of its values."""
    return any((column[1:] >= column[:-1]).all() and column[0] != column[-1] for column in table.T)


def table_scan(table: np.ndarray, headings: Sequence[str], request: Request) -> Scan | None:
    """The volume in a table, or None if its rows are no coordinates. Without headings, they are x, y, z."""
    rows, width = table.shape
    named = {axis[0]: (column, axis[1]) for column, heading in enumerate(headings) if (axis := _axis(heading))}
    if len(named) >= 2:
        columns, units = zip(*(named[axis] for axis in sorted(named, reverse=True)), strict=True)
        grid = _grid_of(table, columns)
        if grid is None:
            raise InputError("its coordinates are not all numbers on an even grid, or a voxel is listed twice")
    else:
        flat = request.shape is not None and request.shape[0] == 1
        if rows < _FEWEST_ROWS or not (2 if flat else 3) <= width <= 4:
            return None
        whole = _grid_of(table, [1, 0]) if width == 3 else None
        columns, units = (1, 0) if width == 2 or (whole and math.prod(whole[2]) == rows) else (2, 1, 0), ()
        grid = _grid_of(table, columns)
        as_values = request.shape and math.prod(request.shape) == table.size
        if grid is None or (as_values and math.prod(grid[2]) != rows and not _is_sorted(table[:, columns])):
            return None
    indices, steps, shape = grid
    known = [unit if micrometres_per(unit) else None for unit in units]
    spacing = Spacing.stated(steps, known or None)
    others = {headings[each] if headings else str(each): each for each in range(width) if each not in columns}
    check_memory(8 * math.prod(shape))
    lines = () if named else (f"took its columns as {', '.join('xyz'[: len(columns)])}{', value' if others else ''}",)
    if not others or (math.prod(shape) != rows and not np.ptp(table[:, list(others.values())], axis=0).any()):
        return _listed_voxels(table[:, columns], grid, spacing, request, lines)
    values = table[:, others[choose_array(dict.fromkeys(others, shape), request.dataset)]]
    if math.prod(shape) != rows:
        raise InputError(
            f"its coordinates span {dimensions(shape)} voxels, but it gives a value for only {rows:,} of them. If "
            "these are the pore voxels, keep only the columns of coordinates"
        )
    volume = np.empty(shape, values.dtype)
    volume[tuple(indices)] = values
    # The shape that the user gives may show that the columns are z, y, x.
    if not named and request.shape and request.shape[-len(shape) :] == shape[::-1] != shape:
        return Scan(volume.T, Spacing.stated(steps[::-1]), preparation=("took its columns as z first, x last",))
    return Scan(volume, spacing, preparation=lines)


def _listed_voxels(
    coordinates: np.ndarray,
    grid: tuple[list[np.ndarray], list[float], tuple[int, ...]],
    spacing: Spacing,
    request: Request,
    lines: tuple[str, ...],
) -> Scan:
    indices, steps, shape = grid
    if math.prod(shape) == len(coordinates) and math.prod(request.shape or shape) == len(coordinates):
        raise InputError("it lists every voxel's coordinates, but no column of values")
    if request.shape is None:
        line = f"the listed voxels are True, in the box that they span; for a larger one, give {setting('shape')}"
    else:
        line, shape = "the listed voxels are True", request.shape[-len(shape) :]
        if not (coordinates % 1).any() and not spacing.has_unit:
            indices, spacing = list(coordinates.T.astype(np.int64)), Spacing()
        else:
            places = zip(coordinates.T, steps, indices, strict=True)
            indices = [index + max(0, int(each.min() / (step or 1) + 0.01)) for each, step, index in places]
        first, last = min(map(np.min, indices)), np.array([each.max() for each in indices])
        if lines and (last > shape).any() and (last[::-1] <= shape).all():
            indices, last, lines = indices[::-1], last[::-1], ("took its columns as z first, x last",)
        if first >= 1 and (last == shape).any():
            indices, last, line = [each - 1 for each in indices], last - 1, line + ", counted from 1"
        if first < 0 or (last >= shape).any():
            raise InputError(f"its coordinates reach {dimensions(last)} (z, y, x), beyond {setting('shape', shape)}")
    check_memory(math.prod(shape))
    volume = np.zeros(shape, bool)
    volume[tuple(indices)] = True
    return Scan(volume, spacing, preparation=(*lines, line))
