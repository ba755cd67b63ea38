"""S2 and the lineal path as a sample's only description."""

import logging
import re
from pathlib import Path

import numpy as np

from sweep.errors import InputError
from sweep.io.spreadsheet import Column, read_columns
from sweep.io.text import read_typed_text, typed_path
from sweep.samples.keys.spec import TABULATED, SampleSpec
from sweep.samples.maps import SMALLEST_MAP, along_axes
from sweep.volumes.units import micrometres_per
from sweep.volumes.wording import first_few, reading

logger = logging.getLogger(__name__)

_HEADINGS = {
    "lag": r"(lags?|r|distance|dist|separation|length)(vox(els?)?|pixels?|px)?",
    "two_point": r"s2|twopoint(probability|correlation)?(function)?",
    "lineal_path": r"l|lp|l2|lineal(path)?(function)?",
    "axis": r"[xyz]",
}
_LONGEST_LAG = 100_000
_POROSITY_TOLERANCE = 0.01


def read_tables(spec: SampleSpec, base: Path) -> tuple[dict[str, np.ndarray], float | None]:
    """Each function at the lags 0, 1, 2, ... voxels, and the voxel size, which a column of distances may imply."""
    tables, voxel_size = {}, spec.cube_edge
    for function in TABULATED:
        if name := getattr(spec, function):
            path = typed_path(name, base)
            with reading(path):
                tables[function], voxel_size = _read_table(function, path, voxel_size)
    if len(tables) == 2:
        two_point, lineal_path = tables.values()
        if abs(two_point[0] - lineal_path[0]) > _POROSITY_TOLERANCE * two_point[0]:
            raise InputError(
                f"at lag 0 both functions are the porosity, but two_point is {two_point[0]:g} and lineal_path is "
                f"{lineal_path[0]:g}"
            )
        if len(two_point) > 3 and np.array_equal(two_point, lineal_path):
            raise InputError("two_point and lineal_path are the same column; give each its own, headed by its name")
    return tables, voxel_size


def _read_table(function: str, path: Path, voxel_size: float | None) -> tuple[np.ndarray, float | None]:
    if path.suffix.lower() == ".npy":
        stored = np.load(path, mmap_mode="r")
        values = np.array(stored, float) if stored.ndim == 1 else along_axes(stored)
        if values is None:
            raise InputError("it is neither a list of values nor a map with its zero lag at the centre or first")
    else:
        columns = read_columns(read_typed_text(path))
        is_map = len(columns) >= SMALLEST_MAP and all(map(_is_full_of_numbers, columns))
        values = along_axes(np.array([column.numbers() for column in columns])) if is_map else None
        if values is None:
            return _tabulated(function, columns, voxel_size)
    _check_values(function, values)
    return values, voxel_size


def _is_full_of_numbers(column: Column) -> bool:
    try:
        return len(column.numbers()) == len(column.cells)
    except InputError:
        return False


def _meaning(column: Column) -> tuple[str | None, str]:
    """What a heading such as "S2(r)", "r [µm]" or "distance_um" stands for, and its unit."""
    bare, bracketed = re.fullmatch(r"([^(\[/]*)[(\[/]?([^)\]]*).*", column.heading.lower(), re.DOTALL).groups()  # type: ignore[union-attr]
    words = [word for word in re.findall(r"[^\W_]+", bare) if word != "in"]
    unit = words.pop() if len(words) > 1 and micrometres_per(words[-1]) else bracketed.strip().removeprefix("in ")
    return next((key for key, pattern in _HEADINGS.items() if re.fullmatch(pattern, "".join(words))), None), unit


def _counts_up(column: Column) -> bool:
    values = column.numbers()
    return len(values) > 1 and bool((np.diff(values) > 0).all())


def _tabulated(function: str, columns: list[Column], voxel_size: float | None) -> tuple[np.ndarray, float | None]:
    def headed(meaning: str | None) -> list[Column]:
        return [column for column in columns if _meaning(column)[0] == meaning]

    # Both functions fall from lag 0, so a first column that rises can only be the lag.
    lags = headed("lag") or ([columns[0]] if len(columns) > 1 and _counts_up(columns[0]) else [])
    chosen = headed(function) or [column for column in headed("axis") if column not in lags]
    chosen = chosen or [column for column in headed(None) if column not in lags]
    if not chosen or (len(chosen) > 1 and chosen != headed("axis")):
        headings = first_few(repr(column.heading) for column in columns)
        raise InputError(f"which column is {function}? The headings are {headings}; head one of them {function!r}")
    curves = [column.numbers() for column in chosen]
    values = np.mean([curve[: min(map(len, curves))] for curve in curves], axis=0)
    if lags:
        values, voxel_size = _at_whole_lags(values, lags[0], voxel_size)
    _check_values(function, values)
    return values, voxel_size


def _at_whole_lags(values: np.ndarray, column: Column, voxel_size: float | None) -> tuple[np.ndarray, float | None]:
    lags, unit = column.numbers()[: len(values)], _meaning(column)[1]
    if len(lags) < max(2, len(values)):
        raise InputError(f"it needs a lag for each value, and two or more of them, but has {len(lags)}")
    order = np.argsort(lags)
    lags, values = lags[order], values[order]
    if lags[0] != 0 or not np.diff(lags).all():
        raise InputError("the lags must start at 0, where the value is the porosity, and none may occur twice")
    if size := micrometres_per(unit):
        even = np.allclose(lags, np.linspace(0, lags[-1], len(lags)), rtol=0, atol=0.02 * lags[1])
        if voxel_size is None and not even:
            raise InputError("its distances are not evenly spaced, so the sample needs `voxel_size`")
        voxel_size = voxel_size or float(f"{size * lags[-1] / (len(lags) - 1):.6g}")
        lags = lags * size / voxel_size
    elif not re.fullmatch(r"-?|vox(els?)?|pixels?|px", unit):
        raise InputError(f"the unit in {column.heading!r} is none of voxels, nm, um, mm, cm and m")
    elif (lags % 1).any() or (lags[1] != 1 and not unit and not column.heading.lower().startswith("lag")):
        raise InputError("are its distances in voxels? Give their unit in the heading, as in 'r (um)' or 'r (voxels)'")
    if np.allclose(lags, np.arange(len(lags)), rtol=0, atol=0.02):
        return values, voxel_size
    if lags[-1] > _LONGEST_LAG:
        raise InputError(f"its lags reach {lags[-1]:,.0f} voxels, beyond the limit of {_LONGEST_LAG:,}; check the unit")
    logger.warning("the table does not give every whole lag, so it is interpolated linearly")
    return np.interp(np.arange(int(lags[-1] + 0.02) + 1), lags, values), voxel_size


def _check_values(function: str, values: np.ndarray) -> None:
    if len(values) < 2:
        raise InputError(f"{function} needs values at two lags or more")
    if not 0 < values[0] < 1:
        raise InputError(
            f"{function} starts at {values[0]:g}, but at lag 0 it is the porosity, between 0 and 1: give "
            "probabilities, not percentages or a normalised function"
        )
    ceiling = np.minimum.accumulate(values) if function == "lineal_path" else values[0]
    if len(wrong := np.flatnonzero((values < 0) | (values > ceiling + 1e-3 * values[0]))):
        rule = (
            "never rises and is never negative" if function == "lineal_path" else "lies between 0 and its first value"
        )
        raise InputError(f"{function} is {values[wrong[0]]:g} at lag {wrong[0]}, but it {rule}")
