"""GSLIB, or Geo-EAS: a title, the number of variables, their names, then a row a cell with x fastest."""

import logging
import math
import re
from pathlib import Path

import numpy as np

from sweep.errors import InputError
from sweep.io.formats.numbers import parse_numbers
from sweep.io.formats.point_tables import table_scan
from sweep.io.formats.scan import Request, Scan, choose_array
from sweep.io.spacing import Spacing
from sweep.io.text import read_typed_text
from sweep.io.values import Coding
from sweep.volumes.wording import dimensions, setting

logger = logging.getLogger(__name__)

HEADER = re.compile(
    r"(?P<title>.*)\n[ \t]*(?P<count>[1-9]\d?)(?P<grid>(?:[ \t].*)?)\n(?=[ \t]*[^\W\d])(?!(?i:nan|inf)\b)"
)
# GSLIB's own, SGeMS's, and the habits of other programs.
_MISSING = (-99, -999, -9999, -99999, -999.25, -9966699, -997799, -1e21)


def _grid(header: re.Match[str]) -> tuple[tuple[int, ...] | None, list[str]]:
    """The shape and the cell's edges, z first. Each program puts them in the header in its own way."""
    if len(words := header["grid"].split()) >= 3 and "".join(words[:3]).isdigit():
        return tuple(map(int, words[2::-1])), words[8:5:-1] if len(words) >= 9 else []
    if found := re.search(r"(\d+) *[x×] *(\d+) *[x×] *(\d+)", header["title"]):
        return tuple(map(int, found.groups()[::-1])), []
    if found := re.match(r"\W*(\d+)\s+(\d+)\s+(\d+)\b([-+\d.eE\s]*)", header["title"]):
        return tuple(map(int, found.groups()[2::-1])), _edges_in_title(found[4])[::-1]
    return None, []


def _edges_in_title(rest: str) -> list[str]:
    """Some programs put the edges before the origin and some after it. Only an origin can be zero or negative."""
    words = re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", rest)
    first, second = ([float(word) for word in part] for part in (words[:3], words[3:6]))
    if len(first) < 3 or min(first) <= 0:
        return []
    # GSLIB's usual origin is the centre of a unit cell.
    if min(second, default=0) > 0 or (not second and set(first) == {0.5}):
        if set(first) != {1}:
            logger.warning(
                "a GSLIB title does not say which of %s is the origin and which the cell's size, so neither is used",
                " ".join(words[:6]),
            )
        return []
    return words[:3]


def scan_of(text: str, request: Request) -> Scan:
    if not (header := HEADER.match(text)):
        raise InputError("it does not start as GSLIB does, with a title, the number of variables and their names")
    *lines, body = text[header.end() :].split("\n", int(header["count"]))
    names, numbers = [line.strip() for line in lines], parse_numbers(body)
    if not numbers.size or numbers.size % len(names):
        raise InputError(f"it is truncated: {numbers.size:,} numbers do not fill rows of {len(names)}")
    table, coding = numbers.reshape(-1, len(names)), Coding(missing=_MISSING if numbers.dtype.kind == "f" else ())
    if {"x", "y"} <= {name.lower() for name in names} and (scan := table_scan(table, names, request)):
        return scan.decoded(coding)
    shape, edges = _grid(header)
    shape = shape if shape and math.prod(shape) == len(table) else request.shape or shape
    if shape is None or math.prod(shape) != len(table):
        fault = f"{dimensions(shape)} takes {math.prod(shape):,}" if shape else f"needs {setting('shape')}"
        raise InputError(f"it holds {len(table):,} cells, {'but' if shape else 'and'} {fault}")
    column = names.index(choose_array(dict.fromkeys(names, shape), request.dataset))
    return Scan(np.ascontiguousarray(table[:, column]).reshape(shape), Spacing.stated(edges)).decoded(coding)


def read(path: Path, request: Request) -> Scan:
    return scan_of(read_typed_text(path), request)
