"""Taking the columns of text out of a table of voxels."""

import csv
import itertools
import re
from collections import Counter
from dataclasses import dataclass

from sweep.io.spreadsheet import FAILED_CELL

WIDEST_TABLE = 16
_FEWEST_COLUMNS = 3
_SAMPLED_CHARACTERS = 4096
_NUMBER = re.compile(r"[-+\u2212]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
_FAILED = re.compile(FAILED_CELL, re.IGNORECASE)
_QUOTED = re.compile(r'(?<![^\s,;|])"[^"]*"(?:"[^"]*")*(?![^\s,;|])')
_NO_DIGIT = re.compile(r"""[^-+\u2212\d\s.,;|eE"']""")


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
