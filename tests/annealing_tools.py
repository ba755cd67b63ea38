"""Small reconstructions for tests, with periodic volumes as their samples."""

import numpy as np
from scipy import ndimage

from sweep.measures.counts import tally
from sweep.reconstruction.annealer.annealing import Annealing
from sweep.reconstruction.blocks.annealing import anneal_block, count_block
from sweep.reconstruction.definitions import STARTS, recipe_of
from sweep.reconstruction.recipes.layout import BlockLayout
from sweep.reconstruction.recipes.schedules import Tabulated
from sweep.reconstruction.recipes.settings import Settings
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.resolver import resolve_arguments
from sweep.reconstruction.starts.plain import GivenStart
from sweep.reconstruction.targets.fitting import prepare
from sweep.reconstruction.terms.registry import weighted
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume


def blobs(shape, porosity, seed, smoothing=1.5):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).random(shape), smoothing, mode="wrap")
    return noise.ravel().argsort().argsort().reshape(shape) < max(1, round(porosity * noise.size))


def held_at(temperature):
    return Tabulated(steps=(0,), temperatures=(temperature,))


def targets_of(voxels, *recipes, periodic=True):
    volume = Volume(voxels, periodic=periodic)
    staged = [recipe_of([stage]) for stage in recipes]
    return prepare(Sample((volume,), periodic=periodic), staged, lambda name, lag: tally(name, volume, lag))


def begin(recipe, targets, given=None):
    start = GivenStart(volume=given) if given else STARTS[recipe.settings.start]
    return Annealing(recipe, targets, start.draw(recipe, targets.fitted(start.fit, recipe.dimensions)))


def annealing_of(sample, weights, schedule, *, seed=0, given=None, **settings):
    settings = {"shape": sample.shape, "start": "random" if given is None else "given", **settings}
    recipe = Stage(Settings(**settings), weighted(weights), schedule, seed)
    targets = targets_of(sample, recipe)
    return begin(recipe, targets, None if given is None else Volume(given))


def finish(annealing):
    return annealing.finish().read()


def count_in_blocks(stage, targets, voxels):
    blocks = BlockLayout(stage)
    counts = [count_block(stage, targets, n, blocks.tile(None, n).cut(voxels)) for n in range(blocks.count)]
    return np.sum(counts, axis=0)


def anneal_in_blocks(stage, targets, voxels):
    """All rounds, one block after the other, on a volume in memory."""
    blocks, totals = BlockLayout(stage), count_in_blocks(stage, targets, voxels)
    for round_number in range(blocks.rounds):
        annealed, new_totals = np.empty_like(voxels), np.zeros_like(totals)
        for number in range(blocks.count):
            block = blocks.tile(round_number, number).cut(voxels)
            annealed[blocks.core(number)], counts = anneal_block(stage, targets, round_number, number, block, totals)
            new_totals += counts
        voxels, totals = annealed, new_totals
    return voxels


def recipe_from(recipe, keys, shape, seed):
    """As a call would resolve it, for a sample that stands in nothing's way."""
    noise = Sample((Volume(np.random.default_rng(0).random((140, 140, 140)) < 0.3),))
    return resolve_arguments(noise, recipe, keys, shape, seed)[1].recipe
