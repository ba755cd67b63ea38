"""The yardstick for annealing: an incremental two-point step as a textbook gives it, in Numba, on one byte a voxel."""

import numba
import numpy as np
from numpy.typing import NDArray

from benchmarks.harness import cpu_seconds


@numba.njit
def _count_partners(volume: NDArray, voxel: NDArray, sign: int, pairs: NDArray) -> None:
    side = volume.shape[0]
    z, y, x = voxel[0], voxel[1], voxel[2]
    for lag in range(1, len(pairs)):
        forward = np.int64(volume[(z + lag) % side, y, x]) + volume[z, (y + lag) % side, x]
        backward = np.int64(volume[(z - lag) % side, y, x]) + volume[z, (y - lag) % side, x]
        pairs[lag] += sign * (forward + backward + volume[z, y, (x + lag) % side] + volume[z, y, (x - lag) % side])


@numba.njit
def _descend(volume: NDArray, pores: NDArray, solids: NDArray, excess: NDArray, steps: int) -> None:
    pairs = np.zeros(len(excess), np.int64)
    for _ in range(steps):
        pore = pores[np.random.randint(len(pores))]  # noqa: NPY002
        solid = solids[np.random.randint(len(solids))]  # noqa: NPY002
        volume[pore[0], pore[1], pore[2]] = 0
        pairs[:] = 0
        _count_partners(volume, pore, -1, pairs)
        _count_partners(volume, solid, 1, pairs)
        rise = 0.0
        for lag in range(len(pairs)):
            rise += pairs[lag] * (pairs[lag] + 2 * excess[lag])
        if rise <= 0:
            excess += pairs
            for axis in range(3):
                pore[axis], solid[axis] = solid[axis], pore[axis]
        volume[pore[0], pore[1], pore[2]] = 1


def baseline_seconds_per_step(quick: bool) -> float:
    """At 128³ with 63 lags."""
    steps = 1000 if quick else 500_000
    volume = (np.random.default_rng(0).random((128, 128, 128)) < 0.18).astype(np.uint8)
    state = volume, np.argwhere(volume == 1).copy(), np.argwhere(volume == 0).copy(), -1e4 * np.exp(-np.arange(64) / 4)
    _descend(*state, 1)
    return cpu_seconds(lambda: _descend(*state, steps)) / steps
