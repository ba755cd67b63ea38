"""What indexing in xarray has done to one of our volumes since we handed it out.

Attributes go stale when an array is thinned or cropped, so each axis has a coordinate that numbers its voxels. If these
were named after their dimensions, xarray would align on them, and `a[:-1] & a[1:]` would pair each voxel with itself.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sweep.io.formats.scan import Scan
from sweep.io.spacing import Doubt, Spacing, spacing_from_attributes
from sweep.volumes.volume import AXES, Volume

INDEX_NAMES = tuple(f"{axis}_index" for axis in AXES)
_SPACING, _PERIOD = "index_spacing", "index_period"
_SHORTEST_PIECE = 3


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


def index_attributes(volume: Volume) -> dict[str, Any]:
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
