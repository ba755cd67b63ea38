"""The velocity and the pressure as VTK image files, for ParaView."""

import os
import struct
from pathlib import Path

import numpy as np

from sweep.errors import InputError
from sweep.files import replacing
from sweep.measures.transport.solvers import Transport
from sweep.volumes.volume import AXES, Voxels


def field_files(name: Path) -> list[Path]:
    """The file of each axis. They are checked now, so that no solve is lost on them."""
    if name.suffix.lower() != ".vti":
        raise InputError(f"{name}: end the name of the flow's fields in .vti")
    if not name.parent.is_dir():
        raise InputError(f"there is no folder {name.parent}")
    files = [name.with_stem(f"{name.stem}_{axis}") for axis in AXES]
    for file in files:
        if os.path.lexists(file):
            raise InputError(f"{file} already exists; remove it or choose another name")
    return files


def write_fields(target: Path, pores: Voxels, solved: Transport, axis: int, voxel_size: float | None) -> None:
    """The velocity is times the viscosity and over the pressure gradient, so that its mean is the permeability."""
    assert solved.velocity is not None and solved.pressure is not None
    edge = float(voxel_size or 1)
    scale = np.float32(pores.shape[axis] * edge**2)
    arrays = [
        ("pore", "UInt8", 1, pores.size, (plane.astype(np.uint8) for plane in pores)),
        ("pressure", "Float32", 1, 4 * pores.size, (plane.astype("<f4") for plane in solved.pressure)),
        (
            "velocity",
            "Float32",
            3,
            12 * pores.size,
            ((scale * xyz).astype("<f4") for xyz in solved.velocity[..., ::-1]),
        ),
    ]
    tags, offset = [], 0
    for name, kind, components, size, _ in arrays:
        described = f'type="{kind}" Name="{name}" NumberOfComponents="{components}"'
        tags.append(f'<DataArray {described} format="appended" offset="{offset}"/>')
        offset += 8 + size
    extent = " ".join(f"0 {length}" for length in pores.shape[::-1])
    opening = f"""<?xml version="1.0"?>
<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<ImageData WholeExtent="{extent}" Origin="0 0 0" Spacing="{edge!r} {edge!r} {edge!r}">
<Piece Extent="{extent}">
<CellData Scalars="pressure" Vectors="velocity">{"".join(tags)}</CellData>
</Piece>
</ImageData>
<AppendedData encoding="raw">
_"""
    with replacing(target) as partial, partial.open("wb") as file:
        file.write(opening.encode())
        for *_, size, planes in arrays:
            file.write(struct.pack("<Q", size))
            file.writelines(plane.tobytes() for plane in planes)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")
