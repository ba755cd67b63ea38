"""Voxels one after another, x fastest, as bytes or as text: raw files, and the data of formats that add a header."""

import math
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from sweep.errors import InputError
from sweep.io.formats import layouts
from sweep.io.formats.archives import DECOMPRESSORS, copy_stream, opened
from sweep.io.formats.scan import Request, Scan, Scratch
from sweep.io.spacing import size_in_name
from sweep.io.text import typed_path
from sweep.volumes.limits import check_memory, check_unpacked, check_voxels
from sweep.volumes.wording import dimensions, setting

_MAPPED_BYTES = 2**25

_PIECE = 2**22
LONGEST_NUMBER = 32
"""The bytes that a voxel takes at most, as text or in any other form."""

_LONGEST_HEADER = 2**20


@dataclass(frozen=True)
class _RawArray:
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


def raw_array(
    path: Path, shape: tuple[int, ...], dtype: np.dtype, offset: int = 0, *, to_end: bool = True
) -> _RawArray:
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
    return _RawArray(path, shape, dtype, offset)


def inflated_array(stream: BinaryIO | Any, shape: tuple[int, ...], dtype: np.dtype, scratch: Scratch) -> _RawArray:
    """The voxels that a decompressing stream gives, by way of a temporary file."""
    path, needed = scratch.new_folder() / "voxels", math.prod(shape) * dtype.itemsize
    check_unpacked(needed, path.parent)
    if copy_stream(stream, path, at_most=needed + 1) > needed:
        raise InputError(f"it holds more data than the {dimensions(shape)} voxels of {dtype.name} in its header")
    return raw_array(path, shape, dtype)


def stored_array(path: Path, shape: tuple[int, ...], dtype: np.dtype, offset: int, scratch: Scratch) -> _RawArray:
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


def check_header_shape(stored: object, key: str, request: Request) -> None:
    """A header that lies beside raw voxels is often typed by hand, and its sizes go x first."""
    if request.force_shape or request.one_slice or not isinstance(stored, _RawArray):
        return
    values = np.memmap(stored.path, stored.dtype, "r", stored.offset, math.prod(stored.shape))
    if better := layouts.better_shape(stored.shape, values, only_reordered=True):
        sizes = " ".join(str(side) for side in reversed(better) if side > 1)
        raise InputError(
            f"its {key} shreds the image, and {sizes} does not: the order there is x, y, z. Mend the header or, if it "
            f"is right, add {setting('force_shape', True)}"
        )


def parse_numbers(text: str) -> np.ndarray:
    """Numbers between white space. Small whole ones take a byte each."""
    check_memory(8 * len(text))
    parts: list[np.ndarray] = [np.empty(0, np.uint8)]
    start = 0
    while start < len(text):
        gap = re.compile(r"\s|$").search(text, start + _PIECE)
        end = gap.end() if gap else len(text)
        try:
            numbers = np.array(text[start:end].split(), np.float64)
        except ValueError as error:
            raise InputError(f"expected only numbers, but found {str(error).partition(': ')[2][:40]}") from None
        small = numbers.clip(0, 255).astype(np.uint8) if np.isfinite(numbers).all() else numbers
        parts.append(small if np.array_equal(small, numbers) else numbers)
        start = end
    return np.concatenate(parts)


def as_type(numbers: np.ndarray, dtype: np.dtype | str | None) -> np.ndarray:
    """The numbers in the type that a header or the user states, which must be able to hold them."""
    if dtype is None:
        return numbers
    with np.errstate(all="ignore"):
        typed = numbers.astype(np.dtype(dtype).newbyteorder("="))
    if typed.dtype.kind != "f" and not np.array_equal(typed, numbers):
        raise InputError(f"it holds numbers that are not of the type {typed.dtype.name}")
    return typed


def text_array(content: bytes, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """The voxels that a header describes."""
    numbers = parse_numbers(content.decode("latin-1").replace(",", " "))
    if numbers.size != math.prod(shape):
        raise InputError(
            f"the header describes {dimensions(shape)} voxels, but there are {numbers.size:,} numbers: the data is "
            "truncated or the header is wrong"
        )
    return as_type(numbers, dtype).reshape(shape)


def read(path: Path, request: Request) -> Scan:
    """A file without a header. If its size does not fit, the error suggests what would."""
    dtype, shape = np.dtype(request.dtype or "u1"), request.shape
    size = path.stat().st_size - request.offset
    if size <= 0:
        raise InputError(f"{setting('offset', request.offset)} lies beyond its end")
    content = np.memmap(path, np.uint8, "r", request.offset)
    if shape and size == math.prod(shape) * dtype.itemsize:
        layouts.check_given_shape(shape, content.view(dtype), request)
        return Scan(_RawArray(path, shape, dtype, request.offset), meaning="raw")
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
        if not layouts.better_shape(shape, values):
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
    if (named := layouts.shape_in_name(name)) and len(content) in [math.prod(named) * size for size in (2, 4, 8)]:
        return layouts.likeliest_type(content, len(content) // math.prod(named))
    size = layouts.bytes_per_value(content)
    return layouts.likeliest_type(content, size) if size > 1 else None
