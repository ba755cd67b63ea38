"""Zeiss Xradia's reconstructed volumes (.txm): an OLE container with a stream for each slice."""

import functools
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from olefile import OleFileIO

from sweep.errors import InputError
from sweep.io.formats.planes import DecodedPlanes
from sweep.io.formats.scan import Request, Scan
from sweep.io.spacing import Spacing
from sweep.volumes.limits import check_voxels
from sweep.volumes.wording import reading

_TYPES = {2: "i1", 3: "u1", 4: "<i2", 5: "<u2", 6: "<i4", 7: "<u4", 10: "<f4", 11: "<f8"}
_SLICES_PER_FOLDER = 100


def _stated(container: OleFileIO, name: str, code: str = "<I") -> Any:
    stream = f"ImageInfo/{name}"
    return struct.unpack_from(code, container.openstream(stream).read())[0] if container.exists(stream) else None


def _stream(z: int) -> str:
    return f"ImageData{z // _SLICES_PER_FOLDER + 1}/Image{z + 1}"


def _decode(path: Path, plane: tuple[int, int], dtype: np.dtype, depths: range) -> Iterator[np.ndarray]:
    with reading(path.name), OleFileIO(str(path)) as container:
        for z in depths:
            yield np.frombuffer(container.openstream(_stream(z)).read(), dtype).reshape(plane)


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
        for z in range(depth):
            if not container.exists(_stream(z)) or container.get_size(_stream(z)) != height * width * dtype.itemsize:
                raise InputError(f"it is truncated or damaged: slice {z + 1} of {depth} is missing or of another size")
        edge = float(f"{_stated(container, 'PixelSize', '<f') or 0:.7g}")
    planes = DecodedPlanes(functools.partial(_decode, path, (height, width), dtype), shape, dtype)
    return Scan(planes, Spacing.stated([edge] * 3, "um"), random_access=False)
