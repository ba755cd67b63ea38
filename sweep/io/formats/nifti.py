"""NIfTI and Analyze (.nii, or .hdr with .img). nibabel parses the header; the data is streamed."""

import math
from pathlib import Path
from typing import Any

import nibabel

from sweep.errors import InputError
from sweep.io.formats.archives import beside, opened
from sweep.io.formats.axes import check_right_angles
from sweep.io.formats.raw import raw_array, stored_array
from sweep.io.formats.scan import Request, Scan
from sweep.io.spacing import Spacing
from sweep.io.values import Coding

_UNITS = {1: "m", 2: "mm", 3: "um"}


def _header(path: Path) -> Any:
    with opened(path) as file:
        start = file.read(540)
    kinds = (nibabel.Nifti2Header, nibabel.Nifti1Header, nibabel.Spm99AnalyzeHeader)
    kind = next((kind for kind in kinds if kind.may_contain_header(start)), None)
    if kind is None:
        raise InputError("it is truncated, or no header of NIfTI or Analyze")
    return kind(start[: kind.sizeof_hdr], check=False)


def _first_byte(header: Any) -> int:
    return header.get_data_offset() or header.sizeof_hdr + 4


def stated_length(start: Path) -> int:
    header = _header(start)
    return _first_byte(header) + math.prod(map(int, header.get_data_shape())) * header.get_data_dtype().itemsize


def read(path: Path, request: Request) -> Scan:
    header = _header(path)
    shape, dtype = tuple(map(int, header.get_data_shape()[::-1])), header.get_data_dtype()
    if dtype.kind not in "iuf":
        raise InputError("it is in colour or complex; save it as grey values or labels")
    if math.prod(shape[:-3]) > 1:
        raise InputError("it has several channels or times, where one volume is expected")
    if header.get("sform_code"):
        check_right_angles(header.get_sform()[:3, :3].T, shape[::-1])
    if not beside(path, ".hdr", ".hdr"):
        values = raw_array(path, shape, dtype, _first_byte(header))
    elif data := beside(path, ".hdr", ".img"):
        values = stored_array(data, shape, dtype, header.get_data_offset(), request.scratch)
    else:
        raise InputError(f"its data file, {path.name[: path.name.lower().rindex('.hdr')]}.img, is missing")
    lengths = [float(f"{length:.7g}") for length in header["pixdim"][1 : min(len(shape), 3) + 1][::-1]]
    unit = _UNITS.get(int(header["xyzt_units"]) & 7) if "xyzt_units" in header else None
    spacing = Spacing.unless_default([None] * (len(shape) - len(lengths)) + lengths, unit)
    slope, intercept = header.get_slope_inter()
    names = ["t"] * (len(shape) - 3) + ["z", "y", "x"][-len(shape) :]
    return Scan(values, spacing, names).decoded(Coding(slope or 1, intercept or 0))
