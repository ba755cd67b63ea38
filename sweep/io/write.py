"""Writing a volume for other programs, plane by plane. Pore is 1, or True; named phases are 0, 1, 2 and so on."""

import contextlib
import logging
import math
import os
import re
import shutil
import struct
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from sweep.errors import InputError
from sweep.files import replacing
from sweep.io.formats import npy
from sweep.io.formats.scan import period_note
from sweep.io.stl import check_surface, write_stl
from sweep.volumes.blocks import blocks, chunk_shape
from sweep.volumes.limits import in_bytes
from sweep.volumes.phases import as_header
from sweep.volumes.volume import Volume
from sweep.volumes.wording import dimensions

logger = logging.getLogger(__name__)

_VTK_TYPES = {"uint8": "UInt8", "float32": "Float32"}
_VTK_UNIT = '<DataArray type="Float64" Name="micrometres_per_unit" NumberOfTuples="1" format="ascii">1</DataArray>'

_SLAB_VOXELS = 2**27
_LARGEST_CLASSIC_TIFF = 2**32 - 2**25


class CellArray(NamedTuple):
    name: str
    dtype: str
    write: Callable[[BinaryIO], None]
    """Writes the values in C order, little-endian."""
    components: int = 1
    notes: Mapping[str, object] | None = None
    """Further attributes of its tag."""


def write_vti(
    target: Path, shape: Sequence[int], voxel_size: float | None, arrays: Sequence[CellArray], active: Mapping[str, str]
) -> None:
    """A .vti whose voxels are cells, so that ParaView draws and thresholds them as cubes.

    `active` names the arrays that a viewer shows first, as "Scalars" and "Vectors". In "pore", 1 is pore.
    """
    sizes = [math.prod(shape) * array.components * np.dtype(array.dtype).itemsize for array in arrays]
    tags, offset = [], 0
    for array, size in zip(arrays, sizes, strict=True):
        described = f'type="{_VTK_TYPES[array.dtype]}" Name="{array.name}" NumberOfComponents="{array.components}"'
        notes = array.notes or ({"pore_value": 1} if array.name == "pore" else {})
        described += "".join(f' {key}="{value}"' for key, value in notes.items())
        tags.append(f'<DataArray {described} format="appended" offset="{offset}"/>')
        offset += 8 + size
    extent = " ".join(f"0 {length}" for length in shape[::-1])
    spacing = _thrice(voxel_size or 1)
    roles = " ".join(f'{role}="{name}"' for role, name in active.items())
    opening = f"""<?xml version="1.0"?>
<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<ImageData WholeExtent="{extent}" Origin="0 0 0" Spacing="{spacing}">
<FieldData>{"" if voxel_size is None else _VTK_UNIT}</FieldData>
<Piece Extent="{extent}">
<CellData {roles}>{"".join(tags)}</CellData>
</Piece>
</ImageData>
<AppendedData encoding="raw">
_"""
    with replacing(target) as partial, partial.open("wb") as file:
        file.write(opening.encode())
        for array, size in zip(arrays, sizes, strict=True):
            file.write(struct.pack("<Q", size))
            array.write(file)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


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


def _files_of_metaimage(target: Path) -> list[Path]:
    """The header, the voxels, and the voxels as the header names them."""
    return [target.with_suffix(".mhd"), raw := target.with_suffix(".raw"), _nameable(raw)]


def _write_metaimage(volume: Volume, target: Path) -> None:
    (mhd, raw, named), edge = _files_of_metaimage(target), volume.voxel_size or 1
    fields = {
        "ObjectType": "Image",
        **({"Comment": f"The same voxels as {raw.name}"} if named != raw and raw.name.isprintable() else {}),
        "NDims": 3,
        "BinaryData": True,
        "BinaryDataByteOrderMSB": False,
        "CompressedData": False,
        "DimSize": " ".join(map(str, volume.shape[::-1])),
        "ElementSpacing": _thrice(edge),
        # The first voxel's centre. Its corner lies at 0, as in our other formats.
        "Offset": _thrice(edge / 2),
        **({} if volume.voxel_size is None else {"DistanceUnits": "um"}),
        **{key.title().replace("_", ""): value for key, value in _notes(volume).items()},
        "ElementType": "MET_UCHAR",
        # LIST is a keyword, and ITK takes leading signs and spaces for part of the "=".
        "ElementDataFile": f"./{named.name}" if re.match(r"LIST|\W", named.name) else named.name,
    }
    with contextlib.ExitStack() as stack:
        header, data = (stack.enter_context(replacing(path)) for path in (mhd, raw))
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


def _write_cells(volume: Volume, target: Path) -> None:
    name = "phase" if volume.phases else "pore"
    values = CellArray(name, "uint8", lambda file: _write_voxels(volume, file), notes=_notes(volume))
    write_vti(target, volume.shape, volume.voxel_size, [values], {"Scalars": name})


def _write_zarr(volume: Volume, target: Path) -> None:
    from sweep.io.formats.zarr_stores import write_store

    with replacing(target) as partial:
        write_store(volume, partial)


@dataclass(frozen=True)
class Writer:
    """All that is known of a format in which volumes are written."""

    endings: tuple[str, ...]
    write: Callable[[Volume, Path], None]
    meaning: str = "1 = pore, 0 = solid"
    """Of the file of a volume with two phases."""
    files: Callable[[Path], list[Path]] = lambda target: [target]
    """All that it makes for a target."""
    bytes_per_voxel: tuple[float, float] = (1, 1)
    """The least and the most that the shape alone tells."""
    check: Callable[[Volume, Path], None] = lambda volume, target: None
    """Refuses a volume for what it holds, without a pass over all of it."""
    holds_voxels: bool = True
    """Whether the volume can be read from it again."""


WRITERS = (
    # A chunk of 128³ takes a block of the disk at the least, and rock takes less than a bit a voxel.
    Writer((".zarr",), _write_zarr, "True = pore", bytes_per_voxel=(4096 / 128**3, 1 / 8)),
    Writer((".tif", ".tiff"), _write_tiff),
    Writer((".mhd", ".raw"), _write_metaimage, files=_files_of_metaimage),
    Writer((".npy",), _write_npy, "True = pore"),
    Writer((".vti",), _write_cells),
    Writer(
        (".stl",),
        write_stl,
        "the closed surface of the pores",
        bytes_per_voxel=(0, 0),
        check=check_surface,
        holds_voxels=False,
    ),
)
ENDINGS = {ending: writer for writer in WRITERS for ending in writer.endings}
VOXEL_ENDINGS = tuple(ending for ending, writer in ENDINGS.items() if writer.holds_voxels)


def writer_for(target: Path) -> Writer:
    if not (writer := ENDINGS.get(target.suffix.lower())):
        raise InputError(f"{target}: the name must end in one of {', '.join(ENDINGS)}")
    return writer


def meaning_of_values(volume: Volume, target: Path) -> str:
    if (writer := writer_for(target)).holds_voxels and volume.phases:
        return ", ".join(f"{number} = {name}" for number, name in enumerate(volume.phases))
    return writer.meaning


def check_target(target: Path) -> None:
    """Refuse a target of no known format, or one that would replace something."""
    for path in writer_for(target).files(target):
        if os.path.lexists(path):
            raise InputError(f"{path} already exists; remove it or choose another name")


def check_space(target: Path, shape: Sequence[int], *more: Sequence[int], warn: bool = True) -> None:
    """Refuse a volume of this shape, and any `more`, if the target's disk cannot hold them; warn if it may not."""
    voxels = sum(math.prod(map(int, each)) for each in (shape, *more))
    least, most = (voxels * share for share in writer_for(target).bytes_per_voxel)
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
    writer = writer_for(target)
    try:
        check_space(target, volume.shape, warn=False)
        writer.check(volume, target)
        target.parent.mkdir(parents=True, exist_ok=True)
        writer.write(volume, target)
    except OSError as error:
        raise InputError(f"{target}: it cannot be written ({error.strerror or error})") from error
