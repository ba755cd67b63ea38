"""The sizes and shapes of the 2D clusters of both phases, which no term of the annealing sees."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sweep.volumes.volume import Voxels

_LINK_LENGTHS = (2, 4)
"""In correlation lengths: the lags of the two-point cluster function (Jiao, Stillinger and Torquato 2009)."""
_LEAST_ERROR = 0.03
"""Of any figure. Trials of one model scatter by about so much, as they share their model's grains among all windows."""


def cluster_sums(window: Voxels, length: float) -> NDArray[np.float64]:
    """[phase, figure, numerator or denominator] of a 2D window. Means over pixels let speckle count for little.

    The figures are a cluster's area, its elongation and its thinness, all as logarithms; the depth of a pixel in its
    cluster, in correlation lengths; and at each lag the share of a phase's pairs that lie in one cluster.
    """
    return np.array([_of_phase(phase, length) for phase in (window, ~window)])


def _of_phase(phase: Voxels, length: float) -> list[tuple[float, float]]:
    if phase.all() or not phase.any():
        return [(0.0, 0.0)] * (4 + len(_LINK_LENGTHS))
    labels = ndimage.label(phase)[0]
    rows, columns = np.nonzero(phase)
    cluster, depths = labels[phase] - 1, ndimage.distance_transform_edt(phase)[phase] - 0.5
    areas = np.bincount(cluster)

    def mean(values: NDArray) -> NDArray[np.float64]:
        return np.bincount(cluster, values) / areas

    # A pixel's own extent adds 1/6.
    gyration = mean(rows**2 + columns**2) - mean(rows) ** 2 - mean(columns) ** 2 + 1 / 6
    shapes = (areas, gyration / areas, areas / mean(depths) ** 2)
    totals = [*(areas @ np.log(each) for each in shapes), depths.sum() / length]
    sums = [(float(total), float(len(cluster))) for total in totals]
    for lag in (max(1, round(each * length)) for each in _LINK_LENGTHS):
        pairs = [(turned[lag:], turned[:-lag]) for turned in (labels, labels.T)]
        linked = sum(np.count_nonzero((one == other) & (one > 0)) for one, other in pairs)
        both = sum(np.count_nonzero((one > 0) & (other > 0)) for one, other in pairs)
        sums.append((float(linked), float(both)))
    return sums


def figures_of(windows: Sequence[Voxels], length: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The figures of all windows together, and their variances by the jackknife."""
    sums = np.array([cluster_sums(window, length).reshape(-1, 2) for window in windows])
    whole, others = sums.sum(axis=0), sums.sum(axis=0) - sums
    without_one = others[..., 0] / np.maximum(others[..., 1], 1)
    return whole[:, 0] / np.maximum(whole[:, 1], 1), (len(windows) - 1) * without_one.var(axis=0)


def distances(wanted: Sequence[Voxels], trials: Sequence[Sequence[Voxels]], length: float) -> list[float]:
    """For each trial's windows: the root mean square of their figures' differences, in the sample's standard errors."""
    figures, variances = figures_of(wanted, length)
    errors = np.sqrt(variances + _LEAST_ERROR**2)
    return [float(np.sqrt(np.mean(((figures_of(each, length)[0] - figures) / errors) ** 2))) for each in trials]
