"""A stack of PNG, BMP or TIFF slices, one to a file."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from sweep.errors import InputError
from sweep.io.formats import pictures, tiff
from sweep.io.formats.planes import Planes
from sweep.io.formats.scan import Request, Scan
from sweep.volumes.wording import dimensions, reading, setting


def _is_tiff(path: Path) -> bool:
    return path.suffix.lower() in (".tif", ".tiff")


def _slice(path: Path) -> tuple[np.ndarray, object]:
    with reading(path.name):
        if not _is_tiff(path):
            return pictures.decode(path)
        values = tiff.read(path, Request()).values
        if values.shape[0] > 1:
            raise InputError(f"it is a volume, not a slice; name it alone, by its path or by {setting('dataset')}")
        return values[:, :, :][0], tiff.meaning_of_values(path)


def _decode(files: tuple[Path, ...], shape: tuple[int, ...], meaning: object, depths: range) -> Iterator[np.ndarray]:
    for z in depths:
        pixels, its_meaning = _slice(files[z])
        if pixels.shape != shape:
            raise InputError(
                f"{files[z].name} is {dimensions(pixels.shape)}, but {files[0].name} is {dimensions(shape)}"
            )
        if its_meaning != meaning:
            raise InputError(f"{files[z].name} differs from {files[0].name} in bit depth or palette")
        yield pixels


def read(files: list[Path], request: Request) -> Scan:
    if request.dataset or request.offset:
        raise InputError(
            f"{setting('dataset' if request.dataset else 'offset')} does not apply to this stack of slices"
        )
    pixels, meaning = _slice(files[0])
    height, width = pixels.shape
    decode = functools.partial(_decode, tuple(files), pixels.shape, meaning)
    first = (tiff if _is_tiff(files[0]) else pictures).read(files[0], request)
    return replace(first, values=Planes(decode, (len(files), height, width), pixels.dtype), random_access=False)
