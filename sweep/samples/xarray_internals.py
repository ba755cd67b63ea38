"""All use of xarray's internals. It has no public way to ask whether values are loaded, or to be lazy without Dask."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from sweep.volumes.volume import Voxels, VoxelSource


def _warn(consequence: str) -> None:
    message = f"With xarray {xr.__version__}, {consequence}. Upgrade sandsweep, or install an earlier xarray"
    warnings.warn(message, RuntimeWarning, stacklevel=1)


def is_loaded(variable: xr.Variable) -> bool:
    """Whether the values are in memory, found without reading them."""
    try:
        return variable._in_memory
    except AttributeError:
        _warn("arrays in memory are read piece by piece, which is slower")
        return False


def on_demand(voxels: Voxels | VoxelSource) -> Any:
    """Data for an `xr.Variable` that reads only the voxels that are indexed."""
    try:
        from xarray.core.indexing import IndexingSupport, LazilyIndexedArray, explicit_indexing_adapter  # noqa: F401
    except ImportError:
        _warn("a large volume is read into memory at once")
        return np.asarray(voxels[:, :, :])
    return LazilyIndexedArray(_OnDemand(voxels))


class _OnDemand(xr.backends.BackendArray):
    def __init__(self, voxels: Voxels | VoxelSource) -> None:
        self.voxels, self.shape, self.dtype = voxels, voxels.shape, np.dtype(bool)

    def __getitem__(self, key: Any) -> Any:
        from xarray.core.indexing import IndexingSupport, explicit_indexing_adapter

        return explicit_indexing_adapter(
            key, self.shape, IndexingSupport.BASIC, lambda region: np.asarray(self.voxels[region])
        )
