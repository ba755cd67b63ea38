"""What a sample's two-point function says of its scale, its symmetry and its size, and of how far its images repeat."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sweep.measures.tally import Tally
from sweep.reconstruction.recipes.start import Counter
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume

_FIRST_LAG = 63
"""The paper's longest lag."""
_FADED_LENGTHS = 4
"""In correlation lengths. An exponential has fallen below 2 % there."""
_LARGEST_LABELLED = 4096
"""The side of the part of an image on which pores are counted."""

Curve = NDArray[np.float64]

_COMPARED_SIDE = 128
"""Images are compared at no more than so many points along a side."""
_SIGNIFICANCE = 3.0
"""Standard errors, by which two images must correlate to count as related: the usual three sigma."""
_COPY_CORRELATION = 0.9
"""Images too small for any correlation to be significant may still be copies. A choice, with no recorded fit."""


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


def repetition(images: Sequence[Volume], two_point: Curve) -> float:
    """How many of the images are worth one independent image: 1 if they are unrelated, and n for n copies.

    This is Kish's design effect. Two images of one shape whose pixels correlate by ρ(z) are taken as parallel planes z
    apart. Their porosities then correlate by ∫ ρ(r) r dr from z on, over the same from 0.
    """
    by_shape = defaultdict(list)
    for image in images:
        by_shape[image.shape].append(image)
    curve = np.minimum.accumulate(near_correlation(two_point))
    repeated = sum(math.prod(shape) * _shared(alike, curve) for shape, alike in by_shape.items() if len(alike) > 1)
    return 1 + repeated / sum(math.prod(image.shape) for image in images)


def _shared(images: Sequence[Volume], curve: Curve) -> float:
    """The correlation of the porosities, summed over the ordered pairs of different images."""
    _, height, width = images[0].shape
    rows, columns = (slice(None, None, math.ceil(side / _COMPARED_SIDE)) for side in (height, width))
    points = np.array([image.read((slice(None), rows, columns)).ravel() for image in images], np.float32)
    # Sums of zeros and ones are exact, in whichever order a machine takes them.
    both = (points @ points.T).astype(float) / points.shape[1]
    porosities = both.diagonal()
    deviations = np.sqrt(np.maximum(porosities * (1 - porosities), np.finfo(float).eps))
    correlations = (both - np.outer(porosities, porosities)) / np.outer(deviations, deviations)
    np.fill_diagonal(correlations, 0)

    rings = np.maximum(2 * math.pi * np.arange(len(curve)), 1)
    standard_error = math.sqrt(max(curve**2 @ rings / (height * width), 1 / points.shape[1]))
    beyond = (curve * rings)[::-1].cumsum()
    related = correlations[correlations > min(_SIGNIFICANCE * standard_error, _COPY_CORRELATION)]
    return float(np.interp(related, [0, *curve[::-1]], [0, *beyond / beyond[-1:]]).sum())
