"""Carrying the labels of several phases to the next stage, around the phase that it holds frozen."""

import numpy as np

from sweep.reconstruction.annealer.refinement import coarse_tile, interpolant
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.recipes.start import Box, Fitted, PhaseStart
from sweep.volumes.volume import Labels, VoxelSource

_SLAB_VOXELS = 2**20


def carried(previous: VoxelSource, stage: Stage, start: PhaseStart, fitted: Fitted, box: Box) -> Labels:
    """A box of the stage's lattice. Each voxel takes the phase whose own view, refined, is highest there."""
    first, stop = zip(*((each.start, each.stop) for each in box), strict=True)
    whole = coarse_tile(previous.shape, stage.shape, first, stop)
    source = np.asarray(whole.cut(previous))
    if previous.shape == stage.shape:
        return source
    labels, free = np.empty([len(each) for each in box], np.uint8), stage.free_phases
    layers = max(1, _SLAB_VOXELS // labels[0].size)
    for z in range(first[0], stop[0], layers):
        slab = previous.shape, stage.shape, (z, *first[1:]), (min(z + layers, stop[0]), *stop[1:])
        tile, offset = coarse_tile(*slab), whole.block_start[0]
        part = source[tile.block_start[0] - offset : tile.block_stop[0] - offset]
        fields = [interpolant(part == phase, *slab, stage.seed + phase) for phase in free]
        labels[z - first[0] :][:layers] = np.array(free, np.uint8)[np.argmax(fields, axis=0)]
    return start.with_frozen_phase(labels, stage, fitted, box)
