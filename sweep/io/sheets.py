"""The tables of words and numbers in a workbook, or in CSV as any spreadsheet saves it."""

import csv
import io
import logging
import re
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from sweep.errors import InputError
from sweep.io.text import read_typed_text
from sweep.io.workbooks import MOST_COLUMNS, MOST_ROWS, Line, Page, Shown, read_workbook
from sweep.volumes.wording import reading

logger = logging.getLogger(__name__)

_DELIMITERS = ";\t,|"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Table(NamedTuple):
    page: Page
    headings: list[str]
    above: list[str]
    """The row before the headings."""
    lines: list[Line]
    """Those that hold anything, down to the next headings."""


def read_tables(path: Path, count_headings: Callable[[list[str]], int]) -> list[Table]:
    """Those of every visible sheet, or by the delimiter with which the most headings are known."""
    if not path.is_file():
        raise InputError(f"{path} is a folder, not a table" if path.is_dir() else f"{path} does not exist")
    with reading(path):
        pages = [page._replace(lines=_filled(page.lines)) for page in _pages(path)]
        counts = [[count_headings(_words(line)) for line in page.lines] for page in pages]
        found = [(page, own) for page, own in zip(pages, counts, strict=True) if any(own)]
        if found and found[0][0].delimiter:
            found = [max(found, key=lambda each: max(each[1]))]
        if hidden := [page.title for page, _ in found if page.is_hidden]:
            if len(hidden) == len(found):
                raise InputError(f"its table is on the hidden sheet {hidden[0]!r}; unhide that")
            logger.info("%s: hidden sheets are left out: %s", path.name, ", ".join(hidden))
        found = [(page, own) for page, own in found if not page.is_hidden]
        # Beside a table with more, one known word is a remark.
        fewest = min(2, max((max(own) for _, own in found), default=0))
        tables = [table for page, own in found if max(own) >= fewest for table in _split(page, own)]
        used = {table.page.title for table in tables}
        if tables and (others := [page.title for page in pages if page.lines and page.title not in {*used, *hidden}]):
            logger.info("%s: sheets without a table of samples: %s", path.name, ", ".join(others))
        return tables


def _words(line: Line) -> list[str]:
    return [str(cell) for cell in line.cells]


def _split(page: Page, counts: list[int]) -> list[Table]:
    """At each row of headings, as another well's may have other units."""
    starts = [at for at, count in enumerate(counts) if count >= min(2, max(counts))]
    # Headings may be merged over two rows.
    starts = [at for at in starts if at - 1 not in starts or not page.lines[at].joins_above]
    tables = []
    for start, stop in zip(starts, [*starts[1:], None], strict=True):
        above = _words(page.lines[start - 1]) if start else []
        table = Table(page, _words(page.lines[start]), above, page.lines[start + 1 : stop])
        if page.delimiter:
            _check_quotes(table)
        tables.append(table)
    return [table for table in tables if table.lines] or tables[:1]


def _check_quotes(table: Table) -> None:
    separators = max(1, sum(map(bool, table.headings)) - 1)
    for line in table.lines:
        if any("\n" in cell and cell.count(table.page.delimiter) >= separators for cell in line.cells):
            raise InputError(
                f'a quotation mark (") before line {line.number} makes one cell of several rows; remove it, or save '
                "the table from a spreadsheet"
            )


def _pages(path: Path) -> list[Page]:
    with path.open("rb") as file:
        signature = file.read(4)
    if signature == _OLD_EXCEL or path.suffix.lower() in (".ods", ".numbers", ".xlsb"):
        raise InputError("this kind of workbook is not read; save it as .xlsx or as CSV, without a password")
    if signature == b"PK\x03\x04":
        return read_workbook(path)
    text, pages = read_typed_text(path), []
    for delimiter in _DELIMITERS:
        content = io.StringIO(_with_stray_quotes_escaped(text, delimiter))
        reader = csv.reader(content, delimiter=delimiter, skipinitialspace=True)
        pages.append(Page([Line(reader.line_num, cells) for cells in reader], delimiter=delimiter))
    return pages


def _with_stray_quotes_escaped(text: str, delimiter: str) -> str:
    """A ditto mark, or a quote that nothing closes, would make one cell of all that follows."""
    mark = re.escape(delimiter)
    end = rf" *(?:[{mark}\n]|\Z)"
    ditto = rf'"(?={end})(?!(?:[^"]|"")*[^"{mark}\s]"{end})'
    quoted = rf'"(?:[^"\n]|"")*+"|"(?:[^"]|"")*+"(?={end})'
    cell = rf'(?<![^{mark}\n]) *(?:(?!{ditto})(?:{quoted})|("[^{mark}\n]*))'
    return re.sub(cell, lambda found: '"' + found[1].replace('"', '""') + '"' if found[1] else found[0], text)


def _filled(lines: Iterable[Line]) -> list[Line]:
    tidied = (line._replace(cells=[_tidied(cell) for cell in line.cells[:MOST_COLUMNS]]) for line in lines)
    filled = [line for line in tidied if any(cell != "" for cell in line.cells)]
    if len(filled) > MOST_ROWS:
        raise InputError(f"it has more than {MOST_ROWS:,} rows")
    return filled


def _tidied(cell: Any) -> Any:
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    if isinstance(cell, int | float | Shown | InputError):
        return cell
    text = "" if cell is None else unicodedata.normalize("NFC", str(cell))
    return re.sub(r"\x1b\[[\d;]*m|[\u200b\ufeff]", "", text).strip().removeprefix("'")
