"""HDF5 and NetCDF: plain, as ITK lays it out, and as ANU's software does. MATLAB v7.3 uses the same container."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sweep.errors import InputError
from sweep.io.formats.axes import check_right_angles, check_spatial
from sweep.io.formats.labelled import (
    INDEX_NAMES,
    Numbering,
    as_indexed,
    data_array_scan,
    labelled_scan,
    with_default_fill,
    with_fill,
)
from sweep.io.formats.scan import Request, Scan, choose_array
from sweep.io.spacing import SIZE_KEYS
from sweep.io.text import text_of
from sweep.volumes.wording import reading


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


def _read_hdf5(path: Path, wanted: str | None) -> tuple[Scan, dict[str, Any]]:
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


def _read_one(path: Path, dataset: str | None) -> tuple[Scan, dict[Any, Any]]:
    """One file's array, and its attributes. NetCDF 3 alone is no HDF5."""
    with path.open("rb") as file:
        signature = file.read(4)
    if signature == b"CDF\5":
        raise InputError("it is in the CDF-5 variant, which is not supported; convert it with `nccopy -k nc4`")
    if not signature.startswith(b"CDF"):
        return _read_hdf5(path, dataset)
    import xarray as xr

    with xr.open_dataset(path, engine="scipy", decode_cf=False, cache=False) as stored:
        shapes = {str(name): array.shape for name, array in stored.items() if array.dtype.kind in "biuf"}
        array = stored.set_coords([name for name in INDEX_NAMES if name in stored])[choose_array(shapes, dataset)]
        array.attrs = with_default_fill({**stored.attrs, **array.attrs}, array.dtype)
        return data_array_scan(array), stored.attrs


def read(path: Path, request: Request) -> Scan:
    scan, attributes = _read_one(path, request.dataset)
    if "zdim_range" in attributes and np.ravel(attributes.get("number_of_files", 1))[0] > 1:
        raise InputError("it is one block of a volume that is split over several files; name their folder")
    return scan


class _Blocks:
    """Arrays that follow each other along their first axis."""

    def __init__(self, parts: list[Any]) -> None:
        self.parts, self.dtype = parts, parts[0].dtype
        self.shape = (sum(part.shape[0] for part in parts), *parts[0].shape[1:])

    def __getitem__(self, region: Any) -> Any:
        planes, start, pieces = range(self.shape[0])[region[0]], 0, []
        for part in self.parts:
            if own := [z - start for z in planes if start <= z < start + part.shape[0]]:
                pieces.append(np.asarray(part[(slice(own[0], own[-1] + 1, planes.step), *region[1:])]))
            start += part.shape[0]
        return np.concatenate(pieces)


def read_blocks(files: list[Path], request: Request) -> Scan | None:
    """The volume that ANU's software spreads over a folder of files, or None if these are no such blocks."""
    blocks = []
    for path in files:
        with reading(path.name):
            scan, attributes = _read_one(path, request.dataset)
        if "zdim_range" not in attributes:
            return None
        blocks.append((int(attributes["zdim_range"][0]), int(attributes["zdim_range"][1]), scan))
    blocks.sort(key=lambda block: block[0])
    first, depth, total = blocks[0][2], 0, int(np.ravel(attributes["zdim_total"])[0])
    for start, last, scan in blocks:
        if start != depth:
            break
        if scan.values.shape != (last - start + 1, *first.values.shape[1:]) or scan.values.dtype != first.values.dtype:
            raise InputError(f"the block that starts at z = {start} does not fit the others")
        depth = last + 1
    if depth != total or start >= depth:
        raise InputError(f"it has {total} planes, but the block that starts at z = {depth} is missing or doubled")
    return replace(first, values=_Blocks([scan.values for *_, scan in blocks]))
