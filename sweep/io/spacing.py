"""The voxel size that a header, attributes or coordinates state."""

import logging
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.io.values import text_of
from sweep.volumes.units import micrometres_per
from sweep.volumes.view import View, spatial_axes
from sweep.volumes.wording import dimensions, setting

logger = logging.getLogger(__name__)

_ROUNDING = 1e-3
_SMALLEST_WITHOUT_UNIT = 0.1
_ATOM = 1e-4
_UNIT_KEYS = tuple(
    f"{prefix}{word}"
    for prefix in ("voxel_size_", "voxel_", "pixel_size_", "spacing_", "")
    for word in ("units", "unit")
)
SIZE_KEYS = (
    *(f"{name}{unit}" for name in ("voxel_size", "element_size", "pixel_size") for unit in ("", "_um", "_nm", "_mm")),
    "voxel_size_xyz",
    "spacing",
    "resolution",
)
_LENGTH = re.compile(r"([+-]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(\D*)")
_SCREEN_PIXELS = (25400 / 72, 25400 / 96)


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

    @classmethod
    def unless_default(cls, lengths: Sequence[Any], unit: str | None) -> "Spacing":
        """For formats whose writers put 1 mm, or 1 m, where nobody has set a size."""
        default = {float(length) for length in lengths if length} == {1} and (micrometres_per(unit or "") or 0) >= 1e3
        return cls() if default else cls.stated(lengths, unit)

    def replaced(self, lengths: Sequence[float], view: View) -> "Spacing":
        """With the user's micrometres along z, y and x, or along the rows and columns of a 2D image."""
        view = view.laid_flat() if len(lengths) == 2 else view
        if len(lengths) == 2 and view.shape[0] > 1:
            raise InputError(f"{setting('voxel_size')} of a volume is one length, or three in the order z, y, x")
        along = dict(zip(reversed(view.axes), reversed(lengths), strict=False))
        return Spacing(tuple(along.get(axis) for axis in range(len(view.ranges))), True)


def with_nested(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """Attributes, with those that ANU's zarr keeps one level down."""
    nested = attributes.get("mango")
    return {**(nested if isinstance(nested, Mapping) else {}), **attributes}


def _items(value: Any) -> np.ndarray:
    # A float32 must stay one, to print with its own few digits.
    return np.ravel(value if isinstance(value, np.ndarray | np.generic) else np.asarray(value, object))


def _units_in(attributes: Mapping[Any, Any]) -> list[str]:
    """One unit of length, or one for each axis, or none. `units` may also be that of the values."""
    for key in _UNIT_KEYS:
        words = [text_of(word) for word in _items(attributes.get(key, ""))]
        if any(map(micrometres_per, words)):
            return words
    return []


def spacing_from_attributes(attributes: Mapping[Any, Any], shape: Sequence[int], names: Sequence[Any] = ()) -> Spacing:
    """From the first of `SIZE_KEYS` that is there."""
    attributes = {str(key).lower(): value for key, value in with_nested(attributes).items()}
    if isinstance(n5 := attributes.get("pixelresolution"), Mapping):
        attributes |= {"voxel_size_xyz": n5.get("dimensions"), "voxel_size_unit": n5.get("unit")}
    for key in SIZE_KEYS:
        if (value := attributes.get(key)) is None or isinstance(value, Mapping):
            continue
        words = [key[-2:]] if key[-3:] in ("_um", "_nm", "_mm") else _units_in(attributes)
        items = [_LENGTH.fullmatch(text_of(item).strip()) for item in _items(value)]
        # Others use the word "resolution" for counts of pixels, and for dots per inch.
        if not items or not all(items) or (key == "resolution" and not words):
            continue
        words = words if len(words) == len(items) else (words or [""])[-1:] * len(items)
        pairs = [(item[1].replace(",", "."), item[2] or word) for item, word in zip(items, words, strict=True) if item]
        pairs = pairs[:: -1 if key.endswith("xyz") else 1]
        axes = spatial_axes(shape, names) if len(pairs) in (2, 3) else range(len(shape))
        along = dict(zip(reversed(axes), reversed(pairs * len(shape) if len(pairs) == 1 else pairs), strict=False))
        lengths, units = zip(*(along.get(axis, (None, None)) for axis in range(len(shape))), strict=True)
        return Spacing.stated(lengths, units)
    return Spacing()


def spacing_from_coordinates(coordinates: Sequence[Any]) -> Spacing:
    """From each axis's coordinate, if it has one: a 1D array with `attrs`."""
    steps: list[float | None] = []
    units: list[str | None] = []
    for coordinate in coordinates:
        values = np.empty(0) if coordinate is None else np.asarray(coordinate[:])
        if values.size and "scale_factor" in coordinate.attrs:
            values = values * np.ravel(coordinate.attrs["scale_factor"])[0]
        if values.ndim != 1 or values.size < 2 or values.dtype.kind not in "iuf":
            steps.append(None)
            units.append(None)
            continue
        gaps = np.diff(values.astype(float))
        if not np.allclose(gaps, gaps.mean(), rtol=0.02, atol=0):
            raise InputError("its coordinates are not evenly spaced")
        steps.append(float(f"{gaps.mean():.7g}"))
        units.append(text_of(coordinate.attrs.get("units", "" if values.dtype.kind == "f" else "index")))
    return Spacing.stated(steps, units)


def _stated_edges(spacing: Spacing, view: View) -> list[float | None]:
    """Along z, y and x; None where an axis is one voxel long or nothing but a default is stated."""
    edges = [
        spacing.lengths[axis] if spacing.lengths and axis is not None and length > 1 else None
        for axis, length in zip(view.axes, view.shape, strict=True)
    ]
    # Converters turn a picture's 72 or 96 dots per inch into a length.
    from_screen = spacing.has_unit and any(math.isclose(edges[2] or 0, size, rel_tol=1e-4) for size in _SCREEN_PIXELS)
    from_screen &= edges[0] != edges[2]
    return [None] * 3 if from_screen or (not spacing.has_unit and set(edges) <= {1, None}) else edges


def _are_cubes(lengths: Sequence[float]) -> bool:
    return max(lengths) <= min(lengths) * (1 + _ROUNDING)


def _in_words(lengths: Sequence[float], spacing: Spacing) -> str:
    return dimensions(f"{length:g}" for length in lengths) + (" um" if spacing.has_unit else "")


def _is_micrometres(length: float, spacing: Spacing, name: str) -> bool:
    if spacing.has_unit and length < _ATOM:
        logger.warning(
            "%s: the spacing %g um is smaller than an atom, so its unit is wrong and lengths are in voxels. To set "
            "it, give %s",
            *(name, length, setting("voxel_size")),
        )
        return False
    usable = spacing.has_unit or length >= _SMALLEST_WITHOUT_UNIT
    if not spacing.has_unit:
        outcome = "taking it as micrometres" if usable else "it is too small for micrometres, so lengths are in voxels"
        logger.warning(
            "%s: the spacing %g has no unit; %s. To set it, give %s", name, length, outcome, setting("voxel_size")
        )
    return usable


def voxel_size_of(spacing: Spacing, view: View, given: float | None, name: str) -> float | None:
    """The edge of a voxel in micrometres: the one given, or else the header's, which must describe cubes."""
    edges = _stated_edges(spacing, view)
    if not (lengths := [edge for edge in edges if edge]):
        return given
    stated = _in_words(lengths, spacing)
    if given is not None:
        if not _are_cubes(lengths) or (spacing.has_unit and not math.isclose(given, lengths[-1], rel_tol=_ROUNDING)):
            logger.warning("%s: taking voxels as cubes of %g um, though it states %s", name, given, stated)
        return given
    if not _are_cubes(lengths):
        remedy = f"{setting('resample')} and the three edges with their unit in {setting('voxel_size')}"
        remedy = setting("resample", f"{min(lengths):g}um") if spacing.has_unit else remedy
        raise InputError(
            f"its voxels are not cubes ({stated}), and every measure assumes cubes. Add {remedy} or, if that spacing "
            f"is wrong, give {setting('voxel_size')}"
        )
    if not _is_micrometres(lengths[-1], spacing, name):
        return None
    if view.shape[0] > 1 and edges[0] is None:
        logger.warning(
            "%s: it states no distance between slices (as ImageJ does if that is 1), so voxels are taken as cubes "
            "of %g um. If they are not, give three lengths in %s, with %s",
            *(name, lengths[-1], setting("voxel_size"), setting("resample")),
        )
    return float(f"{lengths[-1]:.9g}")


def edges_of(spacing: Spacing, view: View, given: float | None, name: str) -> list[float | None]:
    """For resampling: a voxel's edges in micrometres along z, y and x. None where there is only one voxel."""
    if given is not None:
        return [given if length > 1 else None for length in view.shape]
    edges = _stated_edges(spacing, view)
    lengths = [edge for edge in edges if edge]
    if len(lengths) < sum(length > 1 for length in view.shape) or not _is_micrometres(min(lengths), spacing, name):
        stated = f"only {_in_words(lengths, spacing)}" if lengths else "none"
        raise InputError(
            f"{setting('resample')} needs the stored voxel's edges, and it states {stated}; give them in "
            f"{setting('voxel_size')}, in the order z, y, x"
        )
    return edges
