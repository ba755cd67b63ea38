"""NRRD (.nrrd and .nhdr). pynrrd parses the header; the data is streamed."""

import bz2
import gzip
import math
import re
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from sweep.errors import InputError
from sweep.io.formats import slicer
from sweep.io.formats.axes import check_right_angles, with_channels_named
from sweep.io.formats.numbers import LONGEST_NUMBER, text_array
from sweep.io.formats.raw import inflated_array, raw_array
from sweep.io.formats.scan import Request, Scan
from sweep.io.formats.shredding import check_header_shape
from sweep.io.spacing import Spacing
from sweep.io.text import decode_typed_text, typed_path
from sweep.io.values import text_of
from sweep.volumes.units import micrometres_per

_BYTES = {"char": 1, "short": 2, "int": 4, "longlong": 8, "int8": 1, "int16": 2, "int32": 4, "int64": 8}
_STREAMS: dict[str, Any] = {"gz": gzip.open, "gzip": gzip.open, "bz2": bz2.open, "bzip2": bz2.open}
_SPATIAL_KINDS = ("domain", "space", "none", "???")


def _dtype(header: dict[str, Any]) -> np.dtype:
    name = header["type"].lower()
    size = _BYTES.get(re.sub(r"^(unsigned|signed|u)|_t$|(?<=[gt]) int$|\s", "", name))
    code = {"float": "f4", "double": "f8"}.get(name) or (size and f"{'u' if name[0] == 'u' else 'i'}{size}")
    if not code:
        raise InputError(f"its type, {name}, is not a type of number")
    if size != 1 and "endian" not in header and header["encoding"].lower() not in ("ascii", "text", "txt"):
        raise InputError("its header does not give the byte order (endian)")
    return np.dtype((">" if header.get("endian", "").lower() == "big" else "<") + code)


def _header(path: Path) -> tuple[dict[str, Any], int]:
    """Its fields, and where it ends."""
    with path.open("rb") as file:
        # A separate header may have been through an editor. Any other is read by lines, up to where the data starts.
        if path.suffix.lower() == ".nhdr":
            header = nrrd.read_header(decode_typed_text(file.read()).split("\n"))
        else:
            # Of bytes, pynrrd would drop all that is not ASCII, and so make metres of µm.
            header = nrrd.read_header(map(text_of, iter(file.readline, b"")))
        start = file.tell()
    header = {key.replace(" ", ""): value for key, value in header.items()}
    if missing := [key for key in ("type", "sizes", "encoding") if key not in header]:
        raise InputError(f"its header has no {missing[0]}")
    return header, start


def stated_length(start: Path) -> int | None:
    header, end = _header(start)
    skips = header.get("byteskip") or header.get("lineskip")
    return None if skips else end + LONGEST_NUMBER * math.prod(map(int, header["sizes"]))


def _axis_names(header: dict[str, Any], rank: int) -> list[str]:
    """Empty for an axis of space. Any other has a kind that says so, or no direction, or comes after the third."""
    kinds = [kind.lower() for kind in header.get("kinds", ["none"] * rank)]
    names = ["" if kind in _SPATIAL_KINDS else "time" if kind == "time" else "channel" for kind in kinds]
    for axis, direction in enumerate(header.get("spacedirections", ())):
        if direction is None or np.isnan(direction).all():
            names[axis] = names[axis] or "channel"
    for axis in [axis for axis, name in enumerate(names) if not name][3:] if header["sizes"][0] > 1 else ():
        names[axis] = "time"
    return names[::-1]


def read(path: Path, request: Request) -> Scan:
    header, start = _header(path)
    shape = tuple(int(length) for length in reversed(header["sizes"]))
    names = with_channels_named(shape, _axis_names(header, len(shape)))
    if "datafile" in header:
        if re.match(r"LIST(\s|$)|.*%\d*d.* \d", header["datafile"]):
            raise InputError("its data is spread over several files; join them")
        path, start = typed_path(header["datafile"], path.parent), 0
    values = _values(header, path, start, shape, request)
    if "datafile" in header:
        check_header_shape(values, "field sizes", request)
    return slicer.uncropped(Scan(values, _spacing(header), names), header, request)


def _values(header: dict[str, Any], data: Path, start: int, shape: tuple[int, ...], request: Request) -> Any:
    dtype, encoding, skip = _dtype(header), header["encoding"].lower(), header.get("byteskip", 0)
    with data.open("rb") as file:
        file.seek(start)
        for _ in range(header.get("lineskip", 0)):
            if not file.readline():
                break
        if encoding == "raw":
            return raw_array(data, shape, dtype, -1 if skip == -1 else file.tell() + skip)
        if encoding in _STREAMS and skip >= 0:
            with _STREAMS[encoding](file) as stream:
                stream.seek(skip)
                return inflated_array(stream, shape, dtype, request.scratch)
        if encoding in ("ascii", "text", "txt"):
            return text_array(file.read()[max(skip, 0) :], shape, dtype)
    raise InputError(f"its encoding, {encoding} with byte skip {skip}, is not supported; save it as raw or gzip")


def _spacing(header: dict[str, Any]) -> Spacing:
    if "spacedirections" not in header:
        units = header.get("units") or header.get("spaceunits")
        lengths = list(header.get("spacings", []))[::-1]
        if units and len(units) == len(lengths) and len(set(units)) > 1:
            return Spacing.stated(lengths, units[::-1])
        return Spacing.unless_default(lengths, units[-1] if units else None)
    directions = np.nan_to_num(np.asarray(header["spacedirections"], float))[::-1]
    check_right_angles(directions, header["sizes"][::-1])
    units = set(header.get("spaceunits") or header.get("units") or []) - {""}
    if len({micrometres_per(unit) or unit for unit in units}) > 1:
        raise InputError("its space units differ between the axes")
    return Spacing.unless_default(np.linalg.norm(directions, axis=1).tolist(), units.pop() if units else None)
