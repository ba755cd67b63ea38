"""Writing VTK's image files. Voxels are cells, so that ParaView draws and thresholds them as cubes."""

import math
import struct
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from sweep.files import replacing

_TYPES = {"uint8": "UInt8", "float32": "Float32"}
_UNIT = '<DataArray type="Float64" Name="micrometres_per_unit" NumberOfTuples="1" format="ascii">1</DataArray>'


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
    """`active` names the arrays that a viewer shows first, as "Scalars" and "Vectors". In "pore", 1 is pore."""
    sizes = [math.prod(shape) * array.components * np.dtype(array.dtype).itemsize for array in arrays]
    tags, offset = [], 0
    for array, size in zip(arrays, sizes, strict=True):
        described = f'type="{_TYPES[array.dtype]}" Name="{array.name}" NumberOfComponents="{array.components}"'
        notes = array.notes or ({"pore_value": 1} if array.name == "pore" else {})
        described += "".join(f' {key}="{value}"' for key, value in notes.items())
        tags.append(f'<DataArray {described} format="appended" offset="{offset}"/>')
        offset += 8 + size
    extent = " ".join(f"0 {length}" for length in shape[::-1])
    spacing = " ".join([repr(float(voxel_size or 1))] * 3)
    roles = " ".join(f'{role}="{name}"' for role, name in active.items())
    opening = f"""<?xml version="1.0"?>
<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<ImageData WholeExtent="{extent}" Origin="0 0 0" Spacing="{spacing}">
<FieldData>{"" if voxel_size is None else _UNIT}</FieldData>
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
