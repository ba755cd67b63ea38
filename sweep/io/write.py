"""Writing a volume for other programs, plane by plane. Pore is 1, or True; named phases are 0, 1, 2 and so on."""

import contextlib
import logging
import math
import os
import re
import shutil
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from sweep.errors import InputError
from sweep.files import replacing
from sweep.io.formats import npy
from sweep.io.formats.scan import period_note
from sweep.io.stl import write_stl
from sweep.io.vti import CellArray, write_vti
from sweep.volumes.blocks import blocks, chunk_shape
from sweep.volumes.limits import in_bytes
from sweep.volumes.phases import as_header
from sweep.volumes.volume import Volume
from sweep.volumes.wording import dimensions

logger = logging.getLogger(__name__)

_SLAB_VOXELS = 2**27
_LARGEST_CLASSIC_TIFF = 2**32 - 2**25
# In zarr, a chunk of 128³ takes a block of the disk at the least, and rock takes less than a bit a voxel.
_ZARR_BYTES_PER_VOXEL = 4096 / 128**3, 1 / 8


def _planes(volume: Volume) -> Iterator[np.ndarray]:
    _, height, width = volume.shape
    thickness = max(1, min(chunk_shape(volume.voxels)[0], _SLAB_VOXELS // (height * width)))
    shown, dtype = volume.shown, np.uint8 if volume.phases else np.bool_
    for region in blocks(volume.shape, (thickness, height, width)):
        yield from np.ascontiguousarray(shown[region], dtype).view(np.uint8)


def _write_voxels(volume: Volume, file: BinaryIO) -> None:
    for plane in _planes(volume):
        file.write(plane.data)


def _notes(volume: Volume) -> dict[str, object]:
    """What our readers are told in a format that has no field for it."""
    meaning: dict[str, object] = {"phase_names": as_header(volume.phases)} if volume.phases else {"pore_value": 1}
    return meaning | ({"period": period_note(volume.shape)} if volume.periodic else {})


def _write_tiff(volume: Volume, target: Path) -> None:
    import tifffile

    metadata = {"axes": "ZYX", "min": 0, "max": max(1, len(volume.phases) - 1), **_notes(volume)}
    resolution = None
    if volume.voxel_size is not None:
        metadata |= {"unit": "micron", "spacing": volume.voxel_size}
        resolution = (1 / volume.voxel_size,) * 2
    big = math.prod(volume.shape) > _LARGEST_CLASSIC_TIFF
    if big:
        logger.warning("%s: above 4 GB it is a BigTIFF, which ImageJ opens only through Bio-Formats", target)
    with replacing(target) as partial, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*nonconformant BigTIFF")
        tifffile.imwrite(
            partial,
            _planes(volume),
            shape=volume.shape,
            dtype=np.uint8,
            imagej=True,
            # ImageJ's own way past 4 GB describes only the first plane, and other programs read no more.
            bigtiff=big,
            resolution=resolution,
            metadata=metadata,
        )


def _thrice(length: float) -> str:
    return " ".join([repr(float(length))] * 3)


def _nameable(raw: Path) -> Path:
    """A name that a MetaImage header can hold. It has no escapes, and ITK takes one with % for a pattern."""
    name = "".join(letter if letter.isprintable() else "_" for letter in raw.name.replace("%", "percent"))
    return raw.with_name(re.sub(r"\\|(?<=\s)#", "_", name))


def _write_metaimage(volume: Volume, target: Path) -> None:
    raw = target.with_suffix(".raw")
    named, edge = _nameable(raw), volume.voxel_size or 1
    fields = {
        "ObjectType": "Image",
        **({"Comment": f"The same voxels as {raw.name}"} if named != raw and raw.name.isprintable() else {}),
        "NDims": 3,
        "BinaryData": True,
        "BinaryDataByteOrderMSB": False,
        "CompressedData": False,
        "DimSize": " ".join(map(str, volume.shape[::-1])),
        "ElementSpacing": _thrice(edge),
        # The first voxel's centre. Its corner lies at 0, as in our .vti and .stl.
        "Offset": _thrice(edge / 2),
        **({} if volume.voxel_size is None else {"DistanceUnits": "um"}),
        **{key.title().replace("_", ""): value for key, value in _notes(volume).items()},
        "ElementType": "MET_UCHAR",
        # LIST is a keyword, and ITK takes leading signs and spaces for part of the "=".
        "ElementDataFile": "./" * bool(re.match(r"LIST|\W", named.name)) + named.name,
    }
    with contextlib.ExitStack() as stack:
        header, data = (stack.enter_context(replacing(path)) for path in (target.with_suffix(".mhd"), raw))
        with data.open("wb") as file:
            _write_voxels(volume, file)
        if named != raw:
            logger.warning("A header cannot name %r, so it names the same voxels as %s", raw.name, named.name)
            twin = stack.enter_context(replacing(named))
            try:
                os.link(data, twin)
            except OSError:
                shutil.copyfile(data, twin)
        header.write_text("".join(f"{key} = {value}\n" for key, value in fields.items()), encoding="utf-8")


def _write_npy(volume: Volume, target: Path) -> None:
    notes = _notes(volume) | ({} if volume.voxel_size is None else {"voxel_size_um": float(volume.voxel_size)})
    # True is pore in any .npy, so a plain volume needs no note.
    notes.pop("pore_value", None)
    with replacing(target) as partial, partial.open("wb") as file:
        file.write(npy.header(volume.shape, "|u1" if volume.phases else "|b1", notes))
        _write_voxels(volume, file)


def _write_vti(volume: Volume, target: Path) -> None:
    name = "phase" if volume.phases else "pore"
    values = CellArray(name, "uint8", lambda file: _write_voxels(volume, file), notes=_notes(volume))
    write_vti(target, volume.shape, volume.voxel_size, [values], {"Scalars": name})


def _write_zarr(volume: Volume, target: Path) -> None:
    from sweep.io.formats.own_zarr import write_store

    partial = target.with_name(f".{uuid.uuid4().hex[:12]}.partial.zarr")
    try:
        write_store(volume, partial)
        partial.rename(target)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


WRITERS: dict[str, Callable[[Volume, Path], None]] = {
    ".zarr": _write_zarr,
    ".tif": _write_tiff,
    ".tiff": _write_tiff,
    ".mhd": _write_metaimage,
    ".raw": _write_metaimage,
    ".npy": _write_npy,
    ".vti": _write_vti,
}
SURFACE = ".stl"


def meaning_of_values(volume: Volume, target: Path) -> str:
    if is_surface(target):
        return "the closed surface of the pores"
    if volume.phases:
        return ", ".join(f"{number} = {name}" for number, name in enumerate(volume.phases))
    return "True = pore" if target.suffix.lower() in (".zarr", ".npy") else "1 = pore, 0 = solid"


def is_surface(target: Path) -> bool:
    return target.suffix.lower() == SURFACE


def check_target(target: Path) -> None:
    """Refuse a target of no known format, or one that would replace something."""
    writer = WRITERS.get(target.suffix.lower())
    if writer is None and not is_surface(target):
        raise InputError(f"{target}: the name must end in one of {', '.join(WRITERS)}, or {SURFACE} for a surface")
    raw = target.with_suffix(".raw")
    for path in [target.with_suffix(".mhd"), raw, _nameable(raw)] if writer is _write_metaimage else [target]:
        if os.path.lexists(path):
            raise InputError(f"{path} already exists; remove it or choose another name")


def check_space(target: Path, shape: Sequence[int], *more: Sequence[int], warn: bool = True) -> None:
    """Refuse a volume of this shape, and any `more`, if the target's disk cannot hold them; warn if it may not."""
    if is_surface(target):
        # Its writer knows its size.
        return
    voxels = sum(math.prod(map(int, each)) for each in (shape, *more))
    least, most = (voxels * share for share in (_ZARR_BYTES_PER_VOXEL if target.suffix.lower() == ".zarr" else (1, 1)))
    disk = shutil.disk_usage(next(folder for folder in target.absolute().parents if os.path.isdir(folder)))
    # Some network file systems state no size at all.
    if (most if warn else least) <= disk.free or not disk.total:
        return
    subject = f"{target}: {len(more) + 1} volumes" if more else f"{target}: {dimensions(shape)} voxels"
    room = f"its disk has {in_bytes(disk.free)} free"
    if least <= disk.free:
        logger.warning("%s may take up to %s, and %s", subject, in_bytes(most), room)
    elif least < most:
        raise InputError(f"{subject} take at least {in_bytes(least)}, but {room}; choose a larger disk")
    else:
        raise InputError(f"{subject} take {in_bytes(least)}, but {room}; choose a larger disk, or the compressed .zarr")


def write_volume(volume: Volume, target: Path) -> None:
    """Write in the format that the name's ending gives. The target appears whole or not at all, and must be new."""
    check_target(target)
    try:
        if is_surface(target):
            write_stl(volume, target)
            return
        check_space(target, volume.shape, warn=False)
        target.parent.mkdir(parents=True, exist_ok=True)
        WRITERS[target.suffix.lower()](volume, target)
    except OSError as error:
        raise InputError(f"{target}: it cannot be written ({error.strerror or error})") from error
