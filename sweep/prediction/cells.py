"""A table's cells as its sheet shows them, to be given back beside the predictions."""

import re
from collections.abc import Collection, Sequence
from typing import Any

from sweep.errors import InputError
from sweep.io.sheets import Line, Table


def shown(cell: Any) -> str:
    """Empty for one that is struck out, or was never computed."""
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return "" if isinstance(cell, InputError) else str(cell)


def cell_at(line: Line, at: int) -> str:
    return shown(line.cells[at]) if at < len(line.cells) else ""


def unused(heading: str, taken: Collection[str], mark: str = "") -> str:
    """`heading`, or that with `mark` or a number in brackets."""
    found, number = heading, 1
    while found in taken:
        number += 1
        found = f"{heading} ({mark})" if mark and number == 2 else f"{heading} ({number})"
    return found


def continues_headings(line: Line) -> bool:
    """Of a line above the first sample: whether it may hold units or further headings, and is no remark."""
    filled = [text for cell in line.cells if (text := shown(cell))]
    is_unit = len(filled) == 1 and re.fullmatch(r"[(\[]?(\S{1,4}|\S+/\S+)[)\]]?", filled[0]) is not None
    return is_unit or (len(filled) > 1 and not filled[0].startswith("#"))


def whole_headings(table: Table, below: Sequence[Line]) -> dict[int, str]:
    """Of the visible columns that hold anything, by their places, each with what the lines `below` add to it."""
    headings: dict[int, str] = {}
    for at in range(max(len(table.headings), *(len(line.cells) for line in table.lines), 0)):
        own = [*table.headings[at : at + 1], *(cell_at(line, at) for line in below)]
        first, *others = [text for text in dict.fromkeys(own) if text.strip("-–—")] or [""]
        if at in table.page.hidden_columns or not (first or any(cell_at(line, at) for line in table.lines)):
            continue
        added = [f"({text.strip('([])')})" for text in others if f"({text.strip('([])')})" not in first]
        headings[at] = unused(" ".join([first or f"column {at + 1}", *added]), headings.values())
    return headings
