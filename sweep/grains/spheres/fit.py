"""Fits the grain pack of `start = "grains"` to a sample.

The radius follows from the two-point function. That leaves open how well the pores connect, and a quench keeps much of
what its start has. So the pack's flatness and compaction are set by trial: short quenches are compared with the
sample by how many cells of a few grains percolate, and how wide the paths through them are.

Unless a constant says more, it is a choice, with no recorded fit or derivation.
"""

import numpy as np

from sweep.grains.spheres.pack import Pack, grain_pack
from sweep.grains.spheres.trials import PackFit, Tools, connectivity
from sweep.volumes.volume import Volume

_MODEL_RADIUS = 6.0
_MODEL_SHAPES = {3: (96, 96, 96), 2: (1, 768, 768)}
_MODEL_LAGS = 32
"""The pack whose two-point function is scaled to the sample's: its radius, shapes and lags, in voxels."""
_RADII = np.cumprod(np.full(900, 1.005)) + 0.5
"""Those that are tried, in voxels: from 1.5 to about 90, in steps of half a per cent."""

_TRIALS = 6
_TRIAL_RADII, _TRIAL_SIDES = 13, (48, 128)
"""A trial's side in radii, and its bounds in voxels."""
_CELL_RADII = (1.5, 2.2, 3.0)
"""The sides of the cells whose percolation is compared, in radii."""
_LOWEST, _HIGHEST = (-0.4, 0.85), (0.5, 1.06)
"""Flatness and compaction. Beyond these, connectivity no longer follows them."""
_GAINS = np.array([0.9, 0.2])
"""About the flatness that makes up a relative shortfall of throat area, and the compaction for one of percolation."""
_LARGEST_BLOCK = 300
"""The side of the sample's central part on which connectivity is measured."""


def sized_pack(tools: Tools, dimensions: int, model: Pack) -> Pack:
    """`model` at the radius where its two-point function, which scales with it, is nearest to the sample's."""
    two_point = tools.wanted_two_point
    porosity = two_point[0]
    voxels = grain_pack(_MODEL_SHAPES[dimensions], porosity, model._replace(radius=_MODEL_RADIUS), seed=0)
    own = tools.two_point(voxels, _MODEL_LAGS)
    own_lags = np.outer(_MODEL_RADIUS / _RADII, np.arange(len(two_point)))
    scaled = np.interp(own_lags, np.arange(len(own)), own, right=porosity * porosity)
    return model._replace(radius=float(_RADII[np.nansum((scaled - two_point) ** 2, axis=1).argmin()]))


def fit_pack(tools: Tools, dimensions: int, sample: Volume | None) -> PackFit:
    """Without a 3D `sample`, or for a 2D reconstruction, only the radius can be fitted."""
    pack = sized_pack(tools, dimensions, Pack(_MODEL_RADIUS))
    if sample is None or dimensions == 2:
        return PackFit(pack, tools, [], np.empty(0))
    side = int(np.clip(_TRIAL_RADII * pack.radius, *_TRIAL_SIDES))
    unit = min(pack.radius, min(side // 2, *sample.shape) / _CELL_RADII[-1])
    sizes = sorted({max(1, round(unit * radii)) for radii in _CELL_RADII})
    fit = PackFit(pack, tools, sizes, connectivity(sample.central_block(_LARGEST_BLOCK).read(), sizes, tools))
    # Each trial is noisy, so the corrections shrink as in Robbins and Monro's method.
    for trial in range(1, _TRIALS + 1):
        shape = side, side, side
        shortfall = fit.shortfall(shape, fit.ranked_seeds(shape, 1000 * trial)[0])
        flatness, compaction = np.clip(fit.pack[1:] + _GAINS / trial * shortfall, _LOWEST, _HIGHEST).round(3).tolist()
        fit = fit._replace(pack=sized_pack(tools, dimensions, Pack(pack.radius, flatness, compaction)))
    return fit
