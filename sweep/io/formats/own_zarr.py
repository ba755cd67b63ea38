"""Our own zarr store of a volume, in which damage cannot pass for rock.

Zarr reads a missing chunk as the fill value. So every chunk is written, with a checksum, and a store that bears our
mark is read through a wrapper for which a missing chunk is an error.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import LocalStore, WrapperStore

from sweep.errors import InputError
from sweep.io.formats.labelled import attributes_of, index_coordinates
from sweep.volumes.blocks import blocks
from sweep.volumes.volume import AXES, Volume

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


def array_in(group: Any) -> Any:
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


def guarded(array: Any) -> Any:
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
