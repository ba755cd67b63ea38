"""The volume at step 0."""

import numpy as np

from kernels.packing.scatter import scatter_pores
from sweep.errors import InputError
from sweep.reconstruction.annealing import random_streams
from sweep.reconstruction.stage import Stage
from sweep.reconstruction.targets import Targets
from sweep.volumes.volume import Volume, Voxels


def _with_exact_porosity(given: Voxels, pores: int, stream: np.uint64) -> Voxels:
    """Swaps cannot change the porosity, so move the interface in or out, layer by layer, until it is the sample's."""
    growing_phase = np.count_nonzero(given) < pores
    grown = given == growing_phase
    if not grown.any():
        raise InputError("the start volume has only one phase")
    while missing := (pores if growing_phase else given.size - pores) - np.count_nonzero(grown):
        layer = np.zeros_like(grown)
        for axis in range(3):
            layer |= np.roll(grown, 1, axis) | np.roll(grown, -1, axis)
        layer &= ~grown
        chosen = np.empty(np.count_nonzero(layer), np.bool_)
        scatter_pores(chosen, min(missing, len(chosen)), stream)
        grown[layer] = chosen
    return grown == growing_phase


def starting_voxels(recipe: Stage, targets: Targets, given: Volume | None = None) -> Voxels:
    """`given` is the volume of a recipe that names one."""
    pores, stream = round(targets.porosity * recipe.voxels), random_streams(recipe.seed).start
    if given is not None:
        if given.shape != recipe.shape:
            raise InputError(f"the start volume has the shape {given.shape}, but the reconstruction {recipe.shape}")
        return _with_exact_porosity(given.read(), pores, stream)
    if recipe.settings.start == "grains":
        # Trying packs out needs the cells and xarray, which other runs should not wait for.
        from sweep.reconstruction.pack_trials import Fit

        return Fit.from_targets(targets.part(f"grains_{recipe.dimensions}d")).typical_pack(recipe.shape, int(stream))
    voxels = np.empty(recipe.shape, np.bool_)
    scatter_pores(voxels.reshape(-1), pores, stream)
    return voxels
