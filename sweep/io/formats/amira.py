"""Avizo and Amira lattices (.am): raw, text, run-length or zip. No library for them is kept up."""

import math
import mmap
import re
from pathlib import Path
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.io.formats.raw import Inflating, inflated_array, raw_array, text_array
from sweep.io.formats.scan import Request, Scan, choose_array
from sweep.io.spacing import Spacing
from sweep.io.text import text_of
from sweep.io.values import Coding
from sweep.volumes.limits import check_memory
from sweep.volumes.wording import first_few

_TYPES = {"byte": "u1", "ubyte": "u1", "sbyte": "i1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"long": "i8", "ulong": "u8", "float": "f4", "double": "f8"}
_FIELD = re.compile(
    r"(?m)^\s*Lattice\s*\{\s*(?P<type>\w+)(?:\[(?P<count>\d+)\])?\s*(?P<name>[^\s}]*)\s*\}\s*=?\s*@(?P<number>\d+)"
    r"(?:\s*\(\s*(?P<codec>\w+)\s*,\s*(?P<bytes>\d+)\s*\))?"
)
_SECTION = re.compile(rb"(?m)^@(\d+)[ \t]*\r?\n")
_LONGEST_HEADER = 2**24


class _RunLengths:
    """A byte below 128 repeats the next one that often; one above is followed by that many, less 128, plain bytes."""

    def __init__(self, content: Any, start: int, end: int) -> None:
        self.content, self.position, self.end, self.spare = content, start, end, bytearray()

    def read(self, size: int) -> bytes:
        content, position, spare = self.content, self.position, self.spare
        while len(spare) < size and position < self.end - 1:
            count = content[position]
            following = position + (count - 127 if count > 127 else 2)
            spare += content[position + 1 : min(following, self.end)] * (1 if count > 127 else count)
            position = following
        self.position, self.spare = position, spare[size:]
        return bytes(spare[:size])


def read(path: Path, request: Request) -> Scan:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        section = _SECTION.search(content, 0, _LONGEST_HEADER)
        header = content[: section.start() if section else _LONGEST_HEADER].decode("latin-1")
        lattice = re.search(r"(?m)^\s*(?:define\s+|n)Lattice((?:[ \t]+\d+){2,3})", header)
        fields = {field["name"] or "Data": field for field in _FIELD.finditer(header)}
        if not (lattice and fields and section):
            raise InputError("it is truncated, or holds no lattice of voxels but a surface, a graph or a mesh")
        if (kind := re.search(r'CoordType\s+"(\w+)"', header)) and kind[1] != "uniform":
            raise InputError(f"its coordinates are {kind[1]}, not uniform; resample it in Avizo")
        shape = tuple(int(length) for length in reversed(lattice[1].split()))
        scalars = {name: shape for name, field in fields.items() if field["count"] in (None, "1")}
        if not scalars:
            raise InputError("it has several channels, where one volume is expected")
        chosen, mode = fields[choose_array(scalars, request.dataset)], header.partition("\n")[0].upper()
        start, end = _place(content, section, chosen, list(fields.values()), math.prod(shape), "ASCII" in mode)
        dtype = _dtype(chosen).newbyteorder("<" if "LITTLE-ENDIAN" in mode else ">")
        values: Any
        file.seek(start)
        if "ASCII" in mode:
            check_memory(8 * (end - start))
            values = text_array(re.sub(rb"#.*", b"", content[start:end]), shape, dtype)
        elif chosen["codec"] is None:
            if content[end : end + 64].strip()[:1] not in (b"", b"@", b"#"):
                raise InputError("it holds more data than its header describes")
            values = raw_array(path, shape, dtype, start, to_end=False)
        elif chosen["codec"] in ("HxZip", "HxByteRLE"):
            stream = Inflating(file) if chosen["codec"] == "HxZip" else _RunLengths(content, start, end)
            values = inflated_array(stream, shape, dtype, request.scratch)
        else:
            raise InputError(f"its compression, {chosen['codec']}, is not supported")
    undefined = re.search(r"(?i)\bUndefinedValue\s+([-+\d.e]+)", header)
    scan = Scan(values, _spacing(header, shape), remark=_materials(header) if chosen["name"] == "Labels" else "")
    return scan.decoded(Coding(missing=(float(undefined[1]),) if undefined else ()))


def _dtype(field: re.Match[str]) -> np.dtype:
    if field["type"] not in _TYPES:
        raise InputError(f"its type, {field['type']}, is not a type of number")
    return np.dtype(_TYPES[field["type"]])


def _place(
    content: Any, section: re.Match[bytes] | None, chosen: re.Match[str], fields: list[Any], voxels: int, text: bool
) -> tuple[int, int]:
    """Where a field's data starts and ends. Binary data may hold anything, so it is stepped over by its length."""
    numbered = {int(field["number"]): field for field in fields}
    while section and (field := numbered.get(int(section[1]))):
        start = section.end()
        if text:
            end = following.start() if (following := _SECTION.search(content, start)) else len(content)
        else:
            end = start + int(field["bytes"] or voxels * int(field["count"] or 1) * _dtype(field).itemsize)
        if end > len(content):
            break
        if field is chosen:
            return start, end
        section = _SECTION.search(content, end)
    raise InputError(f"it is truncated: the data of {chosen['name']!r} is not all there")


def _spacing(header: str, shape: tuple[int, ...]) -> Spacing:
    """The bounding box runs from the centre of the first voxel to that of the last."""
    # A history may repeat the boxes of earlier steps, deeper in the header's braces.
    boxes = re.finditer(r"(?m)\bBoundingBox((?:[ \t]+[-+\d.eE]+){4,6})", header)
    box = min(
        boxes, key=lambda box: header.count("{", 0, box.start()) - header.count("}", 0, box.start()), default=None
    )
    if box is None:
        return Spacing()
    ends = np.array(box[1].split(), float).reshape(-1, 2)[: len(shape)][::-1]
    # Programs that know no size write the unit cube.
    if (ends == (0, 1)).all():
        return Spacing()
    lengths = [
        float(f"{(last - first) / max(count - 1, 1):.6g}") for (first, last), count in zip(ends, shape, strict=True)
    ]
    unit = re.search(r'Units\s*\{[^}]*Coordinates\s+"([^"]*)"', header)
    return Spacing.unless_default(lengths, text_of(unit[1].encode("latin-1")) if unit else None)


def _materials(header: str) -> str:
    """A label is its material's place in the list, whatever its Id."""
    listed = re.search(r"Materials\s*\{((?:\s*[^\s{}]+\s*\{[^{}]*\},?)+)", header)
    names = re.findall(r"([^\s{},]+)\s*\{", listed[1]) if listed else []
    return (names and f"its materials are {first_few(f'{name} ({label})' for label, name in enumerate(names))}") or ""
