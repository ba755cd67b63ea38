"""The yardsticks for annealing: steps as a textbook gives them, in Numba, on one byte a voxel.

A swap counts the pairs of S2 again along six lines. For flips, every window's pattern is stored; a flip rewrites its
81, and undoes them if it is refused.
"""

import itertools
import time

import numba
import numpy as np
from numpy.typing import NDArray

from benchmarks.harness import cpu_seconds
from sweep.measures.pattern_tables import plane_classes
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.targets.fractions import Targets
from sweep.reconstruction.terms.registry import parts_of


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


def swap(volume: NDArray, excess: NDArray, steps: int) -> float:
    """Quench a cube in place, and give the seconds of a step. `excess` is its pairs at each lag, less those wanted."""
    state = volume, np.argwhere(volume == 1).copy(), np.argwhere(volume == 0).copy(), excess
    _descend(*state, 0)
    return cpu_seconds(lambda: _descend(*state, steps)) / steps


def baseline_seconds_per_step(quick: bool) -> float:
    """At 128³ with 63 lags."""
    volume = (np.random.default_rng(0).random((128, 128, 128)) < 0.18).astype(np.uint8)
    return swap(volume, -1e4 * np.exp(-np.arange(64) / 4), 1000 if quick else 500_000)


@numba.njit(fastmath=True)
def _toggle(state: tuple, z: int, y: int, x: int) -> float:
    patterns, spacings, classes, excess, weights = state
    rise = 0.0
    for level in range(len(spacings)):
        for pixel in range(9):
            # A negative index wraps.
            up, left = pixel // 3 * spacings[level], pixel % 3 * spacings[level]
            for plane, at in enumerate(((z, y - up, x - left), (y, z - up, x - left), (x, z - up, y - left))):
                pattern = patterns[level, plane, at[0], at[1], at[2]]
                patterns[level, plane, at[0], at[1], at[2]] = pattern ^ 1 << pixel
                for entry, change in ((classes[pattern], -1), (classes[pattern ^ 1 << pixel], 1)):
                    rise += weights[level, entry] * (1 + 2 * change * excess[level, entry])
                    excess[level, entry] += change
    return rise


@numba.njit
def _try_flips(
    state: tuple, volume: NDArray, voxels: NDArray, thresholds: NDArray, stiffness: float, surplus: int
) -> None:
    for index, (z, y, x) in enumerate(voxels):
        change = 1 - 2 * int(volume[z, y, x])
        if _toggle(state, z, y, x) + stiffness * (1 + 2 * change * surplus) > thresholds[index]:
            _toggle(state, z, y, x)
        else:
            volume[z, y, x] = change > 0
            surplus += change


def _patterns_across(volume: NDArray, axis: int, spacing: int) -> NDArray:
    planes = np.moveaxis(volume, axis, 0).astype(np.uint16)
    offsets = itertools.product((0, -spacing, -2 * spacing), repeat=2)
    return np.sum([np.roll(planes, offset, (1, 2)) << pixel for pixel, offset in enumerate(offsets)], 0, np.uint16)


def flip(stage: Stage, targets: Targets, start: NDArray) -> tuple[float, NDArray, float]:
    """Anneal a cube to pooled plane patterns: the seconds of a flip, the volume, and the energy of its patterns.

    Listing the wall, twice in a sweep, is not timed.
    """
    volume, rng, classes = start.copy(), np.random.default_rng(0), plane_classes(oriented=False)
    patterns = np.array([[_patterns_across(volume, axis, spacing) for axis in range(3)] for spacing in stage.spacings])
    counts = np.array([np.bincount(classes, np.bincount(level.ravel(), minlength=512)) for level in patterns])
    (part,), windows = parts_of(stage, targets)["plane_patterns"], 3 * volume.size
    excess, weights = counts - windows * part.wanted.reshape(counts.shape), np.reshape(part.weight, counts.shape)
    state = patterns, np.array(stage.spacings), classes, excess, weights / windows**2
    stiffness, seconds, flips = stage.settings.porosity_weight / volume.size**2, 0.0, 0
    for step in range(0, stage.max_steps, volume.size // 2):
        wall = np.any([np.roll(volume, sense, axis) != volume for axis in range(3) for sense in (1, -1)], axis=0)
        voxels = rng.permutation(np.argwhere(wall))[::2].copy()
        thresholds = stage.cooling.stretch(step).temperature(step) * rng.exponential(size=len(voxels))
        surplus = int(volume.sum()) - targets.pores_in(stage)
        _try_flips(state, volume, voxels[:0], thresholds, stiffness, surplus)
        began = time.process_time()
        _try_flips(state, volume, voxels, thresholds, stiffness, surplus)
        seconds, flips = seconds + time.process_time() - began, flips + len(voxels)
    return seconds / flips, volume, float((weights * excess**2).sum()) / windows**2
