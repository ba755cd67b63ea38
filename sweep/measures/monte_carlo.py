"""The measures that are means over random points of the pore space. The seed is fixed, so they are repeatable."""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from kernels.measures.pairs import pack_planes
from kernels.measures.walks import scatter_points, surface_distances, survival_times
from sweep.volumes.volume import Volume

DISTANCE_STEP = 0.125
"""In voxels."""

_RELATIVE_ERROR = 0.005
"""Of the mean, at which sampling ends. This and the counts below are choices of precision, not fitted."""
_BATCH, _MOST_BATCHES = 10_000, 200
_LEAST_DISTANCE_BATCHES = 15
"""A smooth density takes more points than its mean."""
_PATCHES, _MODES = 64, np.arange(1, 20, 2)

Values = NDArray[np.float64]


def exit_probabilities() -> Values:
    """The probability that a walker from a cube's centre first leaves through each square patch of one face.

    On the face of the cube from −1 to 1 its density is Σ cos(mπy/2) cos(nπz/2) / (2 cosh(π√(m² + n²)/2)), m and n odd.
    """
    waves = _MODES * math.pi / 2
    integrals = np.diff(np.sin(np.outer(np.linspace(-1, 1, _PATCHES + 1), waves)), axis=0) / waves
    return integrals @ (0.5 / np.cosh(np.hypot.outer(waves, waves))) @ integrals.T


@functools.cache
def _face_shares() -> Values:
    running = exit_probabilities().cumsum()
    return running / running[-1]


def mean_and_error(values: Values) -> tuple[float, float]:
    if not values.size or not np.isfinite(values).all():
        return math.inf if values.size else math.nan, math.nan
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(values.size))


def _at_random_points(volume: Volume, evaluate: Callable[..., None], least_batches: int) -> Values:
    """Values until their mean is precise. There are none without pores, and one that is infinite without solid."""
    voxels = volume.read()
    count = int(np.count_nonzero(voxels))
    if count in (0, voxels.size):
        return np.full(min(count, 1), math.inf)
    pores = pack_planes(voxels)
    solids = pores ^ pack_planes(np.ones((1, 1, voxels.shape[2]), np.bool_))
    generator, values = np.random.Generator(np.random.PCG64(0)), np.empty(0)
    for batches in range(1, _MOST_BATCHES + 1):
        points, batch = generator.random((_BATCH, 3)), np.empty(_BATCH)
        scatter_points(pores, np.sort(generator.integers(count, size=_BATCH)), points)
        evaluate((solids, voxels.shape[2], bool(volume.periodic), points), generator, batch)
        values = np.concatenate([values, batch])
        mean, error = mean_and_error(values)
        if batches >= least_batches and error <= _RELATIVE_ERROR * mean:
            break
    return values


def pore_sizes(volume: Volume) -> Values:
    return _at_random_points(volume, lambda where, _, out: surface_distances(*where, out), _LEAST_DISTANCE_BATCHES)


def lifetimes(volume: Volume) -> Values:
    def walk(where: tuple, generator: np.random.Generator, out: Values) -> None:
        survival_times(*where, _face_shares(), np.uint64(generator.bit_generator.random_raw()), out)

    return _at_random_points(volume, walk, 1)


def density_and_tail(distances: Values) -> tuple[Values, Values]:
    """P and F at the multiples of `DISTANCE_STEP`. P is the mean within half a step, so trapezoids sum it to 1."""
    if not distances.size or np.isinf(distances).any():
        return np.full(1, np.nan), np.full(1, np.nan)
    steps = distances / DISTANCE_STEP
    length = int(steps.max()) + 3
    density = np.bincount((steps + 0.5).astype(np.int64), minlength=length) / (distances.size * DISTANCE_STEP)
    density[0] *= 2
    return density, np.bincount(steps.astype(np.int64), minlength=length)[::-1].cumsum()[::-1] / distances.size
