"""Plain HDF5."""

from pathlib import Path

import h5py

from sweep.errors import InputError
from sweep.io.formats.hdf5_files import StoredArray, choose_dataset, open_file
from sweep.io.formats.labelled import labelled_scan
from sweep.io.formats.scan import Request, Scan


def _check_sources(dataset: h5py.Dataset, path: Path) -> None:
    """HDF5 reads the absent parts of a virtual dataset as zeros."""
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        if source.file_name != "." and not (path.parent / source.file_name).exists():
            raise InputError(f"a part of its data is in {source.file_name}, which is missing")


def read(path: Path, request: Request) -> Scan:
    with open_file(path) as file:
        if "_NCProperties" in file.attrs:
            from sweep.io.formats import netcdf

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
