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
    path: str | os.PathLike[str] | None = None,
    *,
    pore: float | str | Sequence[float] | Sequence[str] | None = None,
    threshold: float | str | None = None,
    voxel_size: float | str | Sequence[float | str] | None = None,
    shape: Sequence[int] | None = None,
    dtype: Any = None,
    offset: int = 0,
    dataset: str | None = None,
    crop: Any = None,
    subsample: int = 1,
    periodic: bool | None = None,
    sha256: str | None = None,
    outside: float | str | None = None,
    resample: float | str | None = None,
    median: int | None = None,
    url: str | None = None,
    generator: str | None = None,
    porosity: float | None = None,
    grain_size: float | None = None,
    seed: int | None = None,
) -> xr.DataArray:
    """Read the pore space of a volume or a 2D image.

    Parameters
    ----------
    path
        A file, an archive, a folder or glob of slices, a zarr store or its URL, or, with `sha256`, a file's URL.
    pore
        The stored value, or values, of the pore phase; its colour, as "#0000ff"; or "blue" for the dyed epoxy of a
        thin section. Only a boolean array, where True is pore, needs neither this nor `threshold`.
    threshold
        Values below it are pore. "otsu" finds it from the histogram.
    voxel_size
        The edge of a stored voxel, as "5.345 um" or a number of micrometres; with `resample`, it may be three, as
        (z, y, x). By default, what the file states.
    shape, dtype, offset
        For a raw file: its shape as (z, y, x), its type ("uint8" by default; ">u2" or "uint16be" if big-endian) and
        the bytes before its first voxel. Plain text takes `shape` too.
    dataset
        The array to read, where a file or archive holds several.
    crop
        (start, stop) for each axis, or one pair for all, in stored voxels; or "inscribed", the largest box in a plug.
    subsample
        Keep every n-th voxel along each axis, after cropping. The voxel size grows to match.
    periodic
        Whether the volume wraps around. False by default, unless the file says that it does.
    sha256
        The checksum that the file must have.
    outside
        The stored value of what is not sample. The largest box without it is kept.
    resample
        The edge of the cubic voxels to resample to, after cropping.
    median
        The width of a median filter, such as 3, that is applied before the threshold.
    url
        In place of `path`: a file to download, with `sha256`.
    generator, porosity, grain_size, seed
        In place of `path`: "grains" makes a synthetic sandstone of that `shape`.

    Returns
    -------
    xarray.DataArray
        Booleans on (z, y, x), True = pore; a 2D image has one z. The attributes are `periodic`, `voxel_size`
        in micrometres if it is known, and `preparation`, a line for each thing that was done to the image. Above 512³
        voxels it is read from disk on demand, if the format allows.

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
        outside=outside,
        resample=resample,
        median=median,
        url=url,
        generator=generator,
        porosity=porosity,
        grain_size=grain_size,
        seed=seed,
    )
    return as_data_array(open_sample(spec, Path()).images[0])
