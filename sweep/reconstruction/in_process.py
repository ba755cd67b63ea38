"""One reconstruction from beginning to end, in the calling thread and in memory."""

import logging
from collections.abc import Callable

import xarray as xr

from sweep.measures.counts import tally_sample
from sweep.reconstruction.history import run_summary
from sweep.reconstruction.preparation import prepare
from sweep.reconstruction.recipe import Recipe
from sweep.reconstruction.sequence import StageSequence
from sweep.samples.sample import Sample
from sweep.volumes.limits import check_memory
from sweep.volumes.volume import Volume

logger = logging.getLogger(__name__)


def reconstruct_here(
    sample: Sample, recipe: Recipe, watch: Callable[[float], object] = lambda fraction: None
) -> tuple[Volume, xr.Dataset]:
    """The volume and its summary. `watch` is told, as the annealing goes on, roughly what share of it is done."""
    check_memory(recipe.memory_bytes())
    targets = prepare(sample, [recipe], lambda name, max_lag: tally_sample(name, sample, max_lag))
    staged = recipe.staged(targets)
    for level, line in staged.remarks():
        logger.log(level, "%s", line)
    sequence = StageSequence(staged, targets)
    while not sequence.finished:
        sequence.advance()
        watch(sequence.progress().fraction)
    volume = Volume(sequence.volume().voxels, sample.voxel_size, periodic=True)
    return volume, run_summary(sequence.summaries(), staged.facts)
