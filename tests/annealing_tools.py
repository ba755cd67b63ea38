"""Small reconstructions for tests, with periodic volumes as their samples."""

import numpy as np
from scipy import ndimage

from sweep.measures.counts import tally
from sweep.reconstruction.annealing import Annealing
from sweep.reconstruction.block_annealing import anneal_block, count_block
from sweep.reconstruction.blocks import Blocks
from sweep.reconstruction.preparation import prepare
from sweep.reconstruction.recipe import StagedRecipe
from sweep.reconstruction.schedules import Table
from sweep.reconstruction.settings import Settings
from sweep.reconstruction.stage import Stage
from sweep.reconstruction.starts import STARTS, GivenStart
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume


def blobs(shape, porosity, seed, smoothing=1.5):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).random(shape), smoothing, mode="wrap")
    return noise.ravel().argsort().argsort().reshape(shape) < max(1, round(porosity * noise.size))


def held_at(temperature):
    return Table(steps=(0,), temperatures=(temperature,))


def targets_of(voxels, *recipes, periodic=True):
    volume = Volume(voxels, periodic=periodic)
    staged = [StagedRecipe.of([stage]) for stage in recipes]
    return prepare(Sample((volume,), periodic=periodic), staged, lambda name, lag: tally(name, volume, lag))


def begin(recipe, targets, given=None):
    start = GivenStart(volume=given) if given else STARTS[recipe.settings.start]
    return Annealing(recipe, targets, start.draw(recipe, targets))


def annealing_of(sample, weights, schedule, *, seed=0, given=None, **settings):
    settings = {"shape": sample.shape, "start": "random" if given is None else "given", **settings}
    recipe = Stage(Settings(**settings), weights, schedule, seed)
    targets = targets_of(sample, recipe)
    return begin(recipe, targets, None if given is None else Volume(given))


def finish(annealing):
    return annealing.finish().read()


def count_in_blocks(stage, targets, voxels):
    blocks = Blocks(stage)
    counts = [count_block(stage, targets, n, blocks.tile(None, n).cut(voxels)) for n in range(blocks.count)]
    return np.sum(counts, axis=0)


def anneal_in_blocks(stage, targets, voxels):
    """All rounds, one block after the other, on a volume in memory."""
    blocks, totals = Blocks(stage), count_in_blocks(stage, targets, voxels)
    for round_number in range(blocks.rounds):
        annealed, new_totals = np.empty_like(voxels), np.zeros_like(totals)
        for number in range(blocks.count):
            block = blocks.tile(round_number, number).cut(voxels)
            annealed[blocks.core(number)], counts = anneal_block(stage, targets, round_number, number, block, totals)
            new_totals += counts
        voxels, totals = annealed, new_totals
    return voxels
