"""The HDF5 container, which NetCDF 4 and MATLAB v7.3 use too."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sweep.errors import InputError
from sweep.io.formats.scan import choose_array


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
            dataset = file[self.name]
            _load_filters(dataset)
            return dataset[region].astype(self.dtype, copy=False)


def _load_filters(dataset: h5py.Dataset) -> None:
    """Zstd, Blosc, LZ4 and bzip2 are plugins, which each process that reads must load."""
    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            import hdf5plugin  # noqa: F401

        if not h5py.h5z.filter_avail(code):
            raise InputError(f"its compression, HDF5 filter {code} ({name.decode(errors='replace')}), is not supported")


def choose_dataset(file: h5py.File, wanted: str | None) -> h5py.Dataset:
    shapes = {}

    def note(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.dtype.kind in "biuf" and node.shape and not name.startswith("#"):
            shapes[name] = node.shape

    file.visititems(note)
    if wanted and (linked := file.get(wanted)) is not None:
        note(wanted.strip("/"), linked)
    return file[choose_array(shapes, wanted)]
