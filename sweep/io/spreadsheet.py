"""Columns of numbers from CSV as spreadsheets save it: any delimiter, decimal commas, titles and empty rows."""

import csv
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sweep.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?\s*%?")
FAILED_CELL = r"(?:#(?:DIV/0!|N/A|[A-Z]+[!?])|n/?a\b|nan\b|-?inf\b)"
"""What a spreadsheet or a script leaves where a number should be. It is neither a comment nor a heading."""
_BLANK = ("", "nan", "na", "n/a", "#n/a", "null")
_DIGITS = re.compile(r"(?<![\d.,])(?:[1-9]\d{0,2}(?:[ '’]\d{3})+(?:[.,]\d+)?(?!\d)|[.,]?\d(?:[\d.,]*\d)?)")
_EITHER = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,'’ ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_DECIMAL = re.compile(r"\d*([.,])\d+")
_OTHER_MARK = {".": ",", ",": "."}

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Column:
    heading: str
    cells: tuple[tuple[int, str], ...]
    """Each with its line in the file."""

    def numbers(self) -> np.ndarray:
        """The values down to the last one: a column may be shorter than its neighbours, but has no holes."""
        cells = list(self.cells)
        while cells and cells[-1][1].lower() in _BLANK:
            cells.pop()
        for line, cell in cells:
            if not _NUMBER.fullmatch(cell):
                place = f" under {self.heading!r}" if self.heading else ""
                raise InputError(f"line {line}: expected a number{place}, not {cell[:40]!r}")
        if len({mark for _, cell in cells for mark in ".," if mark in cell}) > 1:
            raise InputError(f"the column {self.heading!r} mixes points and commas; drop the thousands separators")
        return np.array([float(cell.rstrip("%").replace(",", ".")) / (100 if "%" in cell else 1) for _, cell in cells])


def _rows(lines: list[tuple[int, str]], delimiter: str) -> list[Row]:
    rows = []
    for number, line in lines:
        cells = next(
            csv.reader([line.strip() if delimiter == " " else line], delimiter=delimiter, skipinitialspace=True)
        )
        if any(cells := [cell.strip().removeprefix("'") for cell in cells]):
            rows.append((number, cells))
    return rows


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not re.fullmatch(FAILED_CELL, cells[0])


def _is_data(cells: list[str]) -> bool:
    numeric = [bool(_NUMBER.fullmatch(cell) or re.fullmatch(FAILED_CELL, cell, re.I)) for cell in cells if cell]
    return not _is_comment(cells) and 2 * sum(numeric) >= len(numeric) and (len(numeric) > 2 or numeric[0])


def _delimiter(lines: list[tuple[int, str]]) -> str:
    """Judged by the lines that start with a number. A comma comes last, as it may be the decimal mark."""
    data = [line.strip() for _, line in lines if re.match(r"""[\s"',;|]*[+-]?[.,]?\d""", line)]
    for delimiter in ";\t|":
        if 2 * sum(delimiter in line for line in data) > len(data):
            return delimiter
    if 2 * sum(re.search(r"\d +\d", line) is not None for line in data) > len(data):
        return " "
    # One column with decimal commas: as two columns, its lags would all be 0.
    return ";" if all(re.fullmatch(r"0(,\d+)?|\d,\d+[eE]-\d+", line) for line in data) else ","


def read_columns(text: str) -> list[Column]:
    """The columns under the last line of text that precedes the numbers."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u200b", "")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip()]
    delimiter = _delimiter(lines)
    if delimiter == " ":
        lines = [
            (number, re.sub(r"^#\s+|\s+(?=[(\[])", lambda found: found[0].strip(), line)) for number, line in lines
        ]
    rows = _rows(lines, delimiter)
    start = next((index for index, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if start is None:
        raise InputError("it holds no rows of numbers")
    data = [(number, cells) for number, cells in rows[start:] if not _is_comment(cells)]
    width = _width(data[0][1])
    headings = _headings([cells for _, cells in rows[:start]], width)
    for number, cells in data:
        if _width(cells) > max(width, len(headings)) or (
            headings and len(cells) > len(headings) and cells[len(headings)]
        ):
            raise InputError(f"line {number} has more cells than there are columns; is a comma also the decimal mark?")
    columns = [
        Column(
            headings[index].lstrip("#% ") if index < len(headings) else "",
            tuple((number, cells[index] if index < len(cells) else "") for number, cells in data),
        )
        for index in range(max(width, len(headings)))
    ]
    return [column for column in columns if any(cell for _, cell in column.cells)]


def _width(cells: list[str]) -> int:
    return max(index + 1 for index, cell in enumerate(cells) if cell)


def _headings(above: list[list[str]], width: int) -> list[str]:
    """The last row above the numbers that is no mere title, with the row of units that may follow it."""
    rows = [cells for cells in above if sum(map(bool, cells)) > 1 or _width(cells) == width]
    if len(rows) > 1 and all(
        re.fullmatch(r"[(\[]?(-|[nuμmc]?m|microns?|voxels?|px)?[)\]]?", cell) for cell in rows[-1]
    ):
        return [f"{name} ({unit.strip('([])')})" for name, unit in zip(rows[-2], rows[-1] + [""] * width, strict=False)]
    return rows[-1] if rows else []


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """Those that these numbers show beyond doubt. Each may have a sign, and a unit."""
    marks = set()
    for text in texts:
        found = _DIGITS.match(unicodedata.normalize("NFKC", text).lstrip("<>≤≥-+ "))
        if not found or _EITHER.fullmatch(found[0]):
            continue
        if grouped := _GROUPED.fullmatch(found[0]):
            marks.add(grouped[2] or _OTHER_MARK.get(grouped[1], ""))
        elif decimal := _DECIMAL.fullmatch(found[0]):
            marks.add(decimal[1])
    return marks - {""}


def with_points(text: str, marks: set[str], may_be_thousands: bool = True) -> str:
    """Its numbers with a decimal point and no separators of thousands, where the table has these decimal marks."""

    def plain(found: re.Match[str]) -> str:
        digits = found[0]
        if either := _EITHER.fullmatch(digits):
            decimal, whole = digits.replace(",", "."), digits.replace(either[1], "")
            has_exponent = re.match(r"[eE][+-]?\d", found.string[found.end() :])
            if marks == {either[1]} or has_exponent:
                return decimal
            if len(marks) == 1 and may_be_thousands:
                return whole
            raise InputError(
                f"{text!r} is ambiguous, as {either[1]!r} may mark decimals or thousands; write {digits}0 or {whole}"
            )
        if (grouped := _GROUPED.fullmatch(digits)) and may_be_thousands:
            return digits.replace(grouped[1], "").replace(",", ".")
        return digits.replace(",", ".") if _DECIMAL.fullmatch(digits) else digits

    return _DIGITS.sub(plain, unicodedata.normalize("NFKC", text))
