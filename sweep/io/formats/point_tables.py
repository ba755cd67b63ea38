"""Tables with a row a voxel: x, y, z and a value, or the coordinates of the pore voxels alone."""

import math
import re
from collections.abc import Sequence

import numpy as np

from sweep.errors import InputError
from sweep.io.formats.scan import Request, Scan, choose_array
from sweep.io.spacing import Spacing
from sweep.volumes.limits import check_memory
from sweep.volumes.units import micrometres_per
from sweep.volumes.wording import dimensions, setting

_AXIS = re.compile(
    r"(?:points?|coords?|pos|index)?[ _:]?([xyzijk012])(?:[ _]?(?:coord\w*|index|pos))?(?:[ _(\[]+(.*?)[)\]]?)?"
)
_FEWEST_ROWS = 8


def _axis(heading: str) -> tuple[int, str] | None:
    """0 for x, 1 for y or 2 for z, and the unit."""
    match = None if heading.isdigit() else _AXIS.fullmatch(heading.lower())
    return ("xyzijk012".index(match[1]) % 3, match[2] or "") if match else None


def _on_grid(column: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Each coordinate's index, and the step; or None if they lie on no even grid."""
    levels = np.unique(column).astype(float)
    if len(levels) == 1 or not np.isfinite(levels).all():
        return (np.zeros(len(column), np.int64), 0) if np.isfinite(levels).all() else None
    gaps = np.diff(levels)
    step = np.ptp(levels) / np.rint(gaps / gaps.min()).sum()
    if not (levels % 1).any() and (gaps % gaps.min()).any() and gaps.min() < 20:
        step = float(np.gcd.reduce(gaps.astype(np.int64)))
    places = (column - levels[0]) / step
    if places.max() > 2**20 or abs(places - np.rint(places)).max() > 0.1:
        return None
    return np.rint(places).astype(np.int64), float(f"{step:.6g}")


def _grid_of(table: np.ndarray, columns: Sequence[int]) -> tuple[list[np.ndarray], list[float], tuple[int, ...]] | None:
    """Indices, steps and shape, if these columns give every row a place of its own."""
    found = [_on_grid(table[:, column]) for column in columns]
    indices, steps = [each[0] for each in found if each], [each[1] for each in found if each]
    shape = tuple(int(each.max()) + 1 for each in indices)
    if None in found or len(np.unique(np.ravel_multi_index(indices, shape))) < len(table):
        return None
    return indices, steps, shape


def _is_sorted(table: np.ndarray) -> bool:
    """As any loop over voxels leaves its coordinates, and no image leaves a column of its values."""
    return any((column[1:] >= column[:-1]).all() and column[0] != column[-1] for column in table.T)


def table_scan(table: np.ndarray, headings: Sequence[str], request: Request) -> Scan | None:
    """The volume in a table, or None if its rows are no coordinates. Without headings, they are x, y, z."""
    rows, width = table.shape
    named = {axis[0]: (column, axis[1]) for column, heading in enumerate(headings) if (axis := _axis(heading))}
    if len(named) >= 2:
        columns, units = zip(*(named[axis] for axis in sorted(named, reverse=True)), strict=True)
        grid = _grid_of(table, columns)
        if grid is None:
            raise InputError("its coordinates are not all numbers on an even grid, or a voxel is listed twice")
    else:
        flat = request.shape is not None and request.shape[0] == 1
        if rows < _FEWEST_ROWS or not (2 if flat else 3) <= width <= 4:
            return None
        whole = _grid_of(table, [1, 0]) if width == 3 else None
        columns, units = (1, 0) if width == 2 or (whole and math.prod(whole[2]) == rows) else (2, 1, 0), ()
        grid = _grid_of(table, columns)
        as_values = request.shape and math.prod(request.shape) == table.size
        if grid is None or (as_values and math.prod(grid[2]) != rows and not _is_sorted(table[:, columns])):
            return None
    indices, steps, shape = grid
    known = [unit if micrometres_per(unit) else None for unit in units]
    spacing = Spacing.stated(steps, known or None)
    others = {headings[each] if headings else str(each): each for each in range(width) if each not in columns}
    check_memory(8 * math.prod(shape))
    lines = () if named else (f"took its columns as {', '.join('xyz'[: len(columns)])}{', value' if others else ''}",)
    if not others or (math.prod(shape) != rows and not np.ptp(table[:, list(others.values())], axis=0).any()):
        return _listed_voxels(table[:, columns], grid, spacing, request, lines)
    values = table[:, others[choose_array(dict.fromkeys(others, shape), request.dataset)]]
    if math.prod(shape) != rows:
        raise InputError(
            f"its coordinates span {dimensions(shape)} voxels, but it gives a value for only {rows:,} of them. If "
            "these are the pore voxels, keep only the columns of coordinates"
        )
    volume = np.empty(shape, values.dtype)
    volume[tuple(indices)] = values
    # The shape that the user gives may show that the columns are z, y, x.
    if not named and request.shape and request.shape[-len(shape) :] == shape[::-1] != shape:
        return Scan(volume.T, Spacing.stated(steps[::-1]), preparation=("took its columns as z first, x last",))
    return Scan(volume, spacing, preparation=lines)


def _listed_voxels(
    coordinates: np.ndarray,
    grid: tuple[list[np.ndarray], list[float], tuple[int, ...]],
    spacing: Spacing,
    request: Request,
    lines: tuple[str, ...],
) -> Scan:
    indices, steps, shape = grid
    if math.prod(shape) == len(coordinates) and math.prod(request.shape or shape) == len(coordinates):
        raise InputError("it lists every voxel's coordinates, but no column of values")
    if request.shape is None:
        line = f"the listed voxels are True, in the box that they span; for a larger one, give {setting('shape')}"
    else:
        line, shape = "the listed voxels are True", request.shape[-len(shape) :]
        if not (coordinates % 1).any() and not spacing.has_unit:
            indices, spacing = list(coordinates.T.astype(np.int64)), Spacing()
        else:
            places = zip(coordinates.T, steps, indices, strict=True)
            indices = [index + max(0, int(each.min() / (step or 1) + 0.01)) for each, step, index in places]
        first, last = min(map(np.min, indices)), np.array([each.max() for each in indices])
        if lines and (last > shape).any() and (last[::-1] <= shape).all():
            indices, last, lines = indices[::-1], last[::-1], ("took its columns as z first, x last",)
        if first >= 1 and (last == shape).any():
            indices, last, line = [each - 1 for each in indices], last - 1, line + ", counted from 1"
        if first < 0 or (last >= shape).any():
            raise InputError(f"its coordinates reach {dimensions(last)} (z, y, x), beyond {setting('shape', shape)}")
    check_memory(math.prod(shape))
    volume = np.zeros(shape, bool)
    volume[tuple(indices)] = True
    return Scan(volume, spacing, preparation=(*lines, line))
