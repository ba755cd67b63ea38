"""Arrays with named dimensions, attributes and coordinates, as xarray holds them."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sweep.io.formats.axes import with_channels_named
from sweep.io.formats.indexing import INDEX_NAMES, Numbering, as_indexed, index_attributes
from sweep.io.formats.scan import Scan
from sweep.io.spacing import Spacing, spacing_from_attributes, spacing_from_coordinates, with_nested
from sweep.io.values import coding_from_attributes, text_of
from sweep.volumes.phases import from_header
from sweep.volumes.volume import Volume

_NETCDF_FILLS = {"i2": -32767, "i4": -2147483647, "f4": 9.969209968386869e36, "f8": 9.969209968386869e36}


def attributes_of(volume: Volume) -> dict[str, Any]:
    """What `labelled_scan` reads back. NetCDF has no boolean attributes, so `periodic` is 1 or 0."""
    size = {} if volume.voxel_size is None else {"voxel_size": volume.voxel_size, "voxel_size_units": "um"}
    done = {"preparation": "\n".join(volume.preparation)} if volume.preparation else {}
    meaning = (
        {"long_name": "phase", "phases": ",".join(volume.phases)} if volume.phases else {"long_name": "pore space"}
    )
    return {**meaning, "periodic": int(volume.periodic), **size, **done, **index_attributes(volume)}


def with_fill(attributes: Mapping[Any, Any], fill: Any) -> dict[Any, Any]:
    """A container's fill value marks what was never written. It is often a label too, unless it is negative."""
    marks = isinstance(fill, int | float | np.integer | np.floating) and fill < 0
    return {"_FillValue": fill, **attributes} if marks else dict(attributes)


def with_default_fill(attributes: Mapping[Any, Any], dtype: np.dtype) -> dict[Any, Any]:
    """NetCDF marks what was never written even where it names no fill value."""
    fill = _NETCDF_FILLS.get(dtype.str[1:])
    any_value = {"_Unsigned", "scale_factor", "data_description"} & set(attributes)
    return dict(attributes) if fill is None or any_value else {"_FillValue": fill, **attributes}


def _axis_tags(attributes: Mapping[Any, Any], rank: int) -> list[dict[str, Any]]:
    """What ilastik says of each stored axis."""
    stated = attributes.get("axistags", {"axes": []})
    tags = (stated if isinstance(stated, Mapping) else json.loads(text_of(stated)))["axes"]
    return tags if len(tags) == rank else []


def labelled_scan(
    values: Any,
    attributes: Mapping[Any, Any],
    names: Sequence[Any] = (),
    coordinates: Sequence[Any] = (),
    name: str = "",
) -> Scan:
    """Coordinates with a unit count before attributes, which go stale when an array is thinned."""
    tags = _axis_tags(attributes, len(values.shape))
    names = with_channels_named(values.shape, names if any(names) or not tags else [tag["key"] for tag in tags])
    attributes = with_nested(attributes)
    ours = text_of(attributes.get("long_name")) in ("pore space", "phase")
    if ours and {"periodic", "voxel_size"} <= attributes.keys():
        # On a volume that we handed out, this attribute is in micrometres even if the user has set it.
        attributes = {"unit": "um", **attributes}
    spacing = spacing_from_coordinates(coordinates)
    if not spacing.has_unit and (stated := spacing_from_attributes(attributes, values.shape, names)).lengths:
        spacing = stated
    if tags and not any(spacing.lengths):
        spacing = Spacing.stated([tag.get("resolution") for tag in tags])
    scan = Scan(
        values,
        spacing,
        names,
        periodic=text_of(attributes.get("periodic")).lower() in ("true", "1"),
        preparation=tuple(text_of(attributes.get("preparation", "")).splitlines()) if ours else (),
        phases=from_header(text_of(attributes.get("phases", "")), is_quoted=False) if ours else (),
    )
    return scan.decoded(coding_from_attributes(attributes, attributes.get("basename", name)))


def data_array_scan(array: Any, inherited: Mapping[Any, Any] | None = None) -> Scan:
    coordinates = [array.coords[name].variable if name in array.coords else None for name in array.dims]
    values = array.variable if array.chunks is None else array.data
    attributes = {**(inherited or {}), **array.attrs}
    scan = labelled_scan(values, attributes, array.dims, coordinates, str(array.name))
    indices = [array.coords[name] for name in INDEX_NAMES if name in array.coords]
    numberings = {each.dims[0]: Numbering(each.name, each.values) for each in indices if each.ndim == 1}
    return as_indexed(scan, attributes, numberings)
