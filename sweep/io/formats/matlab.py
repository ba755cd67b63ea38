"""MATLAB v5 to v7.3. `A(i, j, k)` is the voxel at z = i, y = j, x = k in either, and a logical array is boolean."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sweep.io.formats.npy import reversed_axis_names
from sweep.io.formats.scan import Request, Scan, choose_array
from sweep.volumes.limits import check_memory

_NUMERIC = ("logical", "single", "double", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))
_MOST_HELD_BYTES = 2**27


def read(path: Path, request: Request) -> Scan:
    with path.open("rb") as file:
        # The HDF5 content of v7.3 starts after a block of 512 bytes.
        start = file.read(516)
    return (_read_hdf5 if b"\x89HDF" in (start[:4], start[512:]) else _read_v5)(path, request.dataset)


def _read_hdf5(path: Path, wanted: str | None) -> Scan:
    from sweep.io.formats.hdf5 import StoredArray, choose_dataset, open_file

    with open_file(path) as file:
        dataset = choose_dataset(file, wanted and wanted.replace(".", "/"))
        logical = dataset.attrs.get("MATLAB_class") in (b"logical", "logical")
        dtype = np.dtype(bool) if logical else dataset.dtype
        values = StoredArray(path, dataset.name, dataset.shape, dtype, dataset.chunks)
    # MATLAB's chunks reach through the whole volume, so each look at a layer would unpack all of it.
    is_small = math.prod(values.shape) * dtype.itemsize <= _MOST_HELD_BYTES
    return Scan(values[...] if values.chunks and is_small else values, axis_names=reversed_axis_names(values.shape))


def _read_v5(path: Path, wanted: str | None) -> Scan:
    import scipy.io

    variables = scipy.io.whosmat(path, appendmat=False)
    shapes = {name: shape for name, shape, kind in variables if kind in _NUMERIC}
    structs = [name for name, shape, kind in variables if kind == "struct" and math.prod(shape) == 1]
    loaded = scipy.io.loadmat(path, appendmat=False, variable_names=structs, mat_dtype=True) if structs else {}
    fields = {key: array for name in structs for key, array in _fields(name, loaded[name])}
    chosen = choose_array(
        shapes | {key: array.shape for key, array in fields.items()}, wanted and wanted.replace(".", "/")
    )
    if chosen in fields:
        return Scan(fields[chosen])
    kind = next(kind for name, _, kind in variables if name == chosen)
    check_memory(math.prod(shapes[chosen]) * (1 if kind == "logical" else np.dtype(kind).itemsize))
    return Scan(scipy.io.loadmat(path, appendmat=False, variable_names=[chosen], mat_dtype=True)[chosen])


def _fields(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield name, value
    elif isinstance(value, np.ndarray) and value.size == 1:
        for field in value.dtype.names or ():
            yield from _fields(f"{name}/{field}", value[field].item())
