"""NRRD (.nrrd and .nhdr). pynrrd parses the header; the data is streamed."""

import bz2
import gzip
import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from sweep.errors import InputError
from sweep.io.formats.axes import check_right_angles, check_shape_is_given, with_channels_named
from sweep.io.formats.raw import LONGEST_NUMBER, check_header_shape, inflated_array, raw_array, text_array
from sweep.io.formats.scan import Request, Scan
from sweep.io.spacing import Spacing
from sweep.io.text import decode_typed_text, text_of, typed_path
from sweep.volumes.units import micrometres_per
from sweep.volumes.wording import dimensions

_BYTES = {"char": 1, "short": 2, "int": 4, "longlong": 8, "int8": 1, "int16": 2, "int32": 4, "int64": 8}
_STREAMS: dict[str, Any] = {"gz": gzip.open, "gzip": gzip.open, "bz2": bz2.open, "bzip2": bz2.open}
_SPATIAL_KINDS = ("domain", "space", "none", "???")

_SLICERS_REFERENCE = re.compile(r"Reference image geometry\|([^|&]+)")
"""The 4 × 4 matrix from indices to space, and the first and last index along x, y and z."""
_SLICERS_OFFSET = "Segmentation_ReferenceImageExtentOffset"
_TO_SLICERS_SPACE = {"left-posterior-superior": (-1, -1, 1), "lps": (-1, -1, 1)}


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
    return _uncropped(Scan(values, _spacing(header), names), header, request)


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


@dataclass(frozen=True)
class _Padded:
    """Zeros around a stored array."""

    stored: Any
    shape: tuple[int, ...]
    corner: tuple[int, ...]

    @property
    def dtype(self) -> np.dtype:
        return self.stored.dtype.newbyteorder("=")

    def __getitem__(self, region: Any) -> np.ndarray:
        wanted = [np.arange(length)[cut] - at for length, cut, at in zip(self.shape, region, self.corner, strict=True)]
        values = np.zeros([len(indices) for indices in wanted], self.dtype)
        places, cuts = [], []
        for indices, length, cut in zip(wanted, self.stored.shape, region, strict=True):
            if not (inside := np.flatnonzero((indices >= 0) & (indices < length))).size:
                return values
            places.append(slice(inside[0], inside[-1] + 1))
            cuts.append(slice(indices[inside[0]], indices[inside[-1]] + 1, cut.step))
        values[tuple(places)] = self.stored[tuple(cuts)]
        return values


def _start_in(reference: np.ndarray, header: dict[str, Any]) -> np.ndarray | None:
    """The scan's index, x first, of the first stored voxel. None if the two have other grids."""
    directions = np.array([row for row in header.get("spacedirections", np.eye(3)) if row is not None], float)
    directions = directions[~np.isnan(directions).any(axis=1)]
    if not np.allclose(np.linalg.norm(directions, axis=1), np.linalg.norm(reference[:3, :3], axis=0), 1e-3, 0):
        return None
    if _SLICERS_OFFSET in header:
        return np.array(header[_SLICERS_OFFSET].split(), int)
    origin = header.get("spaceorigin", np.zeros(3)) * _TO_SLICERS_SPACE.get(header.get("space", "").lower(), 1)
    return np.rint(np.linalg.solve(reference, [*origin, 1])[:3]).astype(int)


def _uncropped(scan: Scan, header: dict[str, Any], request: Request) -> Scan:
    """3D Slicer's .seg.nrrd may hold only the box around its segments, and state the whole scan's extent.

    This adds the unsegmented voxels, 0, that were left out. Giving the stored shape keeps them out.
    """
    stated = _SLICERS_REFERENCE.search(header.get("Segmentation_ConversionParameters", ""))
    # Slicer puts its axis of layers first in the header, and so last here.
    stored, layers = scan.values.shape[:3], scan.values.shape[3:]
    if request.shape == stored or not (stated or any(map(int, header.get(_SLICERS_OFFSET, "").split()))):
        return scan
    numbers = np.array(stated[1].strip("; ").split(";") if stated else [], float)
    start = _start_in(numbers[:16].reshape(4, 4), header) if len(numbers) == 22 else None
    if start is None:
        fault = "3D Slicer may have cut it to its segments, and it does not say from which voxels; save it uncropped"
        check_shape_is_given(stored, request.shape, fault, "you mean only that box")
        return scan
    first, last = numbers[16:].astype(int).reshape(3, 2).T
    first, stop = np.minimum(first, start), np.maximum(last + 1, start + stored[::-1])
    if (shape := tuple((stop - first)[::-1].tolist())) == stored:
        return scan
    values = _Padded(scan.values, shape + layers, (*(start - first)[::-1].tolist(), *[0] * len(layers)))
    line = f"filled the stored box, {dimensions(stored)}, with 0 to the extent of its scan, {dimensions(shape)}"
    return replace(scan, values=values, preparation=(line,), is_padded="Segment1_ID" not in header)
