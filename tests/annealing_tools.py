"""Small reconstructions for tests, with periodic volumes as their samples."""

import numpy as np
from scipy import ndimage

from sweep.measures.counts import tally
from sweep.reconstruction.annealing import Annealing
from sweep.reconstruction.preparation import make_targets
from sweep.reconstruction.schedules import Table
from sweep.reconstruction.settings import Settings
from sweep.reconstruction.stage import Stage
from sweep.reconstruction.starts import starting_voxels
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume


def blobs(shape, porosity, seed, smoothing=1.5):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).random(shape), smoothing, mode="wrap")
    return noise.ravel().argsort().argsort().reshape(shape) < max(1, round(porosity * noise.size))


def held_at(temperature):
    return Table(steps=(0,), temperatures=(temperature,))


def targets_of(voxels, *recipes, periodic=True):
    volume = Volume(voxels, periodic=periodic)
    return make_targets(Sample((volume,), periodic=periodic), recipes, lambda name, lag: tally(name, volume, lag))


def begin(recipe, targets, given=None):
    return Annealing(recipe, targets, starting_voxels(recipe, targets, given))


def annealing_of(sample, weights, schedule, *, seed=0, given=None, **settings):
    settings = {"shape": sample.shape, "start": "random" if given is None else "given", **settings}
    recipe = Stage(Settings(**settings), weights, schedule, seed)
    targets = targets_of(sample, recipe)
    return begin(recipe, targets, None if given is None else Volume(given))


def finish(annealing):
    return annealing.finish().read()
