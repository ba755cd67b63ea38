"""`sweep.read_volume`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from sweep.errors import InputError
from sweep.samples.arrays import as_data_array
from sweep.samples.sample import open_sample
from sweep.samples.spec import make_spec


def read_volume(
    path: str | os.PathLike[str],
    *,
    pore: float | Sequence[float] | None = None,
    threshold: float | None = None,
    voxel_size: float | str | None = None,
    shape: Sequence[int] | None = None,
    dtype: Any = None,
    offset: int = 0,
    dataset: str | None = None,
    crop: Any = None,
    subsample: int = 1,
    periodic: bool | None = None,
    sha256: str | None = None,
) -> xr.DataArray:
    """Read the pore space of a volume or a 2D image.

    Parameters
    ----------
    path
        A file, an archive, a folder or glob of slices, a zarr store or its URL, or, with `sha256`, a file's URL.
    pore
        The stored value, or values, of the pore phase. Only a boolean array, where True is pore, needs neither this
        nor `threshold`.
    threshold
        Values below it are pore.
    voxel_size
        The edge of a stored voxel, as "5.345 um" or a number of micrometres. By default, what the file states.
    shape, dtype, offset
        For a raw file: its shape as (z, y, x), its type ("uint8" by default; ">u2" or "uint16be" if big-endian) and
        the bytes before its first voxel. Plain text takes `shape` too.
    dataset
        The array to read, where a file or archive holds several.
    crop
        (start, stop) for each axis, or one pair for all, in stored voxels.
    subsample
        Keep every n-th voxel along each axis, after cropping. The voxel size grows to match.
    periodic
        Whether the volume wraps around. False by default, unless the file says that it does.
    sha256
        The checksum that the file must have.

    Returns
    -------
    xarray.DataArray
        Booleans on (z, y, x), True = pore; a 2D image has one z. The attributes are `periodic` and, if known,
        `voxel_size` in micrometres. Above 512³ voxels it is read from disk on demand, if the format allows.

    Raises
    ------
    InputError
        If the file is damaged, or could be read in more than one way.
    """
    if isinstance(path, list | tuple):
        raise InputError("read_volume takes one path; name a stack of slices by its folder or a glob")
    spec = make_spec(
        path=path,
        pore=pore,
        threshold=threshold,
        voxel_size=voxel_size,
        shape=shape,
        dtype=dtype,
        offset=offset,
        dataset=dataset,
        crop=crop,
        subsample=subsample,
        periodic=periodic,
        sha256=sha256,
    )
    return as_data_array(open_sample(spec, Path()).images[0])
