"""The porosity and percolation of every cell, as a zarr store that each tile writes its own chunks of."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import ZstdCodec

from sweep.cells.grid import CellGrid
from sweep.errors import InputError
from sweep.files import naming
from sweep.tiling.tiles import Tile, Triple
from sweep.volumes.volume import AXES

FORMAT_VERSION = 1
_CHUNK_EDGE = 128
# With no chunk left out, a missing one is always damage.
_EVERY_CHUNK: Any = {"write_empty_chunks": True}

_LONG_NAMES = {
    "porosity": "porosity of the cell",
    "percolates": "whether the cell percolates along every axis",
    **{f"percolates_{axis}": f"whether the cell percolates along {axis}" for axis in AXES},
}


@dataclass(frozen=True)
class Maps:
    """A store whose arrays exist, and whose chunks each lie within one tile."""

    folder: Path
    grid: CellGrid

    def write(self, size: int, tile: Tile, porosity: np.ndarray, outcome: np.ndarray) -> None:
        if not self.folder.is_dir():
            raise InputError(f"a worker cannot see {self.folder.parent}; put the maps on a file system that all share")
        corner = (start // self.grid.stride for start in tile.start)
        region = tuple(slice(start, start + count) for start, count in zip(corner, outcome.shape, strict=True))
        values = {"porosity": porosity, "percolates": outcome == self.grid.full_outcome}
        values |= {f"percolates_{AXES[axis]}": outcome & (1 << axis) != 0 for axis in self.grid.axes}
        for name, value in values.items():
            array = zarr.open_array(self.folder, path=f"{_group_name(size)}/{name}", mode="r+")
            array.with_config(_EVERY_CHUNK)[region] = value


@contextlib.contextmanager
def writing_maps(target: Path, grid: CellGrid, share: Triple, voxel_size: float | None) -> Iterator[Maps]:
    """An empty store for tiles of `share` positions. If the block ends well, it is marked and named `target`."""
    if os.path.lexists(target):
        raise InputError(f"{target} exists already; remove it or choose another name for the maps")
    if not target.parent.is_dir():
        raise InputError(f"cannot write the maps to {target}: there is no folder {target.parent}")
    partial = target.absolute().with_name(f"{target.name}.{uuid.uuid4().hex[:8]}.partial")
    attributes = {"format": "sandsweep cell maps", "format_version": FORMAT_VERSION, "stride": grid.stride}
    if voxel_size is not None:
        attributes |= {"voxel_size": voxel_size, "voxel_size_units": "um"}
    try:
        with naming(target, partial):
            root = zarr.create_group(partial, attributes={**attributes, "complete": False})
            for size in grid.sizes:
                _create_arrays(root.create_group(_group_name(size), attributes={"cell_size": size}), grid, size, share)
            yield Maps(partial, grid)
            root.attrs["complete"] = True
            partial.rename(target)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _group_name(size: int) -> str:
    return f"size_{size}"


def _chunk_edge(share: int) -> int:
    """A divisor of a tile's edge, so that no two tiles write to one chunk."""
    return next((edge for edge in range(_CHUNK_EDGE, _CHUNK_EDGE // 4, -1) if share % edge == 0), share)


def _create_arrays(group: zarr.Group, grid: CellGrid, size: int, share: Triple) -> None:
    shape = grid.positions(size)
    for axis, count in zip(AXES, shape, strict=True):
        attributes: dict[str, Any] = {"long_name": f"{axis} of the cell's lowest corner", "units": "voxel"}
        corners = np.arange(count) * grid.stride
        group.create_array(axis, data=corners, dimension_names=[axis], attributes=attributes, config=_EVERY_CHUNK)
    for name in ("porosity", "percolates", *(f"percolates_{AXES[axis]}" for axis in grid.axes)):
        group.create_array(
            name,
            shape=shape,
            chunks=tuple(min(_chunk_edge(edge), count) for edge, count in zip(share, shape, strict=True)),
            dtype=np.float32 if name == "porosity" else np.bool_,
            fill_value=np.nan if name == "porosity" else False,
            compressors=ZstdCodec(level=1, checksum=True),
            dimension_names=AXES,
            attributes={"long_name": _LONG_NAMES[name], "units": "1"},
        )
