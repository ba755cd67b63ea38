"""Otsu's threshold (1979), guarded against bright specks."""

import math
from dataclasses import dataclass

import numpy as np

from sweep.errors import InputError

_DARK_OUTLIERS, _SPECKS, _BRIGHT_MINERALS = 0.001, 0.02, 0.15
"""Shares of the pixels: the darkest and the brightest, which do not set the range of greys, and the most that a bright
class may hold to be taken for a mineral. They are choices, with no recorded fit or derivation."""
_TWO_PEAKS = 0.77
"""The share of the variance that a threshold explains is 0.64 for one normal peak, and 0.75 for a flat histogram. This
lies just above both."""


@dataclass(frozen=True)
class Split:
    threshold: float
    separation: float
    """The share of the variance that lies between the two classes."""

    @property
    def is_clear(self) -> bool:
        return self.separation > _TWO_PEAKS


def otsu(values: np.ndarray) -> Split:
    """The threshold below which lies the darker class."""
    levels, counts = np.unique(values, return_counts=True)
    if not len(levels):
        raise InputError("all its values are NaN or missing")
    if len(levels) == 1:
        return Split(float(levels[0]), 0)
    levels, below = levels.astype(float), np.cumsum(counts) / counts.sum()
    low, high = levels[np.searchsorted(below, [_DARK_OUTLIERS, 1 - _SPECKS])]
    # Far outliers still count, but no longer by their distance.
    margin = (high - low) / 2 or math.inf
    clipped = levels.clip(low - margin, high + margin)
    last, separation = _best_split(clipped, counts)
    if last > 1 and below[last] > 1 - _BRIGHT_MINERALS:
        darker, its_separation = _best_split(clipped[: last + 1], counts[: last + 1])
        if its_separation > _TWO_PEAKS and below[darker] < below[last] * (1 - _BRIGHT_MINERALS):
            last, separation = darker, its_separation
    return Split(round_number_between(levels[last], levels[last + 1]), separation)


def _best_split(levels: np.ndarray, counts: np.ndarray) -> tuple[int, float]:
    """The last level of the darker class, and the share of the variance between the classes."""
    shares = counts / counts.sum()
    deviations = levels - shares @ levels
    darker, moment = np.cumsum(shares)[:-1], np.cumsum(shares * deviations)[:-1]
    between = moment**2 / (darker * (1 - darker))
    return int(between.argmax()), float(between.max() / (shares @ deviations**2 or math.inf))


def round_number_between(low: float, high: float) -> float:
    """A short one, so that typing what was printed gives the same split."""
    middle, gap = (low + high) / 2, high - low
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    return next(number for number in rounded if abs(number - middle) <= gap / 8)
