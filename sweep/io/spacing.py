"""The voxel size that a header, attributes or coordinates state."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.volumes.units import micrometres_per, parse_length
from sweep.volumes.view import View, spatial_axes
from sweep.volumes.wording import dimensions, setting

logger = logging.getLogger(__name__)

_ROUNDING = 1e-3
_SMALLEST_WITHOUT_UNIT = 0.1
_UNIT_KEYS = ("voxel_size_units", "voxel_size_unit", "voxel_units", "voxel_unit", "units", "unit")


@dataclass(frozen=True)
class Spacing:
    lengths: tuple[float | None, ...] = ()
    """Along each stored axis, where known; in micrometres if `has_unit`."""
    has_unit: bool = False

    @classmethod
    def stated(cls, lengths: Sequence[Any], units: Sequence[str | None] | str | None = None) -> "Spacing":
        """From a header's numbers and its unit, or its unit for each axis."""
        words = [units] * len(lengths) if units is None or isinstance(units, str) else units
        sizes = [micrometres_per(word) if word else None for word in words]
        common = next((size for size in sizes if size), None)
        scaled = [abs(float(length or 0)) * (size or common or 1) for length, size in zip(lengths, sizes, strict=True)]
        known = [length for length in scaled if 0 < length < math.inf]
        # In a unit such as "pixel", only the ratios mean anything.
        scale = known[-1] if known and any(words) and common is None else 1
        return cls(tuple(length / scale if length in known else None for length in scaled), common is not None)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def spacing_from_attributes(attributes: Mapping[Any, Any], shape: Sequence[int], names: Sequence[Any] = ()) -> Spacing:
    """From `voxel_size` (ours), `element_size_um` (Fiji, ilastik), `voxel_size_xyz` (ANU) or `spacing`."""
    unit = next(filter(micrometres_per, (_text(attributes.get(key, "")) for key in _UNIT_KEYS)), None)
    units: dict[str, str | None] = {"voxel_size": unit or "um", "voxel_size_um": "um", "element_size_um": "um"}
    for key, word in (units | {"voxel_size_xyz": unit, "spacing": unit}).items():
        if (value := attributes.get(key)) is None:
            continue
        if isinstance(value, str | bytes):
            text = _text(value).strip()
            return Spacing((parse_length(f"{text} {word or ''}" if text[-1:].isdigit() else text),) * len(shape), True)
        numbers = [float(str(number)) for number in np.ravel(value)][:: -1 if key.endswith("xyz") else 1]
        if key == "voxel_size" and not unit and max(numbers) < 1e-3:
            word = None  # More likely metres than micrometres.
        if len(numbers) == 1:
            return Spacing.stated(numbers * len(shape), word)
        along = dict(zip(reversed(spatial_axes(shape, names)), reversed(numbers), strict=False))
        return Spacing.stated([along.get(axis) for axis in range(len(shape))], word)
    return Spacing()


def spacing_from_coordinates(coordinates: Sequence[Any]) -> Spacing:
    """From each axis's coordinate, if it has one: a 1D array with `attrs`."""
    steps: list[float | None] = []
    units: list[str | None] = []
    for coordinate in coordinates:
        values = np.empty(0) if coordinate is None else np.asarray(coordinate[:])
        if values.ndim != 1 or values.size < 2 or values.dtype.kind not in "iuf":
            steps.append(None)
            units.append(None)
            continue
        gaps = np.diff(values.astype(float))
        if not np.allclose(gaps, gaps.mean(), rtol=0.02, atol=0):
            raise InputError("its coordinates are not evenly spaced")
        steps.append(float(f"{gaps.mean():.7g}"))
        units.append(_text(coordinate.attrs.get("units", "" if values.dtype.kind == "f" else "index")))
    return Spacing.stated(steps, units)


def voxel_size_of(spacing: Spacing, view: View, given: float | None, name: str) -> float | None:
    """The edge of a voxel in micrometres: the one given, or else the header's, which must describe cubes."""
    long_axes = [axis for axis, length in zip(view.axes, view.shape, strict=True) if axis is not None and length > 1]
    lengths = [length for axis in long_axes if spacing.lengths and (length := spacing.lengths[axis])]
    if not lengths or (not spacing.has_unit and set(lengths) == {1}):
        return given
    stated = dimensions(f"{length:g}" for length in lengths) + (" um" if spacing.has_unit else "")
    cubic = max(lengths) <= min(lengths) * (1 + _ROUNDING)
    if given is not None:
        if not cubic or (spacing.has_unit and not math.isclose(given, lengths[-1], rel_tol=_ROUNDING)):
            logger.warning("%s: taking voxels as cubes of %g um, though it states %s", name, given, stated)
        return given
    if not cubic:
        raise InputError(
            f"its voxels are not cubes ({stated}), and every measure assumes cubes. Resample it or, if that spacing "
            f"is wrong, give {setting('voxel_size')}"
        )
    if not spacing.has_unit:
        usable = lengths[-1] >= _SMALLEST_WITHOUT_UNIT
        outcome = "taking it as micrometres" if usable else "it is too small for micrometres, so lengths are in voxels"
        logger.warning(
            "%s: the spacing %g has no unit; %s. To set it, give %s", name, lengths[-1], outcome, setting("voxel_size")
        )
        if not usable:
            return None
    return float(f"{lengths[-1]:.9g}")
