"""S2 and the lineal path as a sample's only description."""

import csv
import itertools
import logging
import re
from pathlib import Path

import numpy as np

from sweep.errors import InputError
from sweep.io.spreadsheet import Column, read_columns
from sweep.io.text import read_typed_text, typed_path
from sweep.samples.curves import (
    SMALLEST_MAP,
    Curve,
    Form,
    along_axes,
    as_probabilities,
    check_consistent,
    check_possible,
    from_bin_centres,
    without_wild_end,
)
from sweep.samples.keys.spec import TABULATED, SampleSpec
from sweep.volumes.units import micrometres_per
from sweep.volumes.wording import first_few, reading

logger = logging.getLogger(__name__)

_HEADINGS = {
    "lag": r"(lags?|r|distance|dist|separation|length|bincent(er|re)s?)(vox(els?)?|pixels?|px)?",
    "two_point": r"(normali[sz]ed)?(s2|twopoint(probability|correlation)?(function)?)(normali[sz]ed)?",
    "lineal_path": r"l|lp|l2|lineal(path)?(function)?",
    "axis": r"[xyz]",
    "probability_scaled": r"probabilityscaled",
    "probability": r"probability(normali[sz]ed)?",
    "autocovariance": r"(\w*autocov(ar(iance)?)?|acvf?|chi|χ)(function|scaled|normali[sz]ed)?",
    "correlation": r"\w*(cov(ar(iance)?)?|corr(elation)?|acf)(function|coefficient|scaled|normali[sz]ed)?",
}
_PORESPY = ("probability_scaled", "probability")
_FORMS: dict[str | None, Form] = {"autocovariance": "autocovariance", "correlation": "correlation"}
_LONGEST_LAG = 100_000
_MOST_TITLE_LINES = 20
_POROSITY_TOLERANCE = 0.01


def read_tables(spec: SampleSpec, base: Path) -> tuple[dict[str, np.ndarray], float | None]:
    """Each function at the lags 0, 1, 2, ... voxels, and the voxel size, which a column of distances may imply."""
    paths = {function: typed_path(name, base) for function in TABULATED if (name := getattr(spec, function))}
    stated = spec.porosity if "porosity" in spec.model_fields_set else None
    curves, tables, voxel_size = {}, {}, spec.cube_edge
    for function, path in paths.items():
        with reading(path):
            curves[function], voxel_size = _read_curve(function, path, voxel_size, stated)
            if len(curves[function].values) < 2:
                raise InputError(f"{function} needs values at two lags or more")
    porosity = stated or next((curve.porosity for curve in curves.values() if curve.porosity), None)
    for function, path in paths.items():
        with reading(path):
            values = tables[function] = without_wild_end(as_probabilities(function, curves[function], porosity))
            if stated and abs(values[0] - stated) > _POROSITY_TOLERANCE * stated:
                raise InputError(f"{function} starts at a porosity of {values[0]:g}, not {stated:g}")
            check_possible(function, values)
            porosity = values[0]
    if len(tables) == 2:
        two_point, lineal_path = tables.values()
        if abs(two_point[0] - lineal_path[0]) > _POROSITY_TOLERANCE * two_point[0]:
            raise InputError(
                f"at lag 0 both functions are the porosity, but two_point is {two_point[0]:g} and lineal_path is "
                f"{lineal_path[0]:g}"
            )
        if len(two_point) > 3 and np.array_equal(two_point, lineal_path):
            raise InputError("two_point and lineal_path are the same column; give each its own, headed by its name")
        check_consistent(two_point, lineal_path)
    return tables, voxel_size


def _read_curve(
    function: str, path: Path, voxel_size: float | None, porosity: float | None
) -> tuple[Curve, float | None]:
    if path.suffix.lower() == ".npy":
        stored = np.load(path, mmap_mode="r")
        values = np.array(stored, float) if stored.ndim == 1 else along_axes(stored)
        if values is None:
            raise InputError("it is neither a list of values nor a map with its zero lag at the centre or first")
    else:
        text = read_typed_text(path)
        columns = _of_own_table(function, text) or read_columns(text)
        is_map = len(columns) >= SMALLEST_MAP and all(map(_is_full_of_numbers, columns))
        values = along_axes(np.array([column.numbers() for column in columns])) if is_map else None
        if values is None:
            return _tabulated(function, columns, voxel_size, porosity)
    return Curve(values), voxel_size


def _of_own_table(function: str, text: str) -> list[Column] | None:
    """The lags and values in what `sweep measure` or `sweep export` has written; None for any other table."""
    rows = _own_rows(function, text)
    if rows is None:
        return None
    heading = function if any(function in row for row in rows.values()) else "value"
    rows = {line: row for line, row in rows.items() if row.get("variable", function) == function}
    for key, preferred in (("status", "reference"), ("phase", "pore")):
        rows = {line: row for line, row in rows.items() if row.get(key) == preferred} or rows
    if not rows:
        raise InputError(f"it has no rows of {function}; measure that too")
    lags, values = (tuple((line, row.get(key, "")) for line, row in rows.items()) for key in ("lag", heading))
    if len({lag for _, lag in lags}) < len(lags):
        raise InputError(f"it holds {function} of several samples, runs or phases; keep the rows of one")
    return [Column("lag", lags), Column(function, values)]


def _own_rows(function: str, text: str) -> dict[int, dict[str, str]] | None:
    """By their lines. A spreadsheet may have saved them again, with a delimiter of its own and a title."""
    lines = text.split("\n")
    for (first, line), delimiter in itertools.product(enumerate(lines[:_MOST_TITLE_LINES], 1), ",;\t|"):
        headings = [cell.strip().strip('"').lower() for cell in line.split(delimiter)]
        if {"lag", "variable", "value"} <= set(headings) or {"lag", "status", function} <= set(headings):
            reader, rows = csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=True), {}
            for row in reader:
                cells = [cell.strip().removeprefix("'") for cell in row]
                if any(cells[len(headings) :]):
                    raise InputError(f"line {first + reader.line_num} has more cells than there are columns")
                if any(cells):
                    rows[first + reader.line_num] = dict(zip(headings, cells, strict=False))
            return rows
    return None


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


def _tabulated(
    function: str, columns: list[Column], voxel_size: float | None, porosity: float | None
) -> tuple[Curve, float | None]:
    def headed(meaning: str | None) -> list[Column]:
        return [column for column in columns if _meaning(column)[0] == meaning]

    # Both functions fall from lag 0, so a first column that rises can only be the lag.
    lags = headed("lag") or ([columns[0]] if len(columns) > 1 and _counts_up(columns[0]) else [])
    meanings = [function, *(_PORESPY + tuple(_FORMS) if function == "two_point" else ["probability"]), "axis"]
    chosen = next(filter(None, ([each for each in headed(meaning) if each not in lags] for meaning in meanings)), [])
    chosen = chosen or [column for column in headed(None) if column not in lags]
    if not chosen or (len(chosen) > 1 and chosen != headed("axis")):
        headings = first_few(repr(column.heading) for column in columns)
        raise InputError(f"which column is {function}? The headings are {headings}; head one of them {function!r}")
    curves = [column.numbers() for column in chosen]
    values = np.mean([curve[: min(map(len, curves))] for curve in curves], axis=0)
    meaning = _meaning(chosen[0])[0]
    curve = Curve(values, _FORMS.get(meaning, "probability"))
    if not lags:
        return curve, voxel_size
    order = np.argsort(distances := lags[0].numbers()[: len(values)])
    if len(distances) < max(2, len(values)):
        raise InputError(f"it needs a lag for each value, and two or more of them, but has {len(distances)}")
    curve = curve._replace(values=values[order])
    distances, voxel_size = _in_voxels(distances[order], lags[0], voxel_size)
    if distances[0]:
        values = from_bin_centres(function, distances, curve, porosity, meaning in _PORESPY)
    elif np.allclose(distances, np.arange(len(distances)), rtol=0, atol=0.02):
        values = curve.values
    else:
        logger.warning("the table does not give every whole lag, so it is interpolated linearly")
        values = np.interp(np.arange(int(distances[-1] + 0.02) + 1), distances, curve.values)
    return curve._replace(values=values), voxel_size


def _in_voxels(lags: np.ndarray, column: Column, voxel_size: float | None) -> tuple[np.ndarray, float | None]:
    """The rising `lags` begin at 0, or are the centres of equal bins that do."""
    step, unit = (lags[-1] - lags[0]) / (len(lags) - 1), _meaning(column)[1]
    even = np.allclose(lags, np.linspace(lags[0], lags[-1], len(lags)), rtol=0, atol=0.02 * step)
    are_centres = even and len(lags) > 3 and abs(lags[0] - step / 2) < 0.02 * step
    if not (lags[0] == 0 or are_centres) or not np.diff(lags).all():
        raise InputError(
            "the lags must start at 0, where the value is the porosity, or be the centres of equal bins that do; and "
            "none may occur twice"
        )
    edges = lags - lags[0]
    if size := micrometres_per(unit):
        if voxel_size is None and not even:
            raise InputError("its distances are not evenly spaced, so the sample needs `voxel_size`")
        voxel_size = voxel_size or float(f"{size * step:.6g}")
        lags = lags * size / voxel_size
    elif not re.fullmatch(r"-?|vox(els?)?|pixels?|px", unit):
        raise InputError(f"the unit in {column.heading!r} is none of voxels, nm, um, mm, cm and m")
    elif (edges % 1).any() or (edges[1] != 1 and not unit and not column.heading.lower().startswith("lag")):
        raise InputError("are its distances in voxels? Give their unit in the heading, as in 'r (um)' or 'r (voxels)'")
    if lags[-1] > _LONGEST_LAG:
        raise InputError(f"its lags reach {lags[-1]:,.0f} voxels, beyond the limit of {_LONGEST_LAG:,}; check the unit")
    return lags, voxel_size
