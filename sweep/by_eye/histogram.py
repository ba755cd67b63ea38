"""How often each grey, or each strength of a dye, occurs in the part that is kept."""

import math
from typing import NamedTuple

import numpy as np

_BINS = 128
_OUTLIERS = 0.0005


class Histogram(NamedTuple):
    """It also gives the sliders their range."""

    low: float
    high: float
    step: float
    counts: list[int]


def histogram_of(values: np.ndarray, thresholds: tuple[float, ...]) -> Histogram:
    """Its range holds the thresholds, and all but a few of the values."""
    low, high = np.quantile(values.astype(float), [_OUTLIERS, 1 - _OUTLIERS]).tolist()
    low, high = min(low, *thresholds), max(high, *thresholds)
    is_whole = values.dtype.kind != "f"
    step = 1 if is_whole else 10.0 ** math.floor(math.log10((high - low or 1) / 100))
    first = math.floor(low / step)
    steps = max(math.ceil(high / step) - first, 1)
    # Whole greys need bins of a whole width, or they would look like a comb.
    width = math.ceil(steps / _BINS)
    edges = (first + width * np.arange(math.ceil(steps / width) + 1)) * step
    low, high = (float(f"{edge:.12g}") for edge in edges[[0, -1]])
    return Histogram(low, high, step, np.histogram(values, edges)[0].tolist())
