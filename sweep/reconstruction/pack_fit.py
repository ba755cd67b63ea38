"""Fits the grain pack of `start = "grains"` to a sample.

The radius follows from the two-point function. That leaves open how well the pores connect, and a quench keeps much of
what its start has. So the pack's flatness and squeeze are set by trial: short quenches are compared with the sample
by how many cells of a few grains percolate, and how wide the paths through them are.
"""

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
from sweep.volumes.volume import Volume, Voxels

TRIAL_WEIGHTS = {term: weight for term, weight in MEASURE_SETS["connected"].items() if term != "pore_size"}
"""The pore-size term is the costliest, and hardly changes what percolates."""

_MODEL_RADIUS = 6.0
_MODEL_SHAPES = {3: (96, 96, 96), 2: (1, 768, 768)}
_MODEL_LAGS = 32
_RADII = np.cumprod(np.full(900, 1.005)) + 0.5

_TRIALS = 6
_TRIAL_STEPS_PER_VOXEL = 0.25
_TRIAL_RADII, _TRIAL_SIDES = 13, (48, 128)
_CELL_RADII = (1.5, 2.2, 3.0)
_LOWEST, _HIGHEST = (-0.4, 0.85), (0.5, 1.06)
"""Flatness and squeeze. Beyond these, connectivity no longer follows them."""
_GAINS = np.array([0.9, 0.2])
"""About the flatness that makes up a relative shortfall of throat area, and the squeeze for one of percolation."""
_WIDEST_THROAT, _NEGLIGIBLE_SHARE = 8, 0.01
_LARGEST_BLOCK = 300


def sized_pack(two_point: NDArray[np.float64], dimensions: int, model: Pack) -> Pack:
    """`model` at the radius where its two-point function, which scales with it, is nearest to the sample's."""
    porosity = two_point[0]
    voxels = grain_pack(_MODEL_SHAPES[dimensions], porosity, model._replace(radius=_MODEL_RADIUS), seed=0)
    own = tally("two_point", Volume(voxels, periodic=True), _MODEL_LAGS).pooled()
    own_lags = np.outer(_MODEL_RADIUS / _RADII, np.arange(len(two_point)))
    scaled = np.interp(own_lags, np.arange(len(own)), own, right=porosity * porosity)
    return model._replace(radius=float(_RADII[np.nansum((scaled - two_point) ** 2, axis=1).argmin()]))


def connectivity(voxels: Voxels, sizes: list[int]) -> NDArray[np.float64]:
    """The mean throat area of the cells, and the share of them that percolates.

    A cell's throat area is w² for the widest cube, of side w, that can pass through it along every axis. Conduction is
    limited by such narrowest places.
    """
    shares = []
    for _ in range(min(_WIDEST_THROAT, min(voxels.shape) - sizes[-1] + 1)):
        cells = cell_statistics(Volume(voxels), sizes, stride=max(1, sizes[0] // 3))
        shares.append(cells.percolating_cells.values.mean())
        if shares[-1] < _NEGLIGIBLE_SHARE:
            break
        voxels = voxels[1:] & voxels[:-1]
        voxels = voxels[:, 1:] & voxels[:, :-1]
        voxels = voxels[:, :, 1:] & voxels[:, :, :-1]
    return np.array([sum((2 * width + 1) * share for width, share in enumerate(shares)), shares[0]])


def _quenched(pack: Pack, targets: Targets, side: int, max_lag: int, seed: int) -> Volume:
    steps = round(_TRIAL_STEPS_PER_VOXEL * side**3)
    settings = Settings(shape=(side,) * 3, max_lag=max_lag, max_steps=steps, start="grains", moves="interface")
    recipe = Recipe(settings, TRIAL_WEIGHTS, SCHEDULES["quench"], seed)
    return Annealing(recipe, targets.with_pack(3, pack, targets.arrays["pooled_two_point"])).finish()


def fit_pack(targets: Targets, dimensions: int, sample: Volume | None) -> Pack:
    """Without a 3D `sample`, or for a 2D reconstruction, only the radius can be fitted."""
    two_point = targets.arrays["pooled_two_point"]
    pack = sized_pack(two_point, dimensions, Pack(_MODEL_RADIUS))
    if sample is None or dimensions == 2:
        return pack
    side = int(np.clip(_TRIAL_RADII * pack.radius, *_TRIAL_SIDES))
    room = min(side // 2, *sample.shape)
    sizes = sorted({max(1, round(min(pack.radius, room / _CELL_RADII[-1]) * radii)) for radii in _CELL_RADII})
    wanted = connectivity(sample.central_block(_LARGEST_BLOCK).read(), sizes)
    # Each trial is noisy, so the corrections shrink as in Robbins and Monro's method. Its seeds are no run's.
    for trial in range(1, _TRIALS + 1):
        found = connectivity(_quenched(pack, targets, side, room - 1, seed=2**70 + trial).read(), sizes)
        shortfall = (wanted - found) / np.maximum(np.maximum(wanted, found), _NEGLIGIBLE_SHARE)
        flatness, squeeze = np.clip(pack[1:] + _GAINS / trial * shortfall, _LOWEST, _HIGHEST).round(3).tolist()
        pack = sized_pack(two_point, dimensions, Pack(pack.radius, flatness, squeeze))
    return pack
