"""`sweep.local_porosity`: local porosity theory of a volume, tile by tile."""

import contextlib
import functools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from sweep.cells.counting import bytes_per_voxel, count_cells, statistics_of
from sweep.cells.grid import CellGrid, positive_integer
from sweep.errors import InputError
from sweep.samples.arrays import as_volume
from sweep.tiling.mapping import sum_tiles, thread_count, tile_edge
from sweep.tiling.tiles import Triple
from sweep.volumes.phases import TWO_PHASES, listed, members_of
from sweep.volumes.volume import Volume
from sweep.volumes.wording import setting

if TYPE_CHECKING:
    from sweep.tiling.mapping import Client


def local_porosity(
    volume: Any,
    sizes: int | Iterable[int],
    *,
    stride: int = 1,
    tile: int | None = None,
    client: "Client | None" = None,
    maps: str | os.PathLike | None = None,
    pore: Any = None,
    threshold: float | Sequence[float] | str | None = None,
    voxel_size: float | str | None = None,
    phases: Mapping[str, Any] | str | None = None,
    phase: str | Iterable[str] | None = None,
) -> xr.Dataset:
    """Local porosity theory: the porosity and percolation of cubic cells at every position, exactly.

    Parameters
    ----------
    volume : array_like or path
        A NumPy, Dask, zarr or xarray array on (z, y, x), True = pore. A 2D image has square cells.
    sizes : int or iterable of int
        The cells' sides L, in voxels. Cells lie wholly inside the volume, even if it is periodic.
    stride : int
        Use every `stride`-th position on each axis, from 0.
    tile : int, optional
        The edge, in voxels, of the block of positions that one task takes; by default what fits the workers'
        memory. It does not affect the result.
    client : distributed.Client, optional
        The cluster to work on. Without one, the tiles are done in this process, in threads.
    maps : path, optional
        A new zarr store to write the porosity and percolation of every single cell to.
    pore, threshold, voxel_size, phases : optional
        As for `read_volume`. The voxel size is only recorded in the maps.
    phase : str or iterable of str, optional
        The phases, or unions such as "pore+micro", that make the dimension `phase`. The default is each of `phases`.

    Returns
    -------
    xarray.Dataset
        `percolating_cells` p(L) on `cell_size`; `local_porosity` μ(φ, L), a density, and `local_percolation` λ(φ, L),
        NaN for an empty bin, on `cell_size` and `cell_porosity`. p and λ also come with the suffixes `_by_axis`,
        `_any` and `_none`, and μ with `_mean`, `_variance` and `_skewness`. `cell_count` is the number of cells.

    Raises
    ------
    InputError
        If a cell does not fit the volume, or `maps` exists already.

    References
    ----------
    Manwart, Torquato & Hilfer, Phys. Rev. E 62, 893 (2000).

    Examples
    --------
    >>> import numpy as np
    >>> pores = np.zeros((8, 8, 8), bool)
    >>> pores[:, :, 0] = True
    >>> local_porosity(pores, [5]).percolating_cells_by_axis.values
    array([[0.25, 0.25, 0.  ]])
    """
    opened = as_volume(volume, pore=pore, threshold=threshold, voxel_size=voxel_size, phases=phases)
    target = None if maps is None else Path(maps).expanduser()
    return cells_of_phases(opened, listed(phase or ()), sizes, stride, client=client, tile=tile, maps=target)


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
