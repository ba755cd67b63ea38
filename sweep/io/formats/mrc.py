"""MRC and CCP4 maps. mrcfile parses the header; the data is streamed."""

import math
import warnings
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np

from sweep.errors import InputError
from sweep.io.formats.axes import check_shear
from sweep.io.formats.raw import raw_array
from sweep.io.formats.scan import Request, Scan
from sweep.io.spacing import Spacing

_HEADER_BYTES = 1024
_IMOD_STAMP, _IMOD_PLACE = 1146047817, 152


def _header(path: Path) -> Any:
    # Instruments often leave out the marks that a strict reading demands.
    with warnings.catch_warnings(action="ignore"), mrcfile.open(path, permissive=True, header_only=True) as file:
        return file.header


def stated_length(start: Path) -> int:
    header = _header(start)
    voxels = math.prod(int(header[name]) for name in ("nx", "ny", "nz"))
    return _HEADER_BYTES + int(header.nsymbt) + voxels * mrcfile.utils.data_dtype_from_header(header).itemsize


def read(path: Path, request: Request) -> Scan:
    header = _header(path)
    dtype = mrcfile.utils.data_dtype_from_header(header)
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_PLACE)
    if dtype == np.int8 and stamp == _IMOD_STAMP and not flags & 1:
        dtype = np.dtype(np.uint8)
    if len(mrcfile.utils.data_shape_from_header(header)) > 3 and header.nz != header.mz:
        raise InputError("it is a stack of several volumes; save the one that you mean")
    shape = int(header.nz), int(header.ny), int(header.nx)
    order = [int(header.maps), int(header.mapr), int(header.mapc)]
    names = [" xyz"[axis] for axis in order] if sorted(order) == [1, 2, 3] else list("zyx")
    lengths = [float(f"{header.cella[name] / header['m' + name]:.7g}") if header["m" + name] else 0 for name in names]
    for angle in header.cellb.item():
        check_shear(angle - 90 if 1 < angle < 180 else 0)
    # The format means ångströms. ITK, which leaves all of these blank, writes any unit there.
    unit = "angstrom" if header.nlabl or header.nsymbt or header.nversion or stamp == _IMOD_STAMP else None
    # 1 Å is what programs write when they know no size.
    spacing = Spacing() if set(lengths) <= {0, 1} else Spacing.stated(lengths, unit)
    return Scan(raw_array(path, shape, dtype, _HEADER_BYTES + int(header.nsymbt)), spacing, names)
