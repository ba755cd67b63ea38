"""NumPy's .npy and .npz. Only headers are parsed, so nothing is ever unpickled."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sweep.errors import InputError
from sweep.io.formats.archives import unzip
from sweep.io.formats.raw import raw_array
from sweep.io.formats.scan import Request, Scan, choose_array
from sweep.io.spacing import Spacing, spacing_from_attributes
from sweep.volumes.phases import from_header
from sweep.volumes.volume import AXES

_OUR_COMMENT = "} # sandsweep"
_ALIGNMENT = 64


def header(shape: Sequence[int], type_code: str, notes: Mapping[str, object]) -> bytes:
    """NumPy allows no keys of ours in it. But it is a Python literal, so the notes are a comment."""
    text = repr({"descr": type_code, "fortran_order": False, "shape": tuple(map(int, shape))})
    if notes:
        text = text.removesuffix("}") + " ".join([_OUR_COMMENT, *(f"{key}={value}" for key, value in notes.items())])
    magic = np.lib.format.magic(1, 0)
    text += " " * (-(len(magic) + 2 + len(text) + 1) % _ALIGNMENT) + "\n"
    return magic + len(text).to_bytes(2, "little") + text.encode()


def _notes(path: Path, length: int) -> dict[str, str]:
    with path.open("rb") as file:
        return dict(re.findall(r"(\w+)=(\S+)", file.read(length).decode("latin-1").partition(_OUR_COMMENT)[2]))


def _read_header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """The shape, whether the order is Fortran's, the type, and where the data starts."""
    with path.open("rb") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        header = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
        return *header, file.tell()


def stated_length(start: Path) -> int | None:
    shape, _, dtype, offset = _read_header(start)
    return None if dtype.hasobject else offset + math.prod(shape) * dtype.itemsize


def read(path: Path, request: Request) -> Scan:
    shape, fortran_order, dtype, offset = _read_header(path)
    if dtype.hasobject:
        raise InputError("it holds pickled Python objects, which are never loaded; save a plain array")
    if fortran_order:
        return Scan(raw_array(path, shape[::-1], dtype, offset), axis_names=reversed_axis_names(shape[::-1]))
    notes = _notes(path, offset)
    spacing = Spacing.stated([notes["voxel_size_um"]] * len(shape), "um") if "voxel_size_um" in notes else Spacing()
    scan = Scan(raw_array(path, shape, dtype, offset), spacing, phases=from_header(notes.get("phase_names")))
    return scan.with_period(notes.get("period"))


def reversed_axis_names(stored_shape: tuple[int, ...]) -> list[str]:
    """Names that turn an array stored in column-major order back to the order of its indices."""
    letters = list(AXES[-len(stored_shape) :])
    spare = len(stored_shape) - len(letters)
    names = []
    for length in stored_shape:
        dropped = not letters or (spare > 0 and length == 1)
        spare -= dropped
        names.append("" if dropped else letters.pop())
    return names


def read_npz(path: Path, request: Request) -> Scan:
    """A zip of .npy files, of which a small one may state the voxel size."""
    folder = request.scratch.new_folder()
    unzip(path, folder)
    members = {member.relative_to(folder).as_posix().removesuffix(".npy"): member for member in folder.rglob("*.npy")}
    shapes = {name: _read_header(member)[0] for name, member in sorted(members.items())}
    scan = read(members[choose_array(shapes, request.dataset)], request)
    notes = {
        name: np.load(member)
        for name, member in members.items()
        if math.prod(shapes[name]) <= 3 and _read_header(member)[2].kind in "iufU" and member.stat().st_size < 4096
    }
    return replace(scan, spacing=spacing_from_attributes(notes, scan.values.shape, scan.axis_names))
