"""What a sample's two-point function says of its scale, its symmetry and its size."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sweep.measures.tally import Tally
from sweep.reconstruction.recipes.start import Counter
from sweep.samples.sample import Sample

_FIRST_LAG = 63
"""The paper's longest lag."""
_FADED_LENGTHS = 4
"""In correlation lengths. An exponential has fallen below 2 % there."""
_LARGEST_LABELLED = 4096
"""The side of the part of an image on which pores are counted."""

Curve = NDArray[np.float64]


def two_point_in_full(tally: Counter, field_of_view: int) -> Tally:
    """Counted far enough for the correlation to have faded, if the sample is that large."""
    max_lag = min(_FIRST_LAG, field_of_view - 1)
    while (
        max_lag < field_of_view // 2
        and _FADED_LENGTHS * correlation_length(tally("two_point", max_lag).pooled()) > max_lag
    ):
        max_lag = min(2 * max_lag, field_of_view - 1)
    return tally("two_point", max_lag)


def autocorrelation(two_point: Curve) -> Curve:
    known = two_point[np.isfinite(two_point)]
    return (known - known[0] ** 2) / max(known[0] * (1 - known[0]), np.finfo(float).tiny)


def near_correlation(two_point: Curve) -> Curve:
    """The autocorrelation up to its first zero, beyond which it is mostly noise."""
    curve = autocorrelation(two_point)
    return curve[: np.argmax(np.append(curve, 0) <= 0)]


def correlation_length(two_point: Curve) -> float:
    """Of an exponential that halves where this correlation does. Unlike the slope at 0, speckle hardly moves it."""
    curve = autocorrelation(two_point)
    below = np.flatnonzero(curve[1:] < 0.5) + 1
    if not len(below) or curve[0] < 0.5:
        return len(curve) / math.log(2)
    lag = below[0]
    return float(lag - (0.5 - curve[lag]) / (curve[lag - 1] - curve[lag])) / math.log(2)


def lengths_by_direction(counts: Tally) -> Curve:
    """NaN for a direction that the sample lacks."""
    return np.array([correlation_length(row) if np.isfinite(row[:2]).all() else np.nan for row in counts.fraction()])


def shortest_chord(counts: Tally) -> float:
    """A phase's mean chord along an axis is its share of the voxels over the share at which a chord begins."""
    porosity, pairs = counts.fraction()[:, :2].T
    beginnings = max(np.nanmax(porosity - pairs), 1 / counts.trials[:, 0].max())
    return float(min(np.nanmean(porosity), 1 - np.nanmean(porosity)) / beginnings)


def porosity_error(sample: Sample, two_point: Curve) -> float:
    """√(φ (1 − φ) A / n), for n pixels and the integral range A (Lantuéjoul 1991), if the images are independent."""
    curve = near_correlation(two_point)
    lags, is_scan = np.arange(len(curve)), not sample.images[0].is_2d
    shells = 4 * math.pi * lags**2 if is_scan else 2 * math.pi * lags
    pixels = sum(math.prod(image.shape) for image in sample.images)
    integral_range = min(1 + float(curve @ shells), pixels)
    return math.sqrt(sample.porosity * (1 - sample.porosity) * integral_range / pixels)


def pore_count(sample: Sample) -> float:
    """In sections: the pieces of whichever phase has more, as open rock shows separate grains, not pores."""
    count = 0.0
    for image in sample.images:
        pixels = image.central_block(_LARGEST_LABELLED).read()[0]
        pieces = max(ndimage.label(phase, np.ones((3, 3)))[1] for phase in (pixels, ~pixels))
        count += pieces * math.prod(image.shape) / pixels.size
    return count
