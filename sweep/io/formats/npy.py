"""NumPy's .npy. Only its header is parsed, so nothing is ever unpickled."""

import math
from pathlib import Path

import numpy as np

from sweep.errors import InputError
from sweep.io.formats.raw import raw_array
from sweep.io.formats.scan import Request, Scan
from sweep.volumes.volume import AXES


def read_header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """The shape, whether the order is Fortran's, the type, and where the data starts."""
    with path.open("rb") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        header = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
        return *header, file.tell()


def stated_length(start: Path) -> int | None:
    shape, _, dtype, offset = read_header(start)
    return None if dtype.hasobject else offset + math.prod(shape) * dtype.itemsize


def read(path: Path, request: Request) -> Scan:
    shape, fortran_order, dtype, offset = read_header(path)
    if dtype.hasobject:
        raise InputError("it holds pickled Python objects, which are never loaded; save a plain array")
    if not fortran_order:
        return Scan(raw_array(path, shape, dtype, offset))
    return Scan(raw_array(path, shape[::-1], dtype, offset), axis_names=reversed_axis_names(shape[::-1]))


def reversed_axis_names(stored_shape: tuple[int, ...]) -> list[str]:
    """Names that turn an array stored in column-major order back to the order of its indices."""
    letters = list(AXES[-len(stored_shape) :])
    spare = len(stored_shape) - len(letters)
    names = []
    for length in stored_shape:
        dropped = not letters or (spare > 0 and length == 1)
        spare -= dropped
        names.append("" if dropped else letters.pop())
    return names
