"""A spreadsheet of samples: a row each, with a name, sample keys, and perhaps the laboratory's permeability."""

import contextlib
import logging
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from sweep.errors import InputError, did_you_mean
from sweep.io.sheets import Sheet, read_sheet
from sweep.io.spreadsheet import FAILED_CELL
from sweep.samples.keys.spec import ORIENTATIONS, SampleSpec
from sweep.volumes.units import parse_permeability

logger = logging.getLogger(__name__)

_KEYS = ("name", *SampleSpec.model_fields)
_OTHER_NAMES = {"sample": "name", "sample_name": "name", "file": "path", "image": "path", "pixel_size": "voxel_size"}
_OF_GENERATOR = ("porosity", "grain_size", "seed")
"""A geologist's columns of these names mean something else."""
_SOURCES = ("path", "url", "generator", "two_point", "lineal_path", *ORIENTATIONS)
_WITH_UNITS = ("voxel_size", "resample", "match_porosity", "measured_permeability")
_NUMBERS = (*_WITH_UNITS, "threshold", "subsample", "median", "porosity", "grain_size")
_HEADING = re.compile(r"(.*?)[\s_]*(?:[(\[](.*)[)\]]|(?<=[ _])(md|[uμnm]m|%))?", re.IGNORECASE | re.DOTALL)
_UNIT = re.compile(r"[(\[]?(-|%|[nuμmc]?m\^?2?|microns?|[nuμm]?D|)[)\]]?", re.IGNORECASE)
_EMPTY = re.compile(rf"[-–—?]*|n\.?[ad]\.?|none|null|{FAILED_CELL}", re.IGNORECASE)
_NUMBER = re.compile(r"(\d[\d.,' ]*\d|\d)((?:[eE][+-]?\d+)?\s*(?:[^\d\s.,;x×][^.,;x×]*)?)")
_BOOLEANS = dict.fromkeys(("x", "wahr", "vrai", "verdadero", "vero"), True)
_BOOLEANS |= dict.fromkeys(("falsch", "faux", "falso"), False)


@dataclass
class Row:
    name: str
    keys: dict[str, Any] = field(default_factory=dict)
    error: str = ""
    """Why it has no prediction."""
    note: str = ""


class _Column(NamedTuple):
    key: str
    unit: str


def _column(heading: str) -> _Column:
    match = _HEADING.fullmatch(unicodedata.normalize("NFKC", heading).lstrip("# "))
    assert match
    words = re.sub(r"[\s-]+", "_", match[1].strip().lower())
    return _Column(_OTHER_NAMES.get(words, words), (match[2] or match[3] or "").strip())


def _known_headings(cells: list[str]) -> int:
    keys = {_column(cell).key for cell in cells}
    return len(keys & set(_KEYS)) * bool(keys & set(_SOURCES))


def read_table(path: Path) -> list[Row]:
    """A fault of the whole table raises; that of a row stays with the row."""
    sheet = read_sheet(path, _known_headings)
    if sheet is None:
        raise InputError(f"{path} has no row of headings: it needs the columns `name` and `path`, and any sample keys")
    columns, lines = _columns(sheet, path), [line for line in sheet.rows if not _is_remark(line[1], sheet)]
    if lines and all(_UNIT.fullmatch(unicodedata.normalize("NFKC", str(cell))) for cell in lines[0][1]):
        units = [str(cell).strip("([])-") for cell in lines.pop(0)[1]] + [""] * len(sheet.headings)
        columns = {at: one._replace(unit=one.unit or units[at]) for at, one in columns.items()}
    cells = [{one.key: own[at] for at, one in columns.items() if at < len(own)} for _, own in lines]
    marks = _decimal_marks(cells, sheet.delimiter)
    rows: dict[str, Row] = {}
    for (number, own), values in zip(lines, cells, strict=True):
        row = _row(number, values, {one.key: one.unit for one in columns.values()}, marks)
        if any(cell != "" for cell in own[len(sheet.headings) :]) and sheet.delimiter:
            row.error = f"line {number} has more cells than there are headings; is a comma also its decimal mark?"
        if row.name in rows:
            row = Row(f"{row.name} (line {number})", error="an earlier row has this name")
        rows[row.name] = row
    if not rows:
        raise InputError(f"{path} has no samples below its headings")
    return list(rows.values())


def _is_remark(cells: list[Any], sheet: Sheet) -> bool:
    """A comment, or the headings again as at the top of a printed page."""
    is_comment = str(cells[0]).startswith("#") and not any(cell != "" for cell in cells[1:])
    return is_comment or cells == sheet.headings


def _columns(sheet: Sheet, path: Path) -> dict[int, _Column]:
    columns = {at: _column(heading) for at, heading in enumerate(sheet.headings) if heading}
    ignored = () if any(one.key == "generator" for one in columns.values()) else _OF_GENERATOR
    known = {at: one for at, one in columns.items() if one.key in _KEYS and one.key not in ignored}
    for at in sorted(columns.keys() - known.keys()):
        key = columns[at].key
        hint = did_you_mean(key, [name for name in _KEYS if name not in _OF_GENERATOR])
        hint = "To bring the images to it, call it 'match_porosity'." if "porosity" in key else hint
        hint = "To calibrate with it, call it 'measured_permeability'." if "perm" in key else hint
        hint = "" if hint.startswith("Choose") else f" {hint}"
        logger.warning("%s: the column %r is no sample key, and is ignored.%s", path.name, sheet.headings[at], hint)
    if twice := [key for key, count in Counter(one.key for one in known.values()).items() if count > 1]:
        raise InputError(f"{path} has two columns for {twice[0]!r}")
    return known


def _decimal_marks(rows: list[dict[str, Any]], delimiter: str) -> set[str]:
    """Those that the table's numbers show; or else that which its delimiter suggests."""
    texts = [cell for row in rows for key, cell in row.items() if key in _WITH_UNITS and isinstance(cell, str)]
    digits = [match[1] for text in texts if (match := _NUMBER.fullmatch(text))]
    shown = {mark for each in digits for mark in ".," if each.count(mark) == 1 and not _may_be_grouped(each, mark)}
    return shown or ({".", ","} if delimiter == ";" else {"."})


def _may_be_grouped(digits: str, mark: str) -> bool:
    return re.fullmatch(rf"[1-9]\d{{0,2}}([{mark}]\d{{3}})+([^{mark}\d]\d+)?", digits) is not None


def _with_point(text: str, marks: set[str]) -> str:
    """A number, and any unit, with a decimal point and no separators of thousands. Anything else is left as it is."""
    match = _NUMBER.fullmatch(unicodedata.normalize("NFKC", text))
    if not match:
        return text
    digits, rest = match.groups()
    for separator in " '":
        digits = digits.replace(separator, "") if _may_be_grouped(digits, separator) else digits
    for mark in ".,":
        if not _may_be_grouped(digits, mark):
            continue
        if sum(map(digits.count, ".,")) > 1:
            digits = digits.replace(mark, "")
            break
        if mark not in marks:
            raise InputError(f"{text!r} may have decimals or thousands; save the table without separators of thousands")
    return (digits.replace(",", ".") if digits.count(",") == 1 else digits) + rest


def _value(key: str, cell: Any, unit: str, marks: set[str]) -> Any:
    if key in ("path", *ORIENTATIONS):
        files = [name.strip().strip('"') for name in re.split(r"[;|\n]", str(cell)) if name.strip()]
        return files if len(files) > 1 else "".join(files)
    if key in ("flatten", "periodic", "isotropic", "force_shape"):
        return _BOOLEANS.get(str(cell).lower(), cell)
    if key == "threshold" and (pair := re.fullmatch(r"(\d\d+),(\d\d+)", str(cell))) and int(pair[1]) < int(pair[2]):
        raise InputError(f"{cell!r} may be one number or two; write {pair[1]}.{pair[2]} or [{pair[1]} {pair[2]}]")
    if key in _NUMBERS and isinstance(cell, str):
        cell = _with_point(cell, marks)
    if key in _WITH_UNITS and unit:
        with contextlib.suppress(ValueError):
            # A workbook holds 21 % as 0.21.
            is_fraction = unit == "%" and float(cell) < 1
            return cell if is_fraction or unit in ("-", "fraction") else f"{float(cell):.15g} {unit}"
    return str(cell) if key in ("dataset", "marks", "sha256") else cell


def _row(number: int, cells: dict[str, Any], units: dict[str, str], marks: set[str]) -> Row:
    name = " ".join(str(cells.pop("name", "")).split())
    given = {key: cell for key, cell in cells.items() if not _EMPTY.fullmatch(str(cell))}
    name = "".join(filter(str.isprintable, name or Path(str(given.get("path", "")).replace("\\", "/")).stem))
    row = Row(name or f"line {number}")
    if failed := [key for key, cell in cells.items() if str(cell).startswith("#") and key not in given]:
        row.note = f"its {failed[0]} is {cells[failed[0]]}, and is taken as empty" * (
            failed != ["measured_permeability"]
        )
    for key, cell in given.items():
        try:
            value = _value(key, cell, units[key], marks)
            if key == "measured_permeability":
                parse_permeability(value)
            row.keys[key] = value
        except InputError as error:
            if key == "measured_permeability":
                row.note = f"its measured_permeability is left out: {error}"
            else:
                row.error = f"{key}: {error}"
    return row
