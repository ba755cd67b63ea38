"""Local porosity theory of a volume, tile by tile."""

import contextlib
import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from sweep.cells.counting import bytes_per_voxel, count_cells, statistics_of
from sweep.cells.grid import CellGrid, positive_integer
from sweep.errors import InputError
from sweep.tiling.mapping import sum_tiles, thread_count, tile_edge
from sweep.tiling.tiles import Triple
from sweep.volumes.phases import TWO_PHASES, members_of
from sweep.volumes.volume import Volume
from sweep.volumes.wording import setting

if TYPE_CHECKING:
    from sweep.tiling.mapping import Client


def cell_statistics(
    volume: Volume,
    sizes: int | Iterable[int],
    stride: int = 1,
    *,
    client: "Client | None" = None,
    tile: int | None = None,
    maps: Path | None = None,
) -> xr.Dataset:
    """The dataset that `sweep.local_porosity` describes. Without a client, all work is done in this process."""
    grid = CellGrid.checked(volume.shape, sizes, stride)
    share = _positions_per_tile(grid, tile, maps is not None, client)
    with contextlib.ExitStack() as stack:
        store = None
        if maps is not None:
            from sweep.cells.maps import writing_maps  # zarr is slow to import

            store = stack.enter_context(writing_maps(maps, grid, share, volume.voxel_size))
        work = functools.partial(count_cells, grid=grid, maps=store)
        tiles = grid.tiles(share)
        voxels = math.prod(stop - start for start, stop in zip(tiles[0].block_start, tiles[0].block_stop, strict=True))
        tile_bytes = voxels * bytes_per_voxel(grid, maps is not None)
        counts = sum_tiles(work, volume, tiles, name="cells", client=client, tile_bytes=tile_bytes)
    return statistics_of(counts, grid)


def cells_of_phases(
    volume: Volume, unions: Sequence[str], sizes: int | Iterable[int], stride: int = 1, **how: Any
) -> xr.Dataset:
    """`cell_statistics` along `phase`: of these phases or unions, or else of each that the volume has, if any."""
    if not (unions := list(unions or volume.phases)):
        return cell_statistics(volume, sizes, stride, **how)
    if how.get("maps") and len(unions) > 1:
        raise InputError(f"maps are those of one phase or union; choose it, as in {setting('phase', unions[0])}")
    named, sizes = (
        replace(volume, phases=volume.phases or TWO_PHASES),
        CellGrid.checked(volume.shape, sizes, stride).sizes,
    )
    members = [members_of(union, named.phases) for union in unions]
    each = [cell_statistics(named.of_phases(own), sizes, stride, **how) for own in members]
    return xr.concat(each, "phase", data_vars="all").assign_coords(phase=unions)


def _positions_per_tile(grid: CellGrid, tile: int | None, with_maps: bool, client: "Client | None") -> Triple:
    if tile is not None:
        return (grid.positions_within(positive_integer(tile, "the tile's edge")),) * 3
    halo = grid.sizes[-1] - 1
    edge = tile_edge(grid.shape, halo, bytes_per_voxel(grid, with_maps), client)
    # A core much thinner than its halo saves little memory, and repeats nearly all the work.
    return grid.share(max(edge, halo // 4), thread_count(client))
