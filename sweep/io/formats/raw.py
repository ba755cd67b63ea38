"""Voxels one after another in a file, x fastest: bare raw files, and the data of the formats that add a header."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from sweep.errors import InputError
from sweep.io.formats.archives import copy_stream
from sweep.io.formats.scan import Request, Scan, Scratch
from sweep.volumes.limits import check_unpacked, check_voxels
from sweep.volumes.wording import dimensions, setting

_MAPPED_BYTES = 2**25
_TYPE_OF_SIZE = {1: "uint8", 2: "uint16", 4: "float32", 8: "float64"}


@dataclass(frozen=True)
class RawArray:
    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int = 0

    def __getitem__(self, region: Any) -> np.ndarray:
        planes, *others = (range(length)[cut] for length, cut in zip(self.shape, region, strict=True))
        values = np.empty((len(planes), *map(len, others)), self.dtype.newbyteorder("="))
        step = max(1, _MAPPED_BYTES // (math.prod(self.shape[1:]) * self.dtype.itemsize))
        for start in range(0, len(planes), step):
            # Mapped anew each time: the pages of a lasting map would count against a worker's memory limit.
            mapped = np.memmap(self.path, self.dtype, "r", self.offset, self.shape)
            values[start : start + step] = mapped[region][start : start + step]
        return values


def raw_array(path: Path, shape: tuple[int, ...], dtype: np.dtype, offset: int = 0, *, to_end: bool = True) -> RawArray:
    """The voxels that a header describes, which must fill the file if `to_end`. The offset -1 puts them at its end."""
    check_voxels(shape)
    size, needed = path.stat().st_size, math.prod(shape) * dtype.itemsize
    offset = max(0, size - needed) if offset == -1 else offset
    if size - offset < needed or (to_end and size - offset > needed):
        raise InputError(
            f"the header describes {dimensions(shape)} voxels of {dtype.name}, {needed:,} bytes, but there are "
            f"{max(0, size - offset):,}: the data is truncated or the header is wrong"
        )
    return RawArray(path, shape, dtype, offset)


def inflated_array(stream: BinaryIO | Any, shape: tuple[int, ...], dtype: np.dtype, scratch: Scratch) -> RawArray:
    """The voxels that a decompressing stream gives, by way of a temporary file."""
    path, needed = scratch.new_folder() / "voxels", math.prod(shape) * dtype.itemsize
    check_unpacked(needed, path.parent)
    copy_stream(stream, path, at_most=needed + 1)
    return raw_array(path, shape, dtype)


def shapes_that_fit(count: int, given: tuple[int, ...] | None = None) -> list[tuple[int, int, int]]:
    """The likeliest shapes of `count` voxels: a cube, the given planes, square planes, then the most compact."""
    small = [number for number in range(1, math.isqrt(max(count, 0)) + 1) if count % number == 0]
    lengths = [length for length in sorted({*small, *(count // number for number in small)}) if 1 < length <= 2**15]
    shapes = [
        (count // (height * width), height, width)
        for height, width in itertools.product(lengths, repeat=2)
        if count % (height * width) == 0 and (height <= width or (given and (height, width) == given[1:]))
    ]

    def unlikeliness(shape: tuple[int, int, int]) -> tuple[bool, bool, bool, float]:
        ratio = max(shape) / min(length for length in shape if length > 1)
        square = shape[1] == shape[2] and ratio <= 8
        return len(set(shape)) > 1, not (given and shape[1:] == given[1:]), not square, ratio * (1 + (shape[0] == 1))

    return sorted(shapes, key=unlikeliness)[:4]


def offer_shapes(count: int, given: tuple[int, ...] | None) -> str:
    return ", ".join(setting("shape", shape) for shape in shapes_that_fit(count, given)) or "none"


def read(path: Path, request: Request) -> Scan:
    dtype = np.dtype(request.dtype or "u1")
    size = path.stat().st_size - request.offset
    if size <= 0:
        raise InputError(f"{setting('offset', request.offset)} lies beyond its end")
    if request.shape and size == math.prod(request.shape) * dtype.itemsize:
        return Scan(RawArray(path, request.shape, dtype, request.offset))
    if request.shape:
        needed = math.prod(request.shape) * dtype.itemsize
        fault = f"{dimensions(request.shape)} voxels of {dtype.name} take {needed:,} bytes, but it has {size:,}"
    else:
        fault = f"a raw file needs {setting('shape')}, in the order z, y, x; it has {size:,} bytes"
    shapes = offer_shapes(size // dtype.itemsize if size % dtype.itemsize == 0 else 0, request.shape)
    others = " or ".join(_other_readings(size, dtype, request))
    raise InputError(f"{fault}. Shapes that fit as {dtype.name}: {shapes}{others and f'. It would also fit {others}'}")


def _other_readings(size: int, dtype: np.dtype, request: Request) -> list[str]:
    readings = []
    for itemsize, name in _TYPE_OF_SIZE.items():
        edge = round((size / itemsize) ** (1 / 3))
        if request.shape and size == math.prod(request.shape) * itemsize:
            return [setting("dtype", name)]
        if itemsize != dtype.itemsize and edge**3 * itemsize == size:
            readings.append(f"{setting('shape', [edge] * 3)} with {setting('dtype', name)}")
    if request.shape and 0 < (spare := size - math.prod(request.shape) * dtype.itemsize) < min(size / 2, 2**20):
        readings.append(f"a header, {setting('offset', request.offset + spare)}")
    return readings
