"""Zeiss Xradia's reconstructed volumes (.txm): an OLE container with a stream for each slice."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from olefile import OleFileIO

from sweep.errors import InputError
from sweep.io.formats.scan import Request, Scan
from sweep.io.spacing import Spacing
from sweep.volumes.limits import check_memory, check_voxels
from sweep.volumes.wording import reading

_TYPES = {2: "i1", 3: "u1", 4: "<i2", 5: "<u2", 6: "<i4", 7: "<u4", 10: "<f4", 11: "<f8"}
_SLICES_PER_FOLDER = 100


def _stated(container: OleFileIO, name: str, code: str = "<I") -> Any:
    stream = f"ImageInfo/{name}"
    return struct.unpack_from(code, container.openstream(stream).read())[0] if container.exists(stream) else None


def _stream(z: int) -> str:
    return f"ImageData{z // _SLICES_PER_FOLDER + 1}/Image{z + 1}"


@dataclass(frozen=True)
class _Slices:
    """Read past the container, which takes seconds to open if it is large."""

    path: Path
    shape: tuple[int, int, int]
    dtype: np.dtype
    runs: tuple[np.ndarray, ...]
    """For each slice, the start and the length in the file of each run of its bytes."""

    def __getitem__(self, region: Any) -> np.ndarray:
        depths, rows, columns = (range(length)[cut] for length, cut in zip(self.shape, region, strict=True))
        values = np.empty((len(depths), len(rows), len(columns)), self.dtype)
        row = self.shape[2] * self.dtype.itemsize
        with reading(self.path.name), self.path.open("rb") as file:
            for index, z in enumerate(depths if values.size else ()):
                band = b"".join(_between(file, self.runs[z], rows[0] * row, (rows[-1] + 1) * row))
                pixels = np.frombuffer(band, self.dtype).reshape(rows[-1] + 1 - rows[0], self.shape[2])
                values[index] = pixels[:: rows.step, region[2]]
        return values


def _between(file: BinaryIO, runs: np.ndarray, first: int, stop: int) -> Iterator[bytes]:
    for start, length in runs.tolist():
        if first < length and stop > 0:
            file.seek(start + max(first, 0))
            yield file.read(min(stop, length) - max(first, 0))
        first, stop = first - length, stop - length


def _runs(container: OleFileIO, depth: int, size: int) -> Iterator[np.ndarray]:
    """Of each slice. The container's table gives the sector that follows each, which is mostly the next."""
    following, sector_size = np.asarray(container.fat), container.sectorsize
    jumps = np.flatnonzero(following != np.arange(1, len(following) + 1))
    starts = {
        f"{folder.name}/{entry.name}".lower(): entry.isectStart
        for folder in container.root.kids
        for entry in folder.kids
    }
    for z in range(depth):
        sector, left, runs = starts[_stream(z).lower()], size, []
        while left > 0:
            if (jump := np.searchsorted(jumps, sector)) == len(jumps):
                raise InputError(f"it is truncated or damaged: slice {z + 1} of {depth} breaks off")
            length = min(left, int(jumps[jump] + 1 - sector) * sector_size)
            runs.append(((sector + 1) * sector_size, length))
            sector, left = int(following[jumps[jump]]), left - length
        yield np.array(runs)


def read(path: Path, request: Request) -> Scan:
    with OleFileIO(str(path)) as container:
        depth = _stated(container, "NoOfImages") or _stated(container, "ImagesTaken")
        height, width, code = (_stated(container, name) for name in ("ImageHeight", "ImageWidth", "DataType"))
        if not (depth and height and width):
            raise InputError("it is truncated, or no volume from a Zeiss Xradia scanner: it states no shape")
        if code not in _TYPES:
            raise InputError(f"its DataType, {code}, is not supported; export it as TIFF")
        shape, dtype = (depth, height, width), np.dtype(_TYPES[code])
        check_voxels(shape)
        check_memory(size := height * width * dtype.itemsize)
        for z in range(depth):
            if not container.exists(_stream(z)) or container.get_size(_stream(z)) != size:
                raise InputError(f"it is truncated or damaged: slice {z + 1} of {depth} is missing or of another size")
        edge = float(f"{_stated(container, 'PixelSize', '<f') or 0:.7g}")
        if size < container.minisectorcutoff:
            # Such small streams lie inside another.
            content = b"".join(container.openstream(_stream(z)).read() for z in range(depth))
            values: Any = np.frombuffer(content, dtype).reshape(shape)
        else:
            values = _Slices(path, shape, dtype, tuple(_runs(container, depth, size)))
    return Scan(values, Spacing.stated([edge] * 3, "um"), random_access=False)
