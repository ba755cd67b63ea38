"""Telling that a run of values has been cut into rows and planes at the wrong places."""

import functools
import itertools
import math

import numpy as np

from sweep.errors import InputError
from sweep.io.formats import layouts
from sweep.io.formats.raw import RawArray
from sweep.io.formats.scan import Request
from sweep.volumes.wording import dimensions, setting

Shape = tuple[int, ...]

_RUNS, _RUN = 64, 2048
_FAR_ROUGHER, _ROUGHER = 1.5, 1.05
_SEAM = 2
_FAINT_DIP, _MANY_VALUES = 0.9, 2**15
"""Noise adds to every roughness alike, which leaves so little of a dip in a poor scan. In few values, it is chance."""
_FEWEST_CHANGES, _FEWEST_VALUES = 25, 1000


class _Run:
    """Values in the order of the file, of which only some are ever read."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values
        self.least_dip = _FAINT_DIP if len(values) >= _MANY_VALUES else layouts.DIP
        self.roughness = functools.cache(self._roughness)

    def _changes(self, places: np.ndarray, lag: int) -> np.ndarray:
        return abs(layouts.as_numbers(self.values[places]) - layouts.as_numbers(self.values[places + lag]))

    def _places(self, lag: int) -> np.ndarray:
        count = len(self.values) - lag
        if count <= _RUNS * _RUN:
            return np.arange(count)
        # Evenly spaced runs could all lie in the same corner of their planes.
        starts = (np.arange(_RUNS) * (math.sqrt(5) - 1) / 2 % 1 * (len(self.values) - _RUN)).astype(int)
        return (starts[starts + _RUN <= count, None] + np.arange(_RUN)).ravel()

    def _roughness(self, lag: int) -> float:
        """How much values differ from those `lag` further on."""
        return float(self._changes(self._places(lag), lag).mean())

    def is_lattice(self, lag: int, within: int) -> bool:
        """Whether each row or plane of `within` values repeats itself exactly, as only a made shape does."""
        places = self._places(lag)
        return lag < within and not self._changes(places[places % within + lag < within], lag).any()

    def dip(self, length: int, unit: int) -> float:
        """The roughness after so many units, as a share of that part of the way there. An image's is well below 1."""
        between = min(self.roughness(max(1, length * share // 6) * unit) for share in (2, 3, 4))
        return self.roughness(length * unit) / between if between else math.inf

    def has_seams(self, length: int, unit: int, other: int) -> bool:
        """Whether values jump at the ends of these rows or planes, where no multiple of `other` values ends too."""
        lag = length * unit
        ends = lag * np.unique(np.linspace(1, len(self.values) // lag - 1, max(_RUNS, _RUN // unit)).astype(int))
        places = (ends[ends % other > 0, None] - unit + np.arange(min(unit, _RUN))).ravel()
        if length < 4 or not places.size:
            return False
        at_ends, beside = self._changes(places, unit), (self._changes(places + step * unit, unit) for step in (-2, 2))
        jumps = at_ends.mean() > _SEAM * max(map(np.mean, beside))
        return bool(jumps and np.count_nonzero(at_ends) >= _FEWEST_CHANGES)


def _steps(shape: Shape) -> list[tuple[int, int]]:
    """The length of a row in values and, in a volume, that of a plane in rows; each with its unit."""
    return [(shape[2], 1), (shape[1], shape[2])][: 1 + (shape[0] > 1)]


def _is_better(run: _Run, other: Shape, given: Shape, *, is_reordered: bool) -> bool:
    across = run.roughness(1)
    for ours, theirs in zip(_steps(given), _steps(other), strict=True):
        lag, other_lag = math.prod(ours), math.prod(theirs)
        rough, smooth = run.roughness(lag), run.roughness(other_lag)
        if lag == other_lag:
            across = max(across, rough)
            continue
        if smooth > _ROUGHER * rough or not rough or run.has_seams(*ours, other_lag):
            return False
        # A few values along a smooth row are alike too, and are no row.
        if ours[1] == 1 and _FAR_ROUGHER * smooth < rough and run.dip(*theirs) > _FAR_ROUGHER:
            return False
        if run.is_lattice(other_lag, lag):
            if not is_reordered:
                return False
            continue
        # Oblique layers are smoother along a diagonal, but in their own shape no rougher than within a plane.
        if rough > _FAR_ROUGHER * max(smooth, across) and run.dip(*theirs) < layouts.DIP:
            return True
        if is_reordered and smooth < run.least_dip * rough and run.dip(*theirs) < run.least_dip < run.dip(*ours):
            return True
        # Sides that differ by a voxel or two only shear the image, which its seams give away.
        if is_reordered and run.has_seams(*theirs, lag):
            return True
    return False


def _unlikeliness(run: _Run, shape: Shape) -> tuple[int, float, int]:
    """Fewer signs of rows and planes, then rougher ones. In a pile of separate pictures, few slices are likelier."""
    signs = [run.dip(*step) < run.least_dip or run.has_seams(*step, len(run.values)) for step in _steps(shape)]
    roughness = sum(run.roughness(math.prod(step)) for step, sign in zip(_steps(shape), signs, strict=True) if sign)
    return -sum(signs), roughness, shape[0]


def better_shape(shape: Shape, values: np.ndarray, *, only_reordered: bool = False) -> Shape | None:
    """The shape in which the values make an image, if this one shreds it."""
    sides = [side for side in shape if side > 1]
    if len(sides) not in (2, 3) or len(values) < _FEWEST_VALUES:
        return None
    given, *others = ((1, *order)[-3:] for order in itertools.permutations(sides))
    run = _Run(values)
    better = [other for other in dict.fromkeys(others) if _is_better(run, other, given, is_reordered=True)]
    best = min(better, key=functools.partial(_unlikeliness, run), default=None)
    found = None if only_reordered else layouts.shape_from_values(values)
    if found and found.count(1) == given.count(1) and _is_better(run, found, best or given, is_reordered=False):
        return found
    return best


def shredded(shape: Shape, better: Shape) -> InputError:
    return InputError(
        f"the shape {dimensions(shape)} shreds the image, and {setting('shape', better)} does not. The order is "
        f"z, y, x, with x running fastest in the file. If yours is right, add {setting('force_shape', True)}"
    )


def check_given_shape(shape: Shape, values: np.ndarray, request: Request) -> None:
    """The slices of a stack are checked together, by its reader."""
    if not (request.force_shape or request.one_slice) and (better := better_shape(shape, values)):
        raise shredded(shape, better)


def check_header_shape(stored: object, key: str, request: Request) -> None:
    """A header that lies beside raw voxels is often typed by hand, and its sizes go x first."""
    if request.force_shape or request.one_slice or not isinstance(stored, RawArray):
        return
    values = np.memmap(stored.path, stored.dtype, "r", stored.offset, math.prod(stored.shape))
    if better := better_shape(stored.shape, values, only_reordered=True):
        sizes = " ".join(str(side) for side in reversed(better) if side > 1)
        raise InputError(
            f"its {key} shreds the image, and {sizes} does not: the order there is x, y, z. Mend the header or, if it "
            f"is right, add {setting('force_shape', True)}"
        )
