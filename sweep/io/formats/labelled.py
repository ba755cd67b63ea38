"""Arrays with named dimensions, attributes and coordinates, as xarray holds them, and what indexing has done to ours.

Attributes go stale when an array is thinned or cropped, so each axis has a coordinate that numbers its voxels. If these
were named after their dimensions, xarray would align on them, and `a[:-1] & a[1:]` would pair each voxel with itself.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sweep.io.formats.axes import with_channels_named
from sweep.io.formats.scan import Scan
from sweep.io.spacing import Doubt, Spacing, spacing_from_attributes, spacing_from_coordinates, with_nested
from sweep.io.text import text_of
from sweep.io.values import coding_from_attributes
from sweep.volumes.phases import from_header
from sweep.volumes.volume import AXES, Volume

INDEX_NAMES = tuple(f"{axis}_index" for axis in AXES)
_SPACING, _PERIOD = "index_spacing", "index_period"
_SHORTEST_PIECE = 3

_FRAMED_BEFORE = ("cropped to the largest box inside the plug", "cut off what is not rock", "not searched")
"""Files of earlier releases lack the attribute `framed`, and say it only by how a line of `preparation` starts."""
_NETCDF_FILLS = {"i2": -32767, "i4": -2147483647, "f4": 9.969209968386869e36, "f8": 9.969209968386869e36}


class Numbering(NamedTuple):
    """One of the coordinates `INDEX_NAMES`, as it is now."""

    name: str
    values: np.ndarray


def index_coordinates(volume: Volume) -> dict[str, tuple[str, np.ndarray, dict[str, Any]]]:
    """The dimension, values and attributes of each."""
    return {
        name: (axis, np.arange(length, dtype=np.int32), {"long_name": f"{axis} in the whole volume", "units": "voxel"})
        for name, axis, length in zip(INDEX_NAMES, AXES, volume.shape, strict=True)
        if length > 1
    }


def _index_attributes(volume: Volume) -> dict[str, Any]:
    """The micrometres from one index to the next, and the indices after which the volume repeats."""
    spacing = {} if volume.voxel_size is None else {_SPACING: volume.voxel_size}
    return spacing | ({_PERIOD: [int(length) for length in volume.shape]} if volume.periodic else {})


def as_indexed(scan: Scan, attributes: Mapping[Any, Any], numberings: Mapping[Any, Numbering]) -> Scan:
    """With the spacing and the periodicity that are left. `numberings` are keyed by their dimensions."""
    along = [numberings.get(name) for name in scan.axis_names] or [None] * len(scan.values.shape)
    steps = [None if numbering is None else _step(numbering.values) for numbering in along]
    # We write a number, so a boolean is the user's own word.
    if scan.periodic and _PERIOD in attributes and not isinstance(attributes.get("periodic"), bool | np.bool_):
        scan = replace(scan, periodic=_is_whole(scan, np.ravel(attributes[_PERIOD]).tolist(), along, steps))
    if set(steps) <= {1, None}:
        return scan
    if _has_own_size(scan.spacing, attributes):
        return _with_doubt(scan, _doubt_of_attribute(scan, attributes, steps))
    if doubt := _doubt_of_uneven(scan, steps):
        return _with_doubt(scan, doubt)
    # Arithmetic drops a coordinate on which its two sides differ.
    least = min(filter(None, steps))
    scale = float(np.ravel(attributes[_SPACING])[0]) if scan.spacing.has_unit else 1 / least
    return replace(scan, spacing=Spacing(tuple(scale * (step or least) for step in steps), scan.spacing.has_unit))


def _step(indices: np.ndarray) -> float | None:
    """NaN if they are uneven, and None if they do not tell. They may start over, or turn, where volumes were joined."""
    gaps = np.diff(indices[np.isfinite(indices)].astype(float))
    if not gaps.any():
        return None
    step = float(f"{np.median(np.abs(gaps)):.9g}")
    joints = np.flatnonzero(~np.isclose(np.abs(gaps), step))
    pieces = np.diff([-1, *joints, len(gaps)])
    if joints.size and (pieces.min() < _SHORTEST_PIECE or (gaps[joints] * gaps[joints - 1] > 0).any()):
        return math.nan
    return step or math.nan


def _is_whole(scan: Scan, periods: list[int], along: list[Numbering | None], steps: list[float | None]) -> bool:
    """Whether each axis still spans its period. A section of a periodic volume wraps around too."""
    usual = next(filter(None, steps), 1)
    for axis, (length, numbering, step) in enumerate(zip(scan.values.shape, along, steps, strict=True)):
        if length == 1:
            continue
        name = numbering.name if numbering else f"{scan.axis_names[axis]}_index" if scan.axis_names else ""
        period = periods[INDEX_NAMES.index(name) if name in INDEX_NAMES else max(-3, axis - len(along))]
        span = float(np.ptp(numbering.values)) + step if numbering and step else period
        if not math.isclose(span, period) or length * (step or usual) % period:
            return False
    return True


def _has_own_size(spacing: Spacing, attributes: Mapping[Any, Any]) -> bool:
    """Whether the user has stated another size than we did, by the attribute or by coordinates."""
    lengths = set(filter(None, spacing.lengths))
    if not spacing.has_unit:
        return not lengths <= {1}
    ours = np.ravel(attributes.get(_SPACING, math.nan))[0]
    return not all(math.isclose(length, ours) for length in lengths)


def _with_doubt(scan: Scan, doubt: Doubt | None) -> Scan:
    return replace(scan, spacing=replace(scan.spacing, doubt=doubt))


def _doubt_of_uneven(scan: Scan, steps: list[float | None]) -> Doubt | None:
    uneven = [str(name) for name, step in zip(scan.axis_names, steps, strict=True) if step and math.isnan(step)]
    cause = f"it was indexed in unequal steps along {' and '.join(uneven)}, so its voxels have no one size"
    return Doubt(cause) if uneven else None


def _doubt_of_attribute(scan: Scan, attributes: Mapping[Any, Any], steps: list[float | None]) -> Doubt | None:
    """Nothing tells whether one length was set before the volume was thinned, or after."""
    stated = spacing_from_attributes(attributes, scan.values.shape, scan.axis_names)
    if scan.spacing.lengths != stated.lengths or np.size(attributes.get("voxel_size", 0)) > 1:
        return None
    size, ours = next(filter(None, stated.lengths)), np.ravel(attributes.get(_SPACING, math.nan))[0]
    step, *others = set(filter(None, steps))
    if others or math.isnan(step):
        return _doubt_of_uneven(scan, steps) or Doubt("it was thinned unequally, so its voxels are not cubes")
    cause = f"it was thinned, and its attribute voxel_size, {size:g}, may be the size before that or after"
    return None if math.isclose(size, ours * step) or not scan.spacing.has_unit else Doubt(cause, of_cubes=False)


def attributes_of(volume: Volume) -> dict[str, Any]:
    """What `labelled_scan` reads back. NetCDF has no boolean attributes, so `periodic` is 1 or 0."""
    size = {} if volume.voxel_size is None else {"voxel_size": volume.voxel_size, "voxel_size_units": "um"}
    done = {"preparation": "\n".join(volume.preparation)} if volume.preparation else {}
    framed = {"framed": 1} if volume.is_framed else {}
    meaning = (
        {"long_name": "phase", "phases": ",".join(volume.phases)} if volume.phases else {"long_name": "pore space"}
    )
    return {**meaning, "periodic": int(volume.periodic), **size, **done, **framed, **_index_attributes(volume)}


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
    lines = tuple(text_of(attributes.get("preparation", "")).splitlines()) if ours else ()
    is_framed = text_of(attributes.get("framed")) == "1" or any(line.startswith(_FRAMED_BEFORE) for line in lines)
    scan = Scan(
        values,
        spacing,
        names,
        periodic=text_of(attributes.get("periodic")).lower() in ("true", "1"),
        preparation=lines,
        is_framed=ours and is_framed,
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
