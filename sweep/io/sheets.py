"""The tables of words and numbers in a workbook, or in CSV as any spreadsheet saves it."""

import csv
import datetime
import io
import logging
import operator
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from sweep.errors import InputError
from sweep.io.text import read_typed_text
from sweep.volumes.limits import check_memory
from sweep.volumes.wording import reading

logger = logging.getLogger(__name__)

_MOST_ROWS, _MOST_COLUMNS = 100_000, 256

_BYTES_PER_STORED_BYTE = 20
_STRICT = b"purl.oclc.org/ooxml"
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq}
_COMPARISONS |= {"<>": operator.ne}
_PIECE_OF_FORMAT = re.compile(
    r'"(?P<quoted>[^"]*)"|\\(?P<escaped>.)|[_*].|\[[^\]]*\]|@'
    r"|(?P<digits>General|[.,]?[0#?](?:[0#?.,/]|\\? (?=[0#?]))*(?:E[+-]0+)?)|(?P<bare>.)",
    re.IGNORECASE,
)

_DELIMITERS = ";\t,|"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Shown(str):
    """A number with the words that its format adds, such as "250 nm". A point in it marks decimals."""

    __slots__ = ()


class Line(NamedTuple):
    number: int
    cells: list[Any]
    """Text; in a workbook also numbers, booleans, and an `InputError` where the value is not known."""
    is_hidden: bool = False
    joins_above: bool = False
    """Whether a merged cell reaches into it from above."""


class Page(NamedTuple):
    """A sheet, or a CSV file as one delimiter splits it."""

    lines: list[Line]
    title: str = ""
    delimiter: str = ""
    is_hidden: bool = False
    hidden_columns: frozenset[int] = frozenset()


def _read_workbook(path: Path) -> list[Page]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        check_memory(_BYTES_PER_STORED_BYTE * sum(entry.file_size for entry in archive.infolist()))
        book = b"".join(archive.read(name) for name in archive.namelist() if name.endswith("/workbook.xml"))
    if re.search(rb'xmlns(:\w+)?="[^"]*' + re.escape(_STRICT), book):
        raise InputError('it is in Strict Open XML, which is not read; save it as "Excel Workbook (.xlsx)" or as CSV')
    # Programs that cannot compute store 0 for each formula, and ask Excel to.
    awaits_excel = re.search(rb'fullCalcOnLoad="(1|true)"', book) is not None
    with path.open("rb") as first, path.open("rb") as second, warnings.catch_warnings():
        # Of styles and extensions, which we do not need.
        warnings.simplefilter("ignore")
        # openpyxl gives either the formulas or their values.
        layouts = openpyxl.load_workbook(first).worksheets
        values = openpyxl.load_workbook(second, read_only=True, data_only=True).worksheets
        return [_page(sheet, layout, awaits_excel) for sheet, layout in zip(values, layouts, strict=True)]


def _page(sheet: Any, layout: Any, awaits_excel: bool) -> Page:
    # Other programs than Excel state a wrong size.
    sheet.reset_dimensions()
    rows: dict[int, dict[int, Any]] = {}
    for row in sheet.iter_rows():
        for cell in (cell for cell in row[:_MOST_COLUMNS] if hasattr(cell, "row")):
            value = _shown(cell.value, cell.number_format or "")
            is_lacking = cell.data_type == "n" and (cell.value is None or (awaits_excel and cell.value == 0))
            if is_lacking and layout.cell(cell.row, cell.column).data_type == "f":
                value = InputError(
                    f"the formula in {cell.coordinate} was never computed; open and save it in a spreadsheet"
                )
            elif value is not None and cell.font.strike:
                value = InputError(f"{cell.coordinate} is struck out; empty it, or hide its row")
            if value is not None:
                rows.setdefault(cell.row, {})[cell.column] = value
    joined: set[int] = set()
    for merged in layout.merged_cells.ranges:
        value = rows.get(merged.min_row, {}).get(merged.min_col)
        # Words across several columns are a title.
        last = merged.min_col if type(value) is str else min(merged.max_col, _MOST_COLUMNS)
        for number in rows.keys() & range(merged.min_row, merged.max_row + 1):
            rows[number] |= dict.fromkeys(range(merged.min_col, last + 1), value)
            joined |= {number} - {merged.min_row}
    hidden = {number for number, row in layout.row_dimensions.items() if row.hidden or row.height == 0}
    lines = [
        Line(number, [cells.get(column) for column in range(1, max(cells) + 1)], number in hidden, number in joined)
        for number, cells in rows.items()
    ]
    groups = [group for group in layout.column_dimensions.values() if group.hidden]
    columns = frozenset(at for group in groups for at in range(group.min - 1, group.max))
    return Page(lines, sheet.title, "", sheet.sheet_state != "visible", columns)


def _shown(value: Any, number_format: str) -> Any:
    """With all its digits, but with the unit, the leading zeros, the percent sign or the `<` of its format."""
    if isinstance(value, bool) or not isinstance(value, int | float) or value < 0:
        return value
    pieces = list(_PIECE_OF_FORMAT.finditer(_section(number_format, value)))
    digits = next((piece for piece in pieces if piece["digits"]), None)
    before, after = "", ""
    for piece in pieces:
        words = piece["quoted"] or piece["escaped"] or piece["bare"] or ""
        before, after = (
            (before, after + words) if digits and piece.start() > digits.start() else (before + words, after)
        )
    is_padded = digits and set(digits[0]) == {"0"} and isinstance(value, int) and len(str(value)) < len(digits[0])
    if not digits or not ((before + after).strip() or is_padded):
        return Shown(before.strip()) if before.strip() else value
    thousands = len(digits[0]) - len(digits[0].rstrip(","))
    scaled = value * 100 ** sum(piece["bare"] == "%" for piece in pieces) / 1000**thousands
    number = f"{scaled:.15g}".zfill(len(digits[0]) if set(digits[0]) == {"0"} else 0)
    return Shown(f"{before}{number}{after}".strip())


def _section(number_format: str, value: float) -> str:
    """That part of a format which applies to a value that is not negative."""
    sections = re.findall(r'(?:"[^"]*"|\\.|[^;])+', number_format) or [""]
    conditions = [re.search(r"\[(<[=>]?|>=?|=)(-?[\d.]+(?:E[+-]?\d+)?)\]", each, re.IGNORECASE) for each in sections]
    if not any(conditions):
        return sections[0]
    pairs = zip(sections, conditions, strict=True)
    return next((each for each, rule in pairs if not rule or _COMPARISONS[rule[1]](value, float(rule[2]))), "")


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
        return _read_workbook(path)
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
    tidied = (line._replace(cells=[_tidied(cell) for cell in line.cells[:_MOST_COLUMNS]]) for line in lines)
    filled = [line for line in tidied if any(cell != "" for cell in line.cells)]
    if len(filled) > _MOST_ROWS:
        raise InputError(f"it has more than {_MOST_ROWS:,} rows")
    return filled


def _tidied(cell: Any) -> Any:
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    if isinstance(cell, int | float | Shown | InputError):
        return cell
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    text = "" if cell is None else unicodedata.normalize("NFC", str(cell))
    return re.sub(r"\x1b\[[\d;]*m|[\u200b\ufeff]", "", text).strip().removeprefix("'")
