"""`sweep.local_porosity`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from sweep.cells.local import cells_of_phases
from sweep.samples.arrays import as_volume
from sweep.volumes.phases import listed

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
