"""Voxels one after another in a file, x fastest: the data of raw files and of the formats that add a header."""

import math
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from sweep.errors import InputError
from sweep.io.formats.archives import DECOMPRESSORS, copy_stream, opened
from sweep.io.formats.scan import Scratch
from sweep.io.text import typed_path
from sweep.volumes.limits import check_unpacked, check_voxels
from sweep.volumes.wording import dimensions

_MAPPED_BYTES = 2**25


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
    if min(shape, default=0) < 1 or offset < -1:
        raise InputError(f"its header is damaged: it describes {dimensions(shape)} voxels from byte {offset}")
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
    if copy_stream(stream, path, at_most=needed + 1) > needed:
        raise InputError(f"it holds more data than the {dimensions(shape)} voxels of {dtype.name} in its header")
    return raw_array(path, shape, dtype)


def stored_array(path: Path, shape: tuple[int, ...], dtype: np.dtype, offset: int, scratch: Scratch) -> RawArray:
    """The voxels in a header's data file, which may have been compressed."""
    if path.suffix.lower() not in DECOMPRESSORS:
        return raw_array(path, shape, dtype, offset)
    with opened(path) as stream:
        stream.seek(max(offset, 0))
        return inflated_array(stream, shape, dtype, scratch)


class Inflating:
    """A zlib or gzip stream, or with other `bits` a bare one, that is read in pieces of bounded size."""

    def __init__(self, file: BinaryIO, bits: int = zlib.MAX_WBITS | 32) -> None:
        self.file, self.inflater = file, zlib.decompressobj(bits)

    def read(self, size: int) -> bytes:
        while size and not self.inflater.eof:
            packed = self.inflater.unconsumed_tail or self.file.read(2**16)
            if piece := self.inflater.decompress(packed, size):
                return piece
            if not packed:
                raise InputError("its compressed data is truncated")
        return b""


def data_file(name: str, header: Path) -> Path:
    """The file that a header names."""
    if re.match(r"LIST(\s|$)|.*%\d*d.* \d", name):
        raise InputError("its data is spread over several files; join them, or name the folder if they are pictures")
    named = typed_path(name, header.parent)
    # Files are often compressed, unpacked or moved after the header is written.
    names = [named.name, named.name + ".gz", named.name.removesuffix(".gz")]
    for candidate in (folder / each for folder in (named.parent, header.parent) for each in names):
        if candidate.is_file():
            return candidate
    raise InputError(f"its data file, {name}, is missing")
