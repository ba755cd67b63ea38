"""Zarr v2, v3 and OME-Zarr, local or by URL."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from sweep.errors import InputError
from sweep.io.formats import own_zarr
from sweep.io.formats.labelled import labelled_scan
from sweep.io.formats.scan import Request, Scan, choose_array
from sweep.io.spacing import Spacing
from sweep.volumes.wording import one_line, setting


@dataclass(frozen=True)
class _Booleans:
    """xarray stores booleans as int8, and says so in an attribute."""

    array: Any
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype = np.dtype(bool)

    def __getitem__(self, region: Any) -> np.ndarray:
        return self.array[region] != 0


def read(location: Path | str, request: Request) -> Scan:
    try:
        node = zarr.open(store=location, mode="r")
    except ImportError as error:
        raise InputError(f"that kind of URL needs another package: {one_line(error)}") from error
    except Exception as error:
        if isinstance(location, str):
            raise InputError(
                f"no zarr store answers there ({one_line(error)}). To download a file, add {setting('sha256')}"
            ) from error
        raise InputError("it is not a whole zarr store: its metadata is missing or damaged") from error
    return scan_of_node(node, request.dataset)


def scan_of_node(node: Any, dataset: str | None) -> Scan:
    if isinstance(node, zarr.Array):
        if dataset:
            raise InputError(f"it holds a single array, so {setting('dataset')} does not apply")
        return _scan_of_array(node, None)
    if own_zarr.MARK in node.attrs:
        return _scan_of_array(own_zarr.array_in(node), None)
    if multiscales := dict(node.attrs.get("ome", node.attrs)).get("multiscales"):
        levels = {level["path"]: level for level in multiscales[0]["datasets"]}
        if dataset is None or dataset in levels:
            return _scan_of_level(node, multiscales[0], levels[dataset or next(iter(levels))])
    # A web server cannot list a store, so a name is tried as it is.
    if dataset is None or (chosen := node.get(dataset.strip("/"))) is None:
        arrays = {name: member.shape for name, member in node.members(max_depth=None) if isinstance(member, zarr.Array)}
        if not arrays:
            raise InputError(f"no array is listed in it; name one with {setting('dataset')}")
        chosen = node[choose_array(arrays, dataset)]
    if isinstance(chosen, zarr.Group):
        return scan_of_node(chosen, None)
    parent = chosen.path.removeprefix(node.path).strip("/").rpartition("/")[0]
    return _scan_of_array(chosen, node[parent] if parent else node)


def _scan_of_array(array: Any, group: Any) -> Scan:
    attributes = {**({} if group is None else group.attrs), **array.attrs}
    names = getattr(array.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS", ())
    coordinates = [_coordinate(group, name) for name in names]
    if own_zarr.MARK in array.attrs:
        array = own_zarr.guarded(array)
    elif attributes.get("dtype") == "bool":
        array = _Booleans(array, array.shape, array.chunks)
    scan = labelled_scan(array, attributes, names, coordinates)
    scaled = "scale_factor" in attributes or "add_offset" in attributes
    return replace(scan, remark="values are as stored, without scale_factor and add_offset") if scaled else scan


def _coordinate(group: Any, name: str | None) -> Any:
    array = group.get(name) if name and group is not None else None
    return array if isinstance(array, zarr.Array) and array.ndim == 1 and array.dtype.kind in "iuf" else None


def _scan_of_level(group: Any, multiscale: dict[str, Any], level: dict[str, Any]) -> Scan:
    array = group[level["path"]]
    axes = [
        axis if isinstance(axis, dict) else {"name": axis} for axis in multiscale.get("axes", "tczyx"[-array.ndim :])
    ]
    scale = np.ones(array.ndim)
    for step in level.get("coordinateTransformations", []) + multiscale.get("coordinateTransformations", []):
        scale *= step.get("scale", 1)
    spacing = Spacing.stated(scale.tolist(), [axis.get("unit") for axis in axes])
    return Scan(array, spacing, [axis["name"] for axis in axes])
