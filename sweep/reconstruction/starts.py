"""The volume at step 0."""

import numpy as np

from kernels.packing.scatter import scatter_pores
from sweep.errors import InputError
from sweep.measures.counts import tally
from sweep.reconstruction.recipe import Recipe
from sweep.reconstruction.targets import Targets
from sweep.volumes.grains import Pack, grain_count, grain_pack
from sweep.volumes.volume import Volume, Voxels

_GRAINS_DRAWN, _MOST_CANDIDATES = 600, 12
_COARSE_RADIUS = 4.5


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


def _typical_pack(recipe: Recipe, targets: Targets, first_seed: int) -> Voxels:
    """A pack of few grains can be far from the sample by chance, and a quench that mends that cuts throats.

    So several are drawn, coarsely, and the one with the nearest two-point function is taken.
    """
    pack = Pack(*targets.pack(recipe.dimensions))
    candidates = min(_GRAINS_DRAWN // grain_count(recipe.shape, pack.radius), _MOST_CANDIDATES)
    coarsening = max(1, int(min(pack.radius, recipe.shortest_side / 2) / _COARSE_RADIUS))
    wanted = targets.arrays["pack_two_point"][: recipe.shortest_side // 2 : coarsening]

    def misfit(seed: int) -> float:
        coarse = Volume(grain_pack(recipe.shape, targets.porosity, pack, seed, coarsening), periodic=True)
        return np.nansum((tally("two_point", coarse, len(wanted) - 1).pooled() - wanted) ** 2)

    seed = min(range(first_seed, first_seed + candidates), key=misfit) if candidates > 1 else first_seed
    return grain_pack(recipe.shape, targets.porosity, pack, seed)


def starting_voxels(recipe: Recipe, targets: Targets, given: Volume | None, stream: np.uint64) -> Voxels:
    pores = round(targets.porosity * recipe.voxels)
    if given is not None:
        if given.shape != recipe.shape:
            raise InputError(f"the start volume has the shape {given.shape}, but the reconstruction {recipe.shape}")
        return _with_exact_porosity(given.read(), pores, stream)
    if recipe.settings.start == "grains":
        return _typical_pack(recipe, targets, int(stream))
    voxels = np.empty(recipe.shape, np.bool_)
    scatter_pores(voxels.reshape(-1), pores, stream)
    return voxels
