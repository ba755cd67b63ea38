"""Arrays with named dimensions, attributes and coordinates, as xarray holds them."""

from collections.abc import Mapping, Sequence
from typing import Any

from sweep.io.formats.scan import Scan
from sweep.io.spacing import spacing_from_attributes, spacing_from_coordinates
from sweep.volumes.volume import Volume


def attributes_of(volume: Volume) -> dict[str, Any]:
    """What `labelled_scan` reads back."""
    size = {} if volume.voxel_size is None else {"voxel_size": volume.voxel_size, "voxel_size_units": "um"}
    return {"long_name": "pore space", "periodic": bool(volume.periodic), **size}


def labelled_scan(
    values: Any, attributes: Mapping[Any, Any], names: Sequence[Any] = (), coordinates: Sequence[Any] = ()
) -> Scan:
    """Coordinates with a unit count before attributes, which go stale when an array is thinned."""
    spacing = spacing_from_coordinates(coordinates)
    if not spacing.has_unit and (stated := spacing_from_attributes(attributes, values.shape, names)).lengths:
        spacing = stated
    return Scan(values, spacing, names, periodic=str(attributes.get("periodic")).lower() in ("true", "1"))


def data_array_scan(array: Any, inherited: Mapping[Any, Any] | None = None) -> Scan:
    coordinates = [array.coords[name].variable if name in array.coords else None for name in array.dims]
    values = array.variable if array.chunks is None else array.data
    return labelled_scan(values, {**(inherited or {}), **array.attrs}, array.dims, coordinates)
