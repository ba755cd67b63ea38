"""From the voxel units in which results are stored to each sample's own lengths."""

import numpy as np
import xarray as xr

from sweep.measures.registry import variables
from sweep.results.tree.stacking import ROW
from sweep.variables import in_units


def with_lengths(results: xr.Dataset, voxel_sizes: np.ndarray) -> xr.Dataset:
    """`results` in micrometres, by each row's voxel size; in voxels where that is NaN."""
    distinct, group = np.unique(voxel_sizes, return_inverse=True)
    sizes = [None if np.isnan(size) else size for size in distinct.tolist()]
    if len(sizes) == 1 or not (scaled := [name for name, values in results.items() if _has_length(values)]):
        return in_units(results, sizes[0])
    parts = [in_units(results[scaled].isel({ROW: group == index}), size) for index, size in enumerate(sizes)]
    lengths = [dim for dim in results[scaled].dims if dim in results.coords and _has_length(results[dim])]
    for dim in lengths:
        points = np.unique(np.concatenate([part[dim].values for part in parts]).round(9))
        parts = [_interpolated(part, str(dim), points) for part in parts]
    joined = xr.concat(parts, ROW).isel({ROW: np.argsort(np.argsort(group, kind="stable"))})
    if None in sizes:
        known, unknown = parts[next(index for index, size in enumerate(sizes) if size)], parts[sizes.index(None)]
        for name in (*scaled, *lengths):
            if (own := known[name].units) != (other := unknown[name].units):
                words = f"{own} ({other} where voxel_size is NaN)"
                joined[name].attrs |= {"units": words, "units_scaled": own, "units_unscaled": other}
    rest = in_units(results.drop_vars([*scaled, *lengths]), None)
    return rest.merge(joined, compat="override")[list(results.data_vars)]


def _has_length(variable: xr.DataArray) -> bool:
    return any(item.attrs.get("length_power") for item in (variable, *variable.coords.values()))


def _interpolated(part: xr.Dataset, dim: str, points: np.ndarray) -> xr.Dataset:
    """Curves at more points than their own. Beyond those, a distribution is zero, and any other is unknown."""
    own = part[dim].values.round(9)
    result = part.drop_dims(dim).assign_coords({dim: (dim, points, part[dim].attrs)})
    distributions = [name for name, variable in variables().items() if variable.ends_in_zero]

    def at_points(curve: np.ndarray, ends_in_zero: bool) -> np.ndarray:
        return np.interp(points, own, curve, left=np.nan, right=0 * curve[0] if ends_in_zero else np.nan)

    for name, curves in part.data_vars.items():
        if dim in curves.dims:
            values = np.apply_along_axis(at_points, curves.dims.index(dim), curves.values, name in distributions)
            result[name] = (curves.dims, values, curves.attrs)
    return result
