"""Slices of a stack that differ in brightness, as where a scan was resumed or a detector was set again.

Light moves the darkest greys, the brightest and the usual pixel together. More or less pore moves only the last.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweep.samples.appearance.excerpts import float_type
from sweep.volumes.filters import mapped_with_places
from sweep.volumes.limits import SMALL_VOLUME
from sweep.volumes.view import View

_SIDE, _FEWEST_PIXELS = 64, 256
_JUMP = 0.03
"""Of the range of greys in a slice. A smaller one does not split a class's peak."""
_STANDARD_ERRORS = 8
_WIDEST_PEAK = 0.15
"""Of that range, holds a fifth of the pixels. Greys that are spread evenly need 0.21."""
_PARTS = 4
"""Of a slice. Light changes them all alike, as pores and grains do not."""


@dataclass(frozen=True)
class Slices:
    axis: int
    shifts: np.ndarray
    """How much brighter than usual the commonest grey of each is."""

    def at(self, indices: Sequence[np.ndarray]) -> np.ndarray:
        """To be added to values on the grid of these indices."""
        return np.moveaxis(self.shifts[indices[self.axis]][:, None, None], 0, self.axis)

    def removed_from(self, view: View) -> View:
        return mapped_with_places(view, self._removed, float_type(view.dtype))

    def _removed(self, greys: np.ndarray, indices: Sequence[np.ndarray]) -> np.ndarray:
        return greys - self.at(indices)


def uneven_slices(view: View) -> Slices | None:
    if min(view.shape) == 1:
        return None
    # Arrays are stacked along any axis, whereas a large file is read by its planes.
    for axis in range(3 if math.prod(view.shape) <= SMALL_VOLUME // 8 else 1):
        if (shifts := _shifts(_slices(view, axis))) is not None:
            return Slices(axis, shifts)
    return None


def _slices(view: View, axis: int) -> np.ndarray:
    """As (slice, pixel). Of a large volume, only the middle of each."""
    if math.prod(view.shape) > SMALL_VOLUME:
        cuts = [slice(max(0, length // 2 - _SIDE), length // 2 + _SIDE, 2) for length in view.shape]
    else:
        cuts = [slice(None, None, -(-length // _SIDE)) for length in view.shape]
    cuts[axis] = slice(None)
    return np.moveaxis(view.part(cuts).read(), axis, 0).reshape(view.shape[axis], -1).astype(float)


def _shifts(slices: np.ndarray) -> np.ndarray | None:
    slices = slices[:, np.isfinite(slices).all(axis=0)]
    if slices.shape[1] < _FEWEST_PIXELS:
        return None
    ends = np.quantile(slices, [0.02, 0.98], axis=1).T
    ranges, noise = ends[:, 1] - ends[:, 0], np.quantile(abs(np.diff(slices)), 0.25, axis=1) / 0.45
    # A slice that lies within one phase, as in a fracture, says nothing of its light. Noise alone spans 4.1.
    shown = np.flatnonzero((ranges > 0.6 * np.quantile(ranges, 0.75)) & (ranges > 4.8 * noise))
    if len(shown) < 2:
        return None
    contrast, changes = np.median(ranges[shown]), np.diff(slices[shown], axis=0)
    jumps = np.median(changes, axis=1)
    followed = np.diff(ends[shown], axis=0) * np.sign(jumps)[:, None]
    parts = np.stack([np.median(part, axis=1) for part in np.array_split(changes, _PARTS, axis=1)], axis=1)
    is_light = (followed.min(axis=1) > 0.15 * abs(jumps)) & (followed.max(axis=1) > 0.7 * abs(jumps))
    # Slices that lie far apart share no pores, so there the parts differ by chance, and the ends must tell.
    is_added = (np.ptp(followed, axis=1) < abs(jumps) / 3) & (abs(jumps) > 3 * _JUMP * contrast)
    is_light &= is_added | (np.ptp(parts, axis=1) < abs(jumps) / 2)
    # The standard error of a change in so extreme a quantile.
    error = 4 * np.median(noise) / math.sqrt(slices.shape[1])
    if not (is_light & (abs(jumps) > _JUMP * contrast) & (followed.sum(axis=1) > _STANDARD_ERRORS * error)).any():
        return None
    shifts = np.cumsum([0, *(jumps * is_light)])
    ordered = np.sort((slices[shown] - shifts[:, None]).ravel()[:: 1 + slices.size // 2**16])
    widths = ordered[len(ordered) // 5 :] - ordered[: -(len(ordered) // 5)]
    # The slices of a ramp differ too, but no grey of it is the commonest.
    if widths.min() > _WIDEST_PEAK * contrast:
        return None
    shifts = _at_one_peak(slices[shown], shifts, ordered[widths.argmin() + len(ordered) // 10], contrast)
    shifts = shifts[(np.searchsorted(shown, np.arange(len(slices)), "right") - 1).clip(0)]
    return shifts - np.median(shifts)


def _at_one_peak(slices: np.ndarray, shifts: np.ndarray, peak: float, contrast: float) -> np.ndarray:
    """The errors of the jumps add up, so each slice is then set by its own pixels of the commonest class."""
    for at, greys in enumerate(slices):
        for _ in range(2):
            near = greys[abs(greys - shifts[at] - peak) < contrast / 6]
            shifts[at] = near.mean() - peak if len(near) > len(greys) / 20 else shifts[at]
    return shifts
