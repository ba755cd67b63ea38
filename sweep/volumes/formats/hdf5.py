"""HDF5."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sweep.errors import InputError
from sweep.volumes.formats.labelled import labelled_scan
from sweep.volumes.formats.scan import Request, Scan, choose_array


def open_file(path: Path) -> h5py.File:
    # Many cluster file systems have no locks, and reading needs none.
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")


@dataclass(frozen=True)
class StoredArray:
    """A dataset by its address, since an open file does not pickle."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...] | None

    def __getitem__(self, region: Any) -> np.ndarray:
        with open_file(self.path) as file:
            return file[self.name][region].astype(self.dtype, copy=False)


def choose_dataset(file: h5py.File, wanted: str | None) -> h5py.Dataset:
    shapes = {}

    def note(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.dtype.kind in "biuf" and node.shape and not name.startswith("#"):
            shapes[name] = node.shape

    file.visititems(note)
    if wanted and (linked := file.get(wanted)) is not None:
        note(wanted.strip("/"), linked)
    return file[choose_array(shapes, wanted)]


def _check_sources(dataset: h5py.Dataset, path: Path) -> None:
    """HDF5 reads the absent parts of a virtual dataset as zeros."""
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        if source.file_name != "." and not (path.parent / source.file_name).exists():
            raise InputError(f"a part of its data is in {source.file_name}, which is missing")


def read(path: Path, request: Request) -> Scan:
    with open_file(path) as file:
        if "_NCProperties" in file.attrs:
            from sweep.volumes.formats import netcdf

            return netcdf.read(path, request)
        dataset = choose_dataset(file, request.dataset)
        _check_sources(dataset, path)
        scales = [axis[0] if len(axis) else None for axis in dataset.dims]
        names = [
            axis.label or ("" if scale is None else scale.name.rpartition("/")[2])
            for axis, scale in zip(dataset.dims, scales, strict=True)
        ]
        values = StoredArray(path, dataset.name, dataset.shape, dataset.dtype, dataset.chunks)
        return labelled_scan(values, {**file.attrs, **dataset.parent.attrs, **dataset.attrs}, names, scales)
