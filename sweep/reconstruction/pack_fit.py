"""Fits the grain pack of `start = "grains"` to a sample.

The radius follows from the two-point function. That leaves open how well the pores connect, and a quench keeps much of
what its start has. So the pack's openness is set by trial: short quenches are compared with the sample by their
fraction of percolating cells, at sizes of the order of a grain.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from sweep.cells.local import cell_statistics
from sweep.measures.counts import tally
from sweep.reconstruction.annealing import Annealing
from sweep.reconstruction.recipe import Recipe
from sweep.reconstruction.schedules import SCHEDULES
from sweep.reconstruction.settings import Settings
from sweep.reconstruction.targets import Targets
from sweep.reconstruction.terms import MEASURE_SETS
from sweep.volumes.grains import Pack, grain_pack
from sweep.volumes.volume import Volume

TRIAL_WEIGHTS = {term: weight for term, weight in MEASURE_SETS["connected"].items() if term != "pore_size"}
"""The pore-size term is the costliest, and hardly changes what percolates."""

_MODEL_RADIUS = 6.0
_MODEL_SHAPES = {3: (96, 96, 96), 2: (1, 768, 768)}
_MODEL_LAGS = 32
_RADII = np.cumprod(np.full(900, 1.005)) + 0.5

_TRIALS = 8
_TRIAL_STEPS_PER_VOXEL = 0.3
_TRIAL_RADII, _TRIAL_SIDES = 10, (48, 128)
_CELL_RADII = (1.5, 2.2, 3.0)
_OPENNESS_RANGE = (-0.6, 0.4)
"""Beyond these, connectivity no longer follows it."""
_GAIN = 2.0
"""About the openness that raises the fraction of percolating cells by 1."""
_LARGEST_BLOCK = 320


def fit_radius(two_point: NDArray[np.float64], dimensions: int, openness: float) -> float:
    """The radius at which the pack's two-point function, which scales with it, is nearest to the sample's."""
    porosity, shape = two_point[0], _MODEL_SHAPES[dimensions]
    voxels = grain_pack(shape, porosity, Pack(_MODEL_RADIUS, openness), seed=0)
    model = tally("two_point", Volume(voxels, periodic=True), _MODEL_LAGS).pooled()
    model_lags = np.outer(_MODEL_RADIUS / _RADII, np.arange(len(two_point)))
    scaled = np.interp(model_lags, np.arange(len(model)), model, right=porosity * porosity)
    return float(_RADII[np.nansum((scaled - two_point) ** 2, axis=1).argmin()])


def _percolating_cells(volume: Volume, sizes: list[int]) -> float:
    return float(cell_statistics(volume, sizes, stride=max(1, sizes[0] // 4)).percolating_cells.mean())


def _quenched(pack: Pack, targets: Targets, side: int, max_lag: int, seed: int) -> Volume:
    steps = round(_TRIAL_STEPS_PER_VOXEL * side**3)
    settings = Settings(shape=(side,) * 3, max_lag=max_lag, max_steps=steps, start="grains", moves="interface")
    recipe = Recipe(settings, TRIAL_WEIGHTS, SCHEDULES["quench"], seed)
    return Annealing(recipe, targets.with_pack(3, pack, targets.arrays["pooled_two_point"])).finish()


def fit_pack(targets: Targets, dimensions: int, sample: Volume | None) -> Pack:
    """Without a 3D `sample`, or for a 2D reconstruction, only the radius can be fitted."""
    two_point = targets.arrays["pooled_two_point"]
    radius_for = functools.cache(functools.partial(fit_radius, two_point, dimensions))
    if sample is None or dimensions == 2:
        return Pack(radius_for(0.0))
    side = int(np.clip(_TRIAL_RADII * radius_for(0.0), *_TRIAL_SIDES))
    room = min(side // 2, *sample.shape)
    sizes = sorted({max(1, round(min(radius_for(0.0), room / _CELL_RADII[-1]) * radii)) for radii in _CELL_RADII})
    wanted = _percolating_cells(sample.central_block(_LARGEST_BLOCK), sizes)
    openness = 0.0
    # Each trial is noisy, so the corrections shrink as in Robbins and Monro's method. Its seeds are no run's.
    for trial in range(1, _TRIALS + 1):
        volume = _quenched(Pack(radius_for(openness), openness), targets, side, room - 1, seed=2**70 + trial)
        correction = _GAIN / trial * (wanted - _percolating_cells(volume, sizes))
        openness = round(float(np.clip(openness + correction, *_OPENNESS_RANGE)), 2)
    return Pack(radius_for(openness), openness)
