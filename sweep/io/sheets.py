"""The cells of a table of words and numbers, from a workbook or from CSV as any spreadsheet saves it."""

import csv
import io
import itertools
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from sweep.errors import InputError
from sweep.io.text import read_typed_text
from sweep.volumes.limits import check_memory
from sweep.volumes.wording import reading

_MOST_ROWS, _MOST_COLUMNS = 100_000, 256
_DELIMITERS = ";\t,|"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

Row = tuple[int, list[Any]]
"""Its number in the file, and its cells: text, or a workbook's numbers and booleans."""


class Sheet(NamedTuple):
    headings: list[str]
    rows: list[Row]
    """Those below the headings that hold anything."""
    delimiter: str
    """Empty for a workbook."""


def read_sheet(path: Path, count_headings: Callable[[list[str]], int]) -> Sheet | None:
    """Under the first row in which the most headings are known, of all sheets or by any delimiter. None if none is."""
    if not path.is_file():
        raise InputError(f"{path} is a folder, not a table" if path.is_dir() else f"{path} does not exist")
    best, found = 0, None
    for delimiter, rows in _readings(path):
        for index, (_, cells) in enumerate(rows):
            if (count := count_headings(headings := [str(cell) for cell in cells])) > best:
                best, found = count, Sheet(headings, rows[index + 1 :], delimiter)
    return found


def _readings(path: Path) -> Iterator[tuple[str, list[Row]]]:
    with path.open("rb") as file:
        signature = file.read(4)
    if signature == _OLD_EXCEL or path.suffix.lower() in (".ods", ".numbers", ".xlsb"):
        raise InputError(f"{path}: this kind of workbook is not read; save it as .xlsx or as CSV, without a password")
    if signature == b"PK\x03\x04":
        with reading(path):
            sheets = _worksheets(path)
        yield from (("", rows) for rows in sheets)
        return
    text = read_typed_text(path)
    for delimiter in _DELIMITERS:
        with reading(path):
            reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
            rows = _filled((reader.line_num, cells) for cells in reader)
        yield delimiter, rows


def _worksheets(path: Path) -> list[list[Row]]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        check_memory(4 * sum(entry.file_size for entry in archive.infolist()))
    with path.open("rb") as file, warnings.catch_warnings():
        # Of styles and extensions, which we do not need.
        warnings.simplefilter("ignore")
        sheets = []
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            # Other programs than Excel state a wrong size.
            sheet.reset_dimensions()
            rows = enumerate(sheet.iter_rows(values_only=True), start=1)
            sheets.append(_filled((number, list(cells)) for number, cells in rows))
        return sheets


def _filled(rows: Iterator[Row]) -> list[Row]:
    tidied = ((number, [_tidied(cell) for cell in cells[:_MOST_COLUMNS]]) for number, cells in rows)
    filled = list(itertools.islice((row for row in tidied if any(cell != "" for cell in row[1])), _MOST_ROWS + 1))
    if len(filled) > _MOST_ROWS:
        raise InputError(f"it has more than {_MOST_ROWS:,} rows")
    return filled


def _tidied(cell: Any) -> Any:
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    if isinstance(cell, int | float):
        return cell
    text = "" if cell is None else unicodedata.normalize("NFC", str(cell))
    return re.sub(r"[\u200b\ufeff]", "", text).strip().removeprefix("'")
