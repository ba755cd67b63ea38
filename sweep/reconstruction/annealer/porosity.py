"""Bringing a volume to the sample's porosity, voxel for voxel."""

import numpy as np

from sweep.errors import InputError
from sweep.reconstruction.annealer.streams import random_streams
from sweep.reconstruction.recipes.stage import Stage
from sweep.volumes.volume import Voxels


def on_lattice(voxels: Voxels, stage: Stage, porosity: float) -> Voxels:
    """A volume of any resolution at the stage's, and at that porosity."""
    if voxels.shape != stage.shape:
        sides = zip(stage.shape, voxels.shape, strict=True)
        voxels = voxels[np.ix_(*(np.arange(side) * own // side for side, own in sides))]
    return with_exact_porosity(voxels, stage, porosity)


def with_exact_porosity(given: Voxels, stage: Stage, porosity: float) -> Voxels:
    """Swaps cannot change the porosity, so move the interface in or out, layer by layer, until it is the sample's."""
    from kernels.packing.scatter import scatter_pores

    pores, stream = round(porosity * given.size), random_streams(stage.seed).start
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
