"""How far a sample's 2D images repeat each other, as neighbouring slices of a scan do."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sweep.reconstruction.auto.correlation import Curve, near_correlation
from sweep.volumes.volume import Volume

_COMPARED_SIDE = 128
"""Images are compared at no more than so many points along a side."""
_SIGNIFICANCE = 3.0
"""Standard errors, by which two images must correlate to count as related: the usual three sigma."""
_COPY_CORRELATION = 0.9
"""Images too small for any correlation to be significant may still be copies. A choice, with no recorded fit."""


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
