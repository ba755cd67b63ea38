"""MetaImage (.mhd and .mha), as ITK writes it and in the dialect of Imperial College's pore-scale codes."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.io.formats.archives import DECOMPRESSORS
from sweep.io.formats.axes import check_right_angles, check_shape_is_given
from sweep.io.formats.raw import (
    LONGEST_NUMBER,
    Inflating,
    check_header_shape,
    data_file,
    inflated_array,
    raw_array,
    stored_array,
    text_array,
)
from sweep.io.formats.scan import Request, Scan
from sweep.io.spacing import Spacing
from sweep.io.text import decode_typed_text
from sweep.io.values import Coding
from sweep.volumes.phases import from_header
from sweep.volumes.units import micrometres_per
from sweep.volumes.wording import first_few

_TYPES = {"char": "i1", "short": "i2", "int": "i4", "long": "i4", "long_long": "i8", "float": "f4", "double": "f8"}
_TYPES |= {f"u{name}": f"u{code[1]}" for name, code in _TYPES.items() if code[0] == "i"}
_UNIT_KEYS = ("SpacingUnit", "DistanceUnits", "ElementSpacingUnits", "Unit", "Units")
_LONGEST_HEADER = 2**20
_DATA_FOLLOWS = re.compile(rb"(?im)^\s*ElementDataFile\s*=\s*LOCAL[ \t]*\r?\n")
# Imperial College's codes apply these to the image as they load it.
_COMMAND = re.compile(
    r"(?im)^[ \t]*(?:(?:threshold|crop|resample|reslice|replace|grow|keeplargest|delense|operat)\w*|(?:select)?pore"
    r"|\w*(?:median|filter)\w*|direction|redirect|fillholes|circleout|rescale|mapfrom)(?=\s|$)(?![ \t]*=)[^#/\r\n]*"
)
# These leave the stored 0 as pore, and the axes as they are.
_HARMLESS = re.compile(r"(?i)(threshold\w*|(select)?pore) 0 0|(direction|redirect) x")


class _Fields(dict[str, str]):
    def __missing__(self, key: str) -> str:
        raise InputError(f"its header has no {key}")

    def first_of(self, *keys: str, default: str = "") -> str:
        return next((self[key] for key in keys if key in self), default)

    def is_true(self, *keys: str) -> bool:
        return self.first_of(*keys).lower()[:1] in ("t", "1")


_KEYS = """NDims DimSize ElementType ElementDataFile ElementSpacing ElementSize SpacingUnit Unit HeaderSize BinaryData
DistanceUnits Units ElementSpacingUnits ElementToIntensityFunctionSlope ElementToIntensityFunctionOffset
CompressedData BinaryDataByteOrderMSB ElementByteOrderMSB ElementNumberOfChannels PoreValue TransformMatrix
PhaseNames Period Orientation Rotation"""


def _parse(header: str) -> _Fields:
    fields = _Fields()
    spelling = {key.lower(): key for key in _KEYS.split()}
    for line in header.split("\n"):
        key, value = (*re.split(r"\s*=\s*|\s+", re.sub(r"(^|\s)#.*|//.*", "", line).strip(), maxsplit=1), "")[:2]
        if key.lower() in spelling:
            fields[spelling[key.lower()]] = value.strip("\"'")
    return fields


def _without_commands(header: str, shape: tuple[int, ...], request: Request) -> tuple[str, ...]:
    """The line for the record, if the user has chosen to do without commands that would change the image."""
    commands = [" ".join(match[0].split()) for match in _COMMAND.finditer(header)]
    if not (listed := first_few(each for each in commands if not _HARMLESS.fullmatch(each))):
        return ()
    fault = f"its header's commands ({listed}) would change the image, and cannot be applied here; save their result"
    check_shape_is_given(shape, request.shape, fault, "you mean the voxels as they are stored")
    return (f"the header's commands were not applied: {listed}",)


def stated_length(start: Path) -> int | None:
    content = start.read_bytes()
    local, sizes = _DATA_FOLLOWS.search(content), re.search(rb"(?im)^\s*DimSize\s*=([ \t\d]+)\r?$", content)
    return local.end() + LONGEST_NUMBER * math.prod(map(int, sizes[1].split())) if local and sizes else None


def read(path: Path, request: Request) -> Scan:
    with path.open("rb") as file:
        start = file.read(_LONGEST_HEADER)
    local = _DATA_FOLLOWS.search(start)
    header = decode_typed_text(start[: local.end()] if local else start)
    fields = _parse(header)
    shape = tuple(int(length) for length in reversed(fields["DimSize"].replace(",", " ").split()))
    if int(fields.get("NDims", len(shape))) != len(shape) or min(shape) < 1:
        raise InputError(f"its header is inconsistent: DimSize is {fields['DimSize']}, NDims is {fields.get('NDims')}")
    if int(fields.get("ElementNumberOfChannels", 1)) != 1 or math.prod(shape[:-3]) > 1:
        raise InputError("it has several channels or times, where one volume is expected")
    if len(matrix := fields.first_of("TransformMatrix", "Orientation", "Rotation").split()) == len(shape) ** 2:
        cosines = [float(word.strip(",").replace(",", ".")) for word in matrix]
        check_right_angles(np.reshape(cosines, (len(shape), -1)), shape[::-1])
    data = path if local else data_file(fields["ElementDataFile"], path)
    offset = local.end() if local else int(fields.get("HeaderSize", 0))
    slope, intercept = (
        fields.get("ElementToIntensityFunctionSlope", 1),
        fields.get("ElementToIntensityFunctionOffset", 0),
    )
    lines = _without_commands(header, shape[-3:], request)
    scan = Scan(_values(fields, data, offset, shape, request), _spacing(fields, len(shape)), preparation=lines)
    scan = replace(scan, one_is_pore=fields.get("PoreValue") == "1", phases=from_header(fields.get("PhaseNames")))
    if not (local or scan.one_is_pore or scan.phases or data.suffix.lower() in (".tif", ".tiff")):
        check_header_shape(scan.values, "DimSize", request)
    return scan.with_period(fields.get("Period")).decoded(Coding(float(slope) or 1, float(intercept)))


def _values(fields: _Fields, data: Path, offset: int, shape: tuple[int, ...], request: Request) -> Any:
    if data.suffix.lower() in (".tif", ".tiff"):
        from sweep.io.formats import tiff

        return tiff.read(data, request).values
    code = _TYPES.get(fields["ElementType"].lower().removeprefix("met_"))
    if code is None:
        raise InputError(f"its ElementType, {fields['ElementType']}, is not a type of number")
    dtype = np.dtype((">" if fields.is_true("BinaryDataByteOrderMSB", "ElementByteOrderMSB") else "<") + code)
    if data.suffix.lower() in DECOMPRESSORS:
        return stored_array(data, shape, dtype, offset, request.scratch)
    with data.open("rb") as file:
        file.seek(max(offset, 0))
        if fields.is_true("CompressedData"):
            return inflated_array(Inflating(file), shape, dtype, request.scratch)
        if "BinaryData" in fields and not fields.is_true("BinaryData"):
            return text_array(file.read(), shape, dtype)
    return raw_array(data, shape, dtype, offset)


def _spacing(fields: _Fields, rank: int) -> Spacing:
    def numbers(key: str) -> list[float]:
        return [float(number) for number in re.findall(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?", decimal_points(fields[key]))]

    def decimal_points(text: str) -> str:
        return re.sub(r"(?<=\d),(?=\d)", ".", text) if re.search(r"\d\s+\d", text) else text

    keys = [key for key in ("ElementSpacing", "ElementSize") if key in fields]
    if not keys:
        return Spacing()
    key = next((key for key in keys if set(numbers(key)) != {1}), keys[0])
    lengths = numbers(key)[::-1] * (rank if len(numbers(key)) == 1 else 1)
    if len(lengths) != rank:
        raise InputError(f"its {key}, {fields[key]}, does not have {rank} numbers; mend it or remove it")
    unit = fields.first_of(*_UNIT_KEYS, default=re.sub(r".*[\d.]\s*", "", fields[key])).strip("?")
    if re.match(r"[\d.]", unit):
        return Spacing.stated([length * float(unit) for length in lengths], "m")
    return Spacing.unless_default(lengths, unit if micrometres_per(unit) else None)
