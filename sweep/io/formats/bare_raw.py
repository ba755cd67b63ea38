"""A raw file without a header, and what to suggest when its size does not fit."""

import math
from pathlib import Path

import numpy as np

from sweep.errors import InputError
from sweep.io.file_names import shape_in_name, size_in_name
from sweep.io.formats import layouts, shredding
from sweep.io.formats.raw import RawArray
from sweep.io.formats.scan import Request, Scan
from sweep.volumes.wording import dimensions, setting

_LONGEST_HEADER = 2**20


def read(path: Path, request: Request) -> Scan:
    dtype, shape = np.dtype(request.dtype or "u1"), request.shape
    size = path.stat().st_size - request.offset
    if size <= 0:
        raise InputError(f"{setting('offset', request.offset)} lies beyond its end")
    content = np.memmap(path, np.uint8, "r", request.offset)
    if shape and size == math.prod(shape) * dtype.itemsize:
        shredding.check_given_shape(shape, content.view(dtype), request)
        return Scan(RawArray(path, shape, dtype, request.offset), meaning="raw")
    if shape:
        needed = math.prod(shape) * dtype.itemsize
        fault = f"{dimensions(shape)} voxels of {dtype.name} take {needed:,} bytes, but it has {size:,}"
    else:
        fault = f"a raw file needs {setting('shape')}, in the order z, y, x; it has {size:,} bytes"
    named = size_in_name(path.name)
    more = f". Its name suggests {setting('voxel_size', f'{named:g}um')}" if named else ""
    raise InputError(f"{fault}. {_advice(content, dtype, path.name, request)}{more}")


def _advice(content: np.ndarray, dtype: np.dtype, name: str, request: Request) -> str:
    size, shape = len(content), request.shape
    if shape and (itemsize := size / math.prod(shape)) in (1, 2, 4, 8):
        other, values = layouts.likeliest_type(content, int(itemsize))
        if not shredding.better_shape(shape, values):
            return f"That shape would also fit {setting('dtype', other)}"
    spare = size - math.prod(shape or (size,)) * dtype.itemsize
    if 0 < spare < min(size / 2, _LONGEST_HEADER) and layouts.is_header(content, spare):
        return f"It seems to start with a header: add {setting('offset', request.offset + spare)}"
    if request.dtype is None and (wider := _wider_type(content, name)):
        offers = layouts.offer_shapes(wider[1], shape, name)
        return f"Its values seem to be {setting('dtype', wider[0])}. Shapes that fit as that: {offers}"
    values = content.view(dtype) if size % dtype.itemsize == 0 else content[:0]
    advice = f"Shapes that fit as {dtype.name}: {layouts.offer_shapes(values, shape, name)}"
    return advice + (f". If it has a header, {setting('offset')} is its length" if spare > 0 else "")


def _wider_type(content: np.ndarray, name: str) -> tuple[str, np.ndarray] | None:
    if (named := shape_in_name(name)) and len(content) in [math.prod(named) * size for size in (2, 4, 8)]:
        return layouts.likeliest_type(content, len(content) // math.prod(named))
    size = layouts.bytes_per_value(content)
    return layouts.likeliest_type(content, size) if size > 1 else None
