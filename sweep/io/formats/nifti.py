"""NIfTI and Analyze (.nii, or .hdr with .img). nibabel parses the header; the data is streamed."""

import math
from pathlib import Path

import nibabel

from sweep.errors import InputError
from sweep.io.formats.raw import raw_array
from sweep.io.formats.scan import Request, Scan
from sweep.io.spacing import Spacing
from sweep.io.values import Coding

_UNITS = {1: "m", 2: "mm", 3: "um"}


def read(path: Path, request: Request) -> Scan:
    with path.open("rb") as file:
        start = file.read(540)
    kinds = (nibabel.Nifti2Header, nibabel.Nifti1Header, nibabel.Spm99AnalyzeHeader)
    kind = next((kind for kind in kinds if kind.may_contain_header(start)), None)
    if kind is None:
        raise InputError("it is truncated, or no header of NIfTI or Analyze")
    header = kind(start[: kind.sizeof_hdr], check=False)
    shape, dtype = tuple(map(int, header.get_data_shape()[::-1])), header.get_data_dtype()
    if dtype.kind not in "iuf":
        raise InputError("it is in colour or complex; save it as grey values or labels")
    data = path.with_suffix(".IMG" if path.suffix.isupper() else ".img") if path.suffix.lower() == ".hdr" else path
    if not data.is_file():
        raise InputError(f"its data file, {data.name}, is missing")
    offset = header.get_data_offset() or (kind.sizeof_hdr + 4 if data == path else 0)
    lengths = [float(f"{length:.7g}") for length in header["pixdim"][1 : min(len(shape), 3) + 1][::-1]]
    # Writers put 1, and ITK adds "mm", where nobody has set a size.
    unit = _UNITS.get(int(header["xyzt_units"]) & 7) if "xyzt_units" in header else None
    unit = None if unit == "mm" and set(lengths) == {1} else unit
    spacing = Spacing.stated([None] * (len(shape) - len(lengths)) + lengths, unit)
    if math.prod(shape[:-3]) > 1:
        raise InputError("it has several channels or times, where one volume is expected")
    slope, intercept = header.get_slope_inter()
    names = ["t"] * (len(shape) - 3) + ["z", "y", "x"][-len(shape) :]
    return Scan(raw_array(data, shape, dtype, offset), spacing, names).decoded(Coding(slope or 1, intercept or 0))
