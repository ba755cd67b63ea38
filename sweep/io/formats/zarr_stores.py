"""Zarr v2, v3 and OME-Zarr, local or by URL; and our own store of a volume, in which damage cannot pass for rock.

Zarr reads a missing chunk as the fill value. So we write every chunk, with a checksum, and a store that bears our
mark is read through a wrapper for which a missing chunk is an error.
"""

import contextlib
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import LocalStore, WrapperStore

from sweep.errors import InputError
from sweep.io.formats.axes import with_channels_named
from sweep.io.formats.folders import is_zarr
from sweep.io.formats.labelled import (
    INDEX_NAMES,
    Numbering,
    as_indexed,
    attributes_of,
    index_coordinates,
    labelled_scan,
    with_fill,
)
from sweep.io.formats.scan import Request, Scan, choose_array
from sweep.io.spacing import Spacing
from sweep.volumes.blocks import blocks
from sweep.volumes.volume import AXES, Volume
from sweep.volumes.wording import one_line, setting

MARK = "sandsweep_volume_format"
FORMAT_VERSION = 2
"""2 added the labels of phases. A store of pores is version 1."""
_ARRAYS = {1: "pore", 2: "phase"}
_CHUNK_EDGE = 128
_SLAB_VOXELS = 2**27
_CHUNK_KEY = re.compile(r"(.*/)?(c|\d+(\.\d+)*)")
_HALF_WRITTEN = "the store was left half written; convert the volume again"


def write_store(volume: Volume, folder: Path) -> None:
    version, shown = 2 if volume.phases else 1, volume.shown
    group = zarr.create_group(folder, zarr_format=3, attributes={MARK: version})
    edge = 8 * _CHUNK_EDGE if volume.is_2d else _CHUNK_EDGE
    chunks = tuple(min(edge, length) for length in volume.shape)
    checked: dict[str, Any] = {
        "compressors": [ZstdCodec(level=1, checksum=True), Crc32cCodec()],
        "config": {"write_empty_chunks": True},
    }
    coordinates = index_coordinates(volume)
    for name, (axis, indices, described) in coordinates.items():
        group.create_array(name, data=indices, dimension_names=[axis], attributes=described, **checked)
    array = group.create_array(
        _ARRAYS[version],
        shape=volume.shape,
        chunks=chunks,
        dtype=np.uint8 if volume.phases else bool,
        dimension_names=AXES,
        attributes={MARK: version, **attributes_of(volume), "coordinates": " ".join(coordinates)},
        **checked,
    )
    for region in blocks(volume.shape, chunks, _SLAB_VOXELS):
        array[region] = np.asarray(shown[region], array.dtype)
    array.attrs["complete"] = True


def _check_version(node: Any) -> None:
    if node.attrs[MARK] not in list(_ARRAYS):
        raise InputError(
            f"the store has format version {node.attrs[MARK]}, and we read up to {FORMAT_VERSION}; upgrade sandsweep"
        )


def _own_array(group: Any) -> Any:
    _check_version(group)
    array = group.get(_ARRAYS[group.attrs[MARK]])
    if array is None or MARK not in array.attrs:
        raise InputError(_HALF_WRITTEN)
    return array


class MissingChunkError(InputError):
    """Its argument is the chunk's key."""

    def __str__(self) -> str:
        return f"the store lacks the chunk {self.args[0]}; copy or convert the volume again"


class NoMissingChunks(WrapperStore):
    """For a store of which every chunk was written."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        return _present(key, await super().get(key, prototype, byte_range))

    def get_sync(self, key: str, **how: Any) -> Any:
        """Later releases of zarr may read through this instead."""
        return _present(key, super().get_sync(key, **how))  # type: ignore[misc, unused-ignore]


def _present(key: str, content: Any) -> Any:
    if content is None and _CHUNK_KEY.fullmatch(key):
        raise MissingChunkError(key)
    return content


def _guarded(array: Any) -> Any:
    """The array of a whole store, opened so that a chunk that goes missing later is an error too."""
    _check_version(array)
    if array.attrs.get("complete") is not True:
        raise InputError(_HALF_WRITTEN)
    inner = array.store
    if isinstance(inner, LocalStore):
        inner = LocalStore(inner.root.absolute(), read_only=True)
        for position in np.ndindex(array.cdata_shape):
            key = f"{array.path}/{array.metadata.encode_chunk_key(position)}".lstrip("/")
            if not (inner.root / key).is_file():
                raise MissingChunkError(key)
    strict = NoMissingChunks(inner if inner.read_only else inner.with_read_only(True))
    return zarr.open_array(strict, path=array.path, mode="r", zarr_format=3)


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


def _multiscale(group: Any) -> dict[str, Any] | None:
    return next(iter(dict(group.attrs.get("ome", group.attrs)).get("multiscales") or ()), None)


def scan_of_node(node: Any, dataset: str | None) -> Scan:
    if isinstance(node, zarr.Array):
        if dataset:
            raise InputError(f"it holds a single array, so {setting('dataset')} does not apply")
        return _scan_of_array(node)
    if MARK in node.attrs:
        return _scan_of_array(_own_array(node))
    if dataset is None and (multiscale := _multiscale(node)):
        dataset = multiscale["datasets"][0]["path"]
    # A web server cannot list a store, so a name is tried as it is.
    if dataset is None or (chosen := node.get(dataset.strip("/"))) is None:
        members = dict(sorted(node.members(max_depth=None)))
        arrays = {name: member.shape for name, member in members.items() if isinstance(member, zarr.Array)}
        if not arrays:
            raise InputError(f"no array is listed in it; name one with {setting('dataset')}")
        # The levels of one pyramid are no rivals of its finest.
        for name, member in members.items():
            if dataset is None and isinstance(member, zarr.Group) and (multiscale := _multiscale(member)):
                for level in multiscale["datasets"][1:]:
                    arrays.pop(f"{name}/{level['path']}", None)
        chosen = node[choose_array(arrays, dataset)]
    return scan_of_node(chosen, None)


def _groups_above(array: Any) -> Iterator[tuple[Any, str]]:
    """Each, from the nearest on, with the array's path in it. On disk, they may lie above the store that was opened."""
    store, parts = array.store, [part for part in array.path.split("/") if part]
    if isinstance(store, LocalStore):
        location = (store.root / array.path).absolute()
        for folder in itertools.takewhile(is_zarr, location.parents):
            with contextlib.suppress(OSError, ValueError):
                yield zarr.open_group(folder, mode="r"), location.relative_to(folder).as_posix()
        return
    for depth in reversed(range(len(parts))):
        with contextlib.suppress(OSError, ValueError):
            reader = store if store.read_only else store.with_read_only(True)
            yield zarr.open_group(reader, path="/".join(parts[:depth]), mode="r"), "/".join(parts[depth:])


def _dimensions(array: Any) -> Any:
    return getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS", ())


def _numberings(group: Any, array: Any) -> dict[str, Numbering]:
    listed = str(array.attrs.get("coordinates", "")).split()
    indices = {name: _coordinate(group, name) for name in INDEX_NAMES if name in listed}
    return {
        dimension: Numbering(name, index[:])
        for name, index in indices.items()
        if index is not None
        for dimension in _dimensions(index)
    }


def _scan_of_array(array: Any) -> Scan:
    names, groups, attributes = _dimensions(array), list(_groups_above(array)), dict(array.attrs)
    parent = groups[0][0] if groups else None
    if MARK in attributes:
        scan = labelled_scan(_guarded(array), attributes, names)
        return as_indexed(scan, attributes, _numberings(parent, array))
    for group, _ in groups:
        attributes = {**group.attrs, **attributes}
    # In version 2, xarray keeps its mark as the fill value. But 0 is what other writers leave there.
    if "_ARRAY_DIMENSIONS" in array.attrs and array.metadata.zarr_format == 2 and array.metadata.fill_value:
        attributes.setdefault("_FillValue", array.metadata.fill_value)
    coordinates = [_coordinate(parent, name) for name in names]
    scan = labelled_scan(array, with_fill(attributes, array.fill_value), names, coordinates, array.basename)
    for group, path in groups:
        multiscale = _multiscale(group) or {}
        if level := next((level for level in multiscale.get("datasets", ()) if level["path"] == path), None):
            return _as_level(scan, multiscale, level)
    return as_indexed(scan, attributes, _numberings(parent, array))


def _coordinate(group: Any, name: str | None) -> Any:
    array = group.get(name) if name and group is not None else None
    return array if isinstance(array, zarr.Array) and array.ndim == 1 and array.dtype.kind in "iuf" else None


def _as_level(scan: Scan, multiscale: dict[str, Any], level: dict[str, Any]) -> Scan:
    rank = len(scan.values.shape)
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in multiscale.get("axes", "tczyx"[-rank:])]
    names = [axis["type"] if axis.get("type") in ("time", "channel") else axis["name"] for axis in axes]
    scale = np.ones(rank)
    for step in level.get("coordinateTransformations", []) + multiscale.get("coordinateTransformations", []):
        scale *= step.get("scale", 1)
    spacing = Spacing.stated(scale.tolist(), [axis.get("unit") for axis in axes])
    return replace(scan, spacing=spacing, axis_names=with_channels_named(scan.values.shape, names))
