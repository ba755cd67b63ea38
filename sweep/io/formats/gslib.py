"""GSLIB, or Geo-EAS: a title, the number of variables, their names, then a row a cell with x fastest."""

import math
import re
from pathlib import Path

import numpy as np

from sweep.errors import InputError
from sweep.io.formats import layouts
from sweep.io.formats.point_tables import table_scan
from sweep.io.formats.raw import parse_numbers
from sweep.io.formats.scan import Request, Scan, choose_array
from sweep.io.spacing import Doubt, Spacing
from sweep.io.text import read_typed_text
from sweep.io.values import Coding
from sweep.volumes.wording import dimensions, setting

HEADER = re.compile(
    r"(?P<title>.*)\n[ \t]*(?P<count>[1-9]\d?)(?P<grid>(?:[ \t].*)?)\n(?=[ \t]*[^\W\d])(?!(?i:nan|inf)\b)"
)
# GSLIB's own, SGeMS's, and the habits of other programs.
_MISSING = (-99, -999, -9999, -99999, -999.25, -9966699, -997799, -1e21)


def _grid(header: re.Match[str]) -> tuple[tuple[int, ...] | None, Spacing]:
    """The shape and the cell's edges, z first. Each program puts them in the header in its own way."""
    if len(words := header["grid"].split()) >= 3 and "".join(words[:3]).isdigit():
        return tuple(map(int, words[2::-1])), Spacing.stated(words[8:5:-1] if len(words) >= 9 else [])
    if found := re.search(r"(\d+) *[x×] *(\d+) *[x×] *(\d+)", header["title"]):
        return tuple(map(int, found.groups()[::-1])), Spacing()
    if found := re.match(r"\W*(\d+)\s+(\d+)\s+(\d+)\b([-+\d.eE\s]*)", header["title"]):
        shape = tuple(map(int, found.groups()[2::-1]))
        return shape, _spacing_in_title(found[4], shape)
    return None, Spacing()


def _spacing_in_title(rest: str, shape: tuple[int, ...]) -> Spacing:
    """Some programs put the edges before the origin and some after it. Only an origin can be zero or negative."""
    numbers = [float(word) for word in re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", rest)]
    triples = [each[::-1] for each in (numbers[:3], numbers[3:6]) if len(each) == 3 and min(each) > 0]
    # GSLIB's usual origin is the centre of a unit cell.
    triples = [each for each in triples if set(each) != {0.5}]
    if len(triples) == 1:
        return Spacing.stated(triples[0])
    if all(len({edge for edge, side in zip(each, shape, strict=True) if side > 1}) <= 1 for each in triples):
        return Spacing()
    either = " or ".join(dimensions(f"{edge:g}" for edge in each) for each in triples)
    return Spacing(doubt=Doubt(f"its title gives its cells' edges as either {either}"))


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
    stated, spacing = _grid(header)
    shape = stated if stated and math.prod(stated) == len(table) else request.shape or stated
    if shape is None or math.prod(shape) != len(table):
        fault = f"{dimensions(shape)} takes {math.prod(shape):,}" if shape else f"needs {setting('shape')}"
        raise InputError(f"it holds {len(table):,} cells, {'but' if shape else 'and'} {fault}")
    column = names.index(choose_array(dict.fromkeys(names, shape), request.dataset))
    values = np.ascontiguousarray(table[:, column])
    if shape != stated:
        layouts.check_given_shape(shape, values, request)
    return Scan(values.reshape(shape), spacing).decoded(coding)


def read(path: Path, request: Request) -> Scan:
    return scan_of(read_typed_text(path), request)
