"""MRC and CCP4 maps. mrcfile parses the header; the data is streamed."""

import warnings
from pathlib import Path

import mrcfile
import numpy as np

from sweep.errors import InputError
from sweep.io.formats.raw import raw_array
from sweep.io.formats.scan import Request, Scan
from sweep.io.spacing import Spacing

_HEADER_BYTES = 1024
_IMOD_STAMP, _IMOD_PLACE = 1146047817, 152


def read(path: Path, request: Request) -> Scan:
    # Instruments often leave out the marks that a strict reading demands.
    with warnings.catch_warnings(action="ignore"), mrcfile.open(path, permissive=True, header_only=True) as file:
        header = file.header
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
    # 1 Å is what programs write when they know no size.
    spacing = Spacing() if set(lengths) <= {0, 1} else Spacing.stated(lengths, "angstrom")
    return Scan(raw_array(path, shape, dtype, _HEADER_BYTES + int(header.nsymbt)), spacing, names)
