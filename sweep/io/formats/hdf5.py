"""HDF5: plain, as NetCDF 4 lays it out, and as ITK does."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sweep.errors import InputError
from sweep.io.formats.axes import check_right_angles, check_spatial
from sweep.io.formats.hdf5_files import StoredArray, choose_dataset, open_file
from sweep.io.formats.indexing import INDEX_NAMES, Numbering, as_indexed
from sweep.io.formats.labelled import labelled_scan, with_default_fill, with_fill
from sweep.io.formats.scan import Request, Scan
from sweep.io.spacing import SIZE_KEYS
from sweep.io.values import text_of


def _check_sources(dataset: h5py.Dataset, path: Path) -> None:
    """HDF5 reads the absent parts of a virtual dataset as zeros."""
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        if source.file_name != "." and not (path.parent / source.file_name).exists():
            raise InputError(f"a part of its data is in {source.file_name}, which is missing")


def _attributes(dataset: h5py.Dataset) -> dict[str, Any]:
    """Its own, then those of the groups above it, and a voxel size that lies in one of them as a small array."""
    attributes, group = dict(dataset.attrs), dataset
    while group.name != "/":
        group = group.parent
        small = {
            "voxel_size_xyz" if name == "Spacing" and "VoxelData" in group else name: node[()]
            for name in group
            if name.lower() in SIZE_KEYS and isinstance(node := group.get(name), h5py.Dataset) and node.size <= 3
        }
        units = {key: group[name].attrs[key] for name in small if name in group for key in group[name].attrs}
        attributes = {**small, **units, **group.attrs, **attributes}
    return {key: value for key, value in attributes.items() if not isinstance(value, h5py.Empty)}


def _check_axes(dataset: h5py.Dataset) -> None:
    """By what ITK and HDF5's own standard for images say of them."""
    if dataset.name.endswith("/VoxelData") and "Directions" in dataset.parent:
        directions = dataset.parent["Directions"][()]
        times, channels = max(0, len(directions) - 3), dataset.ndim - len(directions)
        check_spatial(dataset.shape, ["time"] * times + [""] * (len(directions) - times) + ["channel"] * channels)
        check_right_angles(directions, dataset.shape[: len(directions)][::-1])
    if text_of(dataset.attrs.get("IMAGE_SUBCLASS")) == "IMAGE_TRUECOLOR":
        raise InputError("it has several channels, those of a colour picture; save it as PNG or TIFF")


def read_one(path: Path, wanted: str | None) -> tuple[Scan, dict[str, Any]]:
    with open_file(path) as file:
        dataset = choose_dataset(file, wanted or ("ITKImage/0/VoxelData" if "ITKImage/0/VoxelData" in file else None))
        _check_sources(dataset, path)
        _check_axes(dataset)
        scales = [axis[0] if len(axis) else None for axis in dataset.dims]
        names = [
            axis.label or ("" if scale is None else scale.name.rpartition("/")[2])
            for axis, scale in zip(dataset.dims, scales, strict=True)
        ]
        coordinates = [None if scale is None or _is_bare(scale) else scale for scale in scales]
        attributes = _attributes(dataset)
        if "_NCProperties" in file.attrs:
            attributes = with_default_fill(attributes, dataset.dtype)
        else:
            attributes = with_fill(attributes, dataset.fillvalue)
        values = StoredArray(path, dataset.name, dataset.shape, dataset.dtype, dataset.chunks)
        scan = labelled_scan(values, attributes, names, coordinates, dataset.name.rpartition("/")[2])
        return as_indexed(scan, attributes, _numberings(dataset.parent)), attributes


def _numberings(group: h5py.Group) -> dict[str, Numbering]:
    return {
        group[name].dims[0][0].name.rpartition("/")[2]: Numbering(name, group[name][()])
        for name in INDEX_NAMES
        if isinstance(group.get(name), h5py.Dataset) and group[name].ndim == 1 and len(group[name].dims[0])
    }


def _is_bare(scale: h5py.Dataset) -> bool:
    return text_of(scale.attrs.get("NAME")).startswith("This is a netCDF dimension but not")


def check_whole(attributes: Mapping[Any, Any]) -> None:
    if "zdim_range" in attributes and np.ravel(attributes.get("number_of_files", 1))[0] > 1:
        raise InputError("it is one block of a volume that is split over several files; name their folder")


def read(path: Path, request: Request) -> Scan:
    scan, attributes = read_one(path, request.dataset)
    check_whole(attributes)
    return scan
