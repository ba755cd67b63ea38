"""All use of xarray's internals.

It has no public way to ask whether values are loaded, to be lazy without Dask, or to let coordinates differ.
"""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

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


def on_demand(voxels: Voxels | VoxelSource, dtype: DTypeLike = bool) -> Any:
    """Data for an `xr.Variable` that reads only the voxels that are indexed."""
    try:
        from xarray.core.indexing import IndexingSupport, LazilyIndexedArray, explicit_indexing_adapter  # noqa: F401
    except ImportError:
        _warn("a large volume is read into memory at once")
        return np.asarray(voxels[:, :, :])
    return LazilyIndexedArray(_OnDemand(voxels, dtype))


class VoxelIndices(xr.Variable):
    """A coordinate of which only the steps count, so that two crops compare, stack and share a dataset as bare ones do.

    xarray keeps a variable's class when it is indexed. If it ceases to, crops that differ will refuse to be merged.
    """

    __slots__ = ()

    def equals(self, other: Any, *args: Any, **kwargs: Any) -> bool:
        other = getattr(other, "variable", other)
        if not (_are_indices(self, other) and self.sizes == other.sizes):
            return super().equals(other, *args, **kwargs)
        return not self.ndim or np.array_equal(abs(np.diff(self.values)), abs(np.diff(other.values)), equal_nan=True)

    def broadcast_equals(self, other: Any, *args: Any, **kwargs: Any) -> bool:
        # That of a single layer has no steps to disagree about.
        if _are_indices(self, other) and any(np.unique(each.values).size == 1 for each in (self, other)):
            return True
        return self.equals(other) or super().broadcast_equals(other, *args, **kwargs)

    def to_base_variable(self) -> "VoxelIndices":
        return self.copy(deep=False)

    def set_dims(self, dim: Any, shape: Any = None) -> "VoxelIndices":
        spread = super().set_dims(dim, shape)
        return VoxelIndices(spread.dims, spread.data, spread.attrs)


def _are_indices(*variables: Any) -> bool:
    """A mask or a volume that is computed from the indices inherits their class."""
    return all(isinstance(each, xr.Variable) and each.ndim <= 1 and each.dtype.kind in "if" for each in variables)


class _OnDemand(xr.backends.BackendArray):
    def __init__(self, voxels: Voxels | VoxelSource, dtype: DTypeLike) -> None:
        self.voxels, self.shape, self.dtype = voxels, voxels.shape, np.dtype(dtype)

    def __getitem__(self, key: Any) -> Any:
        from xarray.core.indexing import IndexingSupport, explicit_indexing_adapter

        return explicit_indexing_adapter(
            key, self.shape, IndexingSupport.BASIC, lambda region: np.asarray(self.voxels[region])
        )
