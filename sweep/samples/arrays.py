"""Between a `Volume` and the arrays of NumPy, Dask, zarr and xarray."""

import logging
import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.io.formats.labelled import attributes_of, data_array_scan, index_coordinates
from sweep.io.formats.scan import Scan, choose_array
from sweep.samples.keys.spec import MEASUREMENTS, SampleSpec, make_spec
from sweep.samples.load import learner
from sweep.samples.pipeline import Prepared, segment_scan
from sweep.samples.sample import check_both_sides, open_sample
from sweep.samples.segmentation.channels import with_channels_settled
from sweep.samples.segmentation.rule import PoreRule
from sweep.samples.xarray_internals import VoxelIndices, is_loaded, on_demand
from sweep.volumes.limits import SMALL_VOLUME
from sweep.volumes.view import View
from sweep.volumes.volume import AXES, Volume
from sweep.volumes.wording import setting

logger = logging.getLogger(__name__)

_NAME = "the array"
_KEYS_OF_FILES = ("shape", "force_shape", "dtype", "offset", "dataset", "sha256")
_KEYS_THAT_KEEP_VOXELS = {"voxel_size", "periodic", "isotropic", *MEASUREMENTS}


def as_volume(data: Any, **keys: Any) -> Volume:
    """A volume from a NumPy, Dask, zarr or xarray array, a path or a `Volume`. What is lazy stays lazy.

    `keys` are those of a sample, of which None means not given.
    """
    given = {key: value for key, value in keys.items() if value is not None}
    if "path" in given:
        raise InputError(f"the sample is given already, so {setting('path')} cannot be used")
    if isinstance(data, str | os.PathLike):
        return open_sample(make_spec(path=data, **given), Path()).images[0]
    holds_several = isinstance(data, xr.Dataset) or (_is_zarr(data) and not hasattr(data, "shape"))
    if stray := [key for key in _KEYS_OF_FILES if key in given and not (key == "dataset" and holds_several)]:
        raise InputError(f"{setting(stray[0])} says how to read a file, and cannot be used with an array")
    spec = make_spec(path=_NAME, **given)
    if not isinstance(data, Volume):
        return _of_array(data, spec)
    if given.keys() - _KEYS_THAT_KEEP_VOXELS:
        return _of_array(as_data_array(data), spec)
    return replace(
        data,
        voxel_size=spec.cube_edge or data.voxel_size,
        periodic=data.periodic if spec.periodic is None else spec.periodic,
    )


def _of_array(data: Any, spec: SampleSpec) -> Volume:
    given = _scan_of(data, spec)
    scan = with_channels_settled(given, spec)
    prepared = segment_scan(scan, spec, _NAME, learner(spec, Path()), is_file=False)
    volume = prepared.volume(_stored(prepared, _is_loaded(scan.values)), prepared.greys())
    for line in prepared.lines[len(given.preparation) :]:
        logger.info("%s: %s", _NAME, line)
    if spec.is_graded and volume.in_memory and not volume.phases:
        check_both_sides(float(volume.read().mean()), spec, _NAME)
    return volume


def _is_zarr(data: Any) -> bool:
    return type(data).__module__.startswith("zarr.")


def _scan_of(data: Any, spec: SampleSpec) -> Scan:
    if isinstance(data, xr.Dataset):
        array = data[choose_array({str(key): data[key].shape for key in data}, spec.dataset)]
        return data_array_scan(array, data.attrs)
    if isinstance(data, xr.DataArray):
        return data_array_scan(data)
    if _is_zarr(data):
        from sweep.io.formats.zarr_stores import scan_of_node

        return scan_of_node(data, spec.dataset)
    if np.ma.is_masked(data):
        raise InputError("the array has masked values, which are neither pore nor solid")
    if hasattr(data, "shape") and hasattr(data, "dtype"):
        return Scan(data)
    try:
        return Scan(np.asarray(data))
    except ValueError:
        raise InputError(f"expected a 2D or 3D array, not this {type(data).__name__}") from None


def _is_loaded(values: Any) -> bool:
    if isinstance(values, xr.Variable):
        return is_loaded(values)
    return isinstance(values, np.ndarray) and not isinstance(values, np.memmap)


def _stored(prepared: Prepared, loaded: bool) -> Any:
    view, rule = prepared.view, prepared.rule
    if hasattr(view.source, "map_blocks"):
        return _dask_voxels(view, rule)
    if not loaded:
        return prepared.voxels(view, _NAME)
    if prepared.phases:
        return prepared.voxels(view, _NAME)[...]
    if view.dtype.kind == "b" and rule == PoreRule() and (values := view.read()).view(np.uint8).max() <= 1:
        return np.require(values, requirements=["C", "W"])
    return np.ascontiguousarray(rule.apply(view.read()))


def _dask_voxels(view: View, rule: PoreRule) -> Any:
    shown = [axis for axis in view.axes if axis is not None]
    extra = [axis for axis in range(view.source.ndim) if axis not in shown]
    kept = view.source[tuple(slice(each.start, each.stop, each.step) for each in view.ranges)]
    values = kept.transpose([*extra, *shown])[(0,) * len(extra)]
    values = values[None] if len(shown) == 2 else values
    return values if rule == PoreRule() else values.map_blocks(rule.apply, dtype=bool)


def as_data_array(volume: Volume) -> xr.DataArray:
    """On (z, y, x): True for pore, or the phases' numbers. A large volume stays on disk until it is indexed."""
    lazy = not volume.in_memory and math.prod(volume.shape) > SMALL_VOLUME
    dtype = np.dtype(np.uint8 if volume.phases else bool)
    voxels = on_demand(volume.shown, dtype) if lazy else np.ascontiguousarray(volume.shown[:, :, :], dtype)
    indices = {name: VoxelIndices(*parts) for name, parts in index_coordinates(volume).items()}
    return xr.DataArray(
        xr.Variable(AXES, voxels, attributes_of(volume)), indices, name="phase" if volume.phases else "pore"
    )
