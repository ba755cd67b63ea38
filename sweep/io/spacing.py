"""The voxel size that a header, attributes or coordinates state."""

import logging
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep.errors import InputError, Message
from sweep.io.text import text_of
from sweep.volumes.units import micrometres_per
from sweep.volumes.view import View, spatial_axes
from sweep.volumes.wording import dimensions, setting

logger = logging.getLogger(__name__)

_ROUNDING = 1e-3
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
class Doubt:
    """Why a volume is refused until the user gives its voxel size."""

    cause: str
    of_cubes: bool = True
    """Whether the voxels may be no cubes, so that one length will not do."""
    slice_step: int = 1
    """How many pixels apart its slices seem to be."""


@dataclass(frozen=True)
class Distance:
    """Between slices, in micrometres, from positions that are rounded."""

    length: float
    error: float

    def may_be(self, length: float) -> bool:
        return math.isclose(length, self.length, rel_tol=_ROUNDING, abs_tol=self.error)


@dataclass(frozen=True)
class Spacing:
    lengths: tuple[float | None, ...] = ()
    """Along each stored axis, where known; in micrometres if `has_unit`."""
    has_unit: bool = False
    doubt: Doubt | None = None
    slices: Distance | None = None
    """What the names of slices state, where their files state no size."""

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


def numbered_in_steps(spacing: Spacing, step: float) -> Spacing:
    """For slices whose numbers do not rise by 1, as when only every second one was kept."""
    cause = f"its slices are numbered in steps of {step:g}, so they may lie further apart than its pixels"
    return replace(spacing, doubt=Doubt(cause, slice_step=int(step) if step % 1 == 0 else 1))


def named_by_position(spacing: Spacing, distance: Distance) -> Spacing:
    """For slices whose names give their positions, with a unit."""
    if not (spacing.has_unit and (pixel := spacing.lengths[-1]) and not _is_from_screen(pixel)):
        return replace(spacing, slices=distance)
    return Spacing((pixel if distance.may_be(pixel) else distance.length, *spacing.lengths[1:]), True)


def _is_from_screen(pixel: float) -> bool:
    """Converters turn a picture's 72 or 96 dots per inch into a length."""
    return any(math.isclose(pixel, size, rel_tol=1e-4) for size in _SCREEN_PIXELS)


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


def _axes_in_space(shape: Sequence[int], names: Sequence[Any]) -> list[int]:
    kept = [axis for axis in range(len(shape)) if not names or names[axis] != "c"]
    return [kept[at] for at in spatial_axes([shape[axis] for axis in kept], names and [names[axis] for axis in kept])]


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
        axes = _axes_in_space(shape, names) if len(pairs) in (2, 3) else range(len(shape))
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
    from_screen = spacing.has_unit and _is_from_screen(edges[2] or 0) and edges[0] != edges[2]
    return [None] * 3 if from_screen or (not spacing.has_unit and set(edges) <= {1, None}) else edges


def _are_cubes(lengths: Sequence[float]) -> bool:
    return max(lengths) <= min(lengths) * (1 + _ROUNDING)


def _in_words(lengths: Sequence[float], spacing: Spacing) -> str:
    return dimensions(f"{length:g}" for length in lengths) + (" um" if spacing.has_unit else "")


def _typed(lengths: Sequence[float], unit: str) -> str:
    return "x".join(f"{length:g}" for length in lengths) + unit


def _edges_wanted(cause: str, likely: Sequence[float], has_unit: bool, given: float | None) -> InputError:
    """`likely` are the edges as far as the file tells. Without a unit, a given length is taken for the last."""
    unit = "um" if given or has_unit else "UNIT"
    likely = [length * given / likely[-1] for length in likely] if given and not has_unit else likely
    cubes = setting("voxel_size", _typed([given or likely[-1]] * len(likely), unit))
    if _are_cubes(likely):
        offers = f"{cubes} if they are cubes, or else the true ones with {setting('resample')}"
    else:
        resample = setting("resample", _typed([min(likely)], unit))
        offers = f"{setting('voxel_size', _typed(likely, unit))} with {resample} or, if they are cubes, {cubes}"
    edges = "three edges (z, y, x)" if len(likely) == 3 else "two edges (y, x)"
    return InputError(f"{cause}. Give the {edges}{'' if unit == 'um' else ' with their unit'}: {offers}")


def _known_edges(spacing: Spacing, view: View, given: float | None) -> list[float]:
    """Those of the axes longer than a voxel, or none. One given length never stands for edges that may differ."""
    stated = [edge for edge, length in zip(_stated_edges(spacing, view), view.shape, strict=True) if length > 1]
    lengths = [edge for edge in stated if edge]
    # Pixels are square unless the file says otherwise, but slices may lie at any distance.
    edges, has_unit = [edge or (lengths or [1.0])[-1] for edge in stated], spacing.has_unit and bool(lengths)
    if (doubt := spacing.doubt) and doubt.of_cubes and edges:
        likely = [edges[-1] * doubt.slice_step, *edges[1:]]
        raise _edges_wanted(doubt.cause, likely, has_unit, given)
    if doubt and given is None:
        raise InputError(f"{doubt.cause}; give {setting('voxel_size')}")
    if (slices := spacing.slices) and given and len(stated) == 3 and not slices.may_be(given):
        cause = f"its slices are named {slices.length:g} um apart, not {given:g}"
        raise _edges_wanted(cause, [slices.length, given, given], True, given)
    if not lengths:
        return []
    if len(stated) == 3 and not (stated[0] and any(stated[1:])):
        known, lacking = ("slices", "size of its pixels") if stated[0] else ("pixels", "distance between slices")
        cause = f"it states {known} of {_in_words(lengths, spacing)}, but no {lacking}"
        raise _edges_wanted(cause, edges, has_unit, given)
    if not _are_cubes(edges) and (given or not has_unit):
        raise _edges_wanted(f"its voxels are not cubes ({_in_words(edges, spacing)})", edges, has_unit, given)
    return edges


def _is_micrometres(length: float, spacing: Spacing, name: str) -> bool:
    if spacing.has_unit and length >= _ATOM:
        return True
    fault = " um is smaller than an atom" if spacing.has_unit else " has no unit that is known"
    consequence = f"lengths are in voxels until you give {setting('voxel_size')}"
    logger.warning(Message(f"its spacing of {length:g}{fault}, so {consequence}", name))
    return False


def voxel_size_of(spacing: Spacing, view: View, given: float | None, name: str) -> float | None:
    """The edge of a voxel in micrometres: the one given, or else the header's. Either must describe cubes."""
    if not (lengths := _known_edges(spacing, view, given)):
        if spacing.slices and given is None:
            remedy = f"If they are cubes, give {setting('voxel_size', f'{spacing.slices.length:g}um')}"
            logger.warning(Message(f"its pixels have no known size, so lengths are in voxels. {remedy}", name))
        return given
    stated = _in_words(lengths, spacing)
    if given is not None:
        if spacing.has_unit and not math.isclose(given, lengths[-1], rel_tol=_ROUNDING):
            logger.warning(Message(f"taking voxels as cubes of {given:g} um, though it states {stated}", name))
        return given
    if not _are_cubes(lengths):
        resample, cubes = _typed([min(lengths)], "um"), _typed(lengths[-1:] * len(lengths), "um")
        raise InputError(
            f"its voxels are not cubes ({stated}), and every measure assumes cubes. Add "
            f"{setting('resample', resample)} or, if that spacing is wrong, give {setting('voxel_size', cubes)}"
        )
    return float(f"{lengths[-1]:.9g}") if _is_micrometres(lengths[-1], spacing, name) else None


def edges_of(spacing: Spacing, view: View, given: float | None, name: str) -> list[float | None]:
    """For resampling: a voxel's edges in micrometres along z, y and x. None where there is only one voxel."""
    lengths = _known_edges(spacing, view, given)
    if given is not None:
        return [given if length > 1 else None for length in view.shape]
    if not lengths or not _is_micrometres(min(lengths), spacing, name):
        stated = f"only {_in_words(lengths, spacing)}" if lengths else "none"
        raise InputError(
            f"{setting('resample')} needs the stored voxel's edges, and it states {stated}; give them in "
            f"{setting('voxel_size')}, with their unit, in the order z, y, x"
        )
    return [lengths.pop(0) if length > 1 else None for length in view.shape]


def size_in_name(name: str) -> float | None:
    """Micrometres, from a name such as rock-2p25um.tif or rock_700nm.raw. It is only ever offered to the user."""
    found = re.findall(r"(?i)(?<![\d.,])(\d+)(?:[.,dp](\d+))?[ _-]?(nm|[uµμ]m|microns?)(?![a-z])", name)
    if len(found) != 1:
        return None
    whole, fraction, unit = found[0]
    return float(f"{whole}.{fraction}") * (micrometres_per(unit) or 0) or None
