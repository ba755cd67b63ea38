"""Setting a pack's throats by trial, so that it conducts and flows like a scan.

Patterns leave open how wide the throats are. Small reconstructions are made, two at a time, with the throats opened by
more or less, and a straight line through their errors gives the opening at which there is none.

The rocks of benchmarks/rocks.py guided these constants. Unless one says more, no fit or derivation of it is recorded.
"""

import dataclasses
import functools
import math
import operator

import numpy as np

from sweep.grains.textured.model import Texture
from sweep.measures.thinning import thinned
from sweep.reconstruction.annealer.annealing import Annealing
from sweep.reconstruction.auto.choice import AutoChoice
from sweep.reconstruction.auto.levels import RESHAPE, grain_coarsening, level_at, stage_of
from sweep.reconstruction.auto.trials import FIRST_TRIAL_SEED, TRIALS_AT_ONCE, pore_flow, trials_at_once
from sweep.reconstruction.recipes.layout import BlockLayout
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.recipes.start import Counter, Shape, whole_box
from sweep.reconstruction.targets.fractions import count_targets
from sweep.samples.sample import Sample
from sweep.threads import side_by_side
from sweep.transport.domain import spanning
from sweep.volumes.volume import Voxels

_TRIALS, _MOST_TRIALS = 3, 6
_LARGEST_SOLVED_RADIUS = 12
"""With larger grains, flow is solved on every second voxel. A trial is thinned only once it is annealed, like the scan:
annealed on coarser voxels than a run is, it would lose throats that the run keeps."""
_SOLVED_SIDES = {1: 160, 2: 128}
"""The most along a trial's side, by its thinning."""
_LARGEST_REFERENCE = 200
"""The side of the scan's central block whose flow is matched, in solved voxels."""
_FEWEST_RADII = 8
"""Along a side of a scan whose flow is worth matching."""
_OPENINGS = (-0.8, 1.0)
"""The least and the most. At 1 the grains have lost all their roughness."""
_SCATTER = 0.04
"""Of a trial's logarithmic error: what their size aims at."""
_NEAR_ENOUGH = 2 * _SCATTER
"""Trials that err by no more are the last: even a slope that is out by half then leaves only their scatter."""
_RADII_FOR_SCATTER, _AT_POROSITY = 14.0, 0.2
"""So many radii along a side give that scatter at this porosity. It falls with the root of the volume, and with the
porosity. This gives the 7, 19 and 39 % of Buff Berea, Ketton and Fontainebleau in 128³ to within a quarter."""
_WORST_RATIO = 5.0
"""A trial counts as flowing at most this many times too little, so that a closed one has a finite error."""
_UNIT_SLOPE_POROSITY = 0.125
"""A rough rule: the prior slope of the logarithmic error against the opening is (this / porosity)²."""
_SLOPE_PRECISION = 2
"""That slope over its standard deviation. The fitted slope is held to no less than one deviation below it."""
_SEEDS_PER_PACK = 4
"""A pack uses a few successive seeds."""


def opened(choice: AutoChoice, opening: float) -> AutoChoice:
    texture = Texture(*choice.texture)
    texture = texture._replace(channels=texture.channels + opening, roughness=texture.roughness * (1 - opening))
    return dataclasses.replace(choice, texture=[round(value, 3) for value in texture])


def _mean_flow(voxels: Voxels) -> float:
    return math.sqrt(math.prod(pore_flow(voxels)))


def _best_opening(openings: list[float], errors: list[float], porosity: float, scatter: float) -> float:
    """From the line that fits the trials and a rough idea of its slope, which is steeper in tighter rock."""
    usual_slope = (_UNIT_SLOPE_POROSITY / porosity) ** 2
    rows = [[1 / scatter, opening / scatter] for opening in openings] + [[0, _SLOPE_PRECISION / usual_slope]]
    intercept, slope = np.linalg.lstsq(np.array(rows), np.array([*np.divide(errors, scatter), _SLOPE_PRECISION]))[0]
    slope = max(slope, usual_slope * (1 - 1 / _SLOPE_PRECISION))
    # Where flow hardly follows the throats, an error within the scatter should not distort them.
    return float(np.clip(-intercept * slope / (slope**2 + scatter**2), *_OPENINGS))


def _size_of_trials(choice: AutoChoice, solved_side: int, thinning: int, step: int) -> tuple[int, float, int]:
    """Their side in the sample's voxels, their scatter and their number. The scan is solved at every `step`-th."""
    enough = _RADII_FOR_SCATTER * choice.radius * (_AT_POROSITY / choice.porosity) ** (2 / 3)
    side = step * min(_SOLVED_SIDES[thinning], max(solved_side, math.ceil(enough / step)))
    scatter = _SCATTER * max(1, enough / side) ** 1.5
    return side, scatter, min(_MOST_TRIALS, math.ceil(_TRIALS * (scatter / _SCATTER) ** 2))


def _thinning(choice: AutoChoice, shape: Shape) -> int:
    """It moves the flow of a scan and of a trial unequally, so it is left out where that costs no grains."""
    coarsening = grain_coarsening(choice)
    is_solved_whole = max(shape) <= coarsening * _SOLVED_SIDES[1]
    return 1 + (choice.radius / coarsening > _LARGEST_SOLVED_RADIUS and not is_solved_whole)


def foreseen_trials(choice: AutoChoice, shape: Shape) -> tuple[list[Stage], int]:
    """For a scan of that shape: the most that `with_throats_of_scan` anneals, and about how many voxels it solves."""
    if min(shape) < _FEWEST_RADII * choice.radius:
        return [], 0
    coarsening, thinning = grain_coarsening(choice), _thinning(choice, shape)
    reference = [min(_LARGEST_REFERENCE, side // (coarsening * thinning)) for side in shape]
    side, _, trials = _size_of_trials(choice, max(reference), thinning, thinning * coarsening)
    stage = stage_of(level_at(choice, (side, side, side), coarsening, RESHAPE))
    return [stage] * trials, math.prod(reference) + trials * stage.voxels // thinning**3


def with_throats_of_scan(choice: AutoChoice, sample: Sample, tally: Counter) -> AutoChoice:
    scan, coarsening = sample.images[0], grain_coarsening(choice)
    thinning = _thinning(choice, scan.shape)
    if min(scan.shape) < _FEWEST_RADII * choice.radius:
        return choice
    reference = thinned(scan, coarsening * thinning)[0].central_block(_LARGEST_REFERENCE).read()
    if not any(spanning(np.moveaxis(reference, axis, 0), (False, False, False)).any() for axis in range(3)):
        return choice
    side, scatter, trials = _size_of_trials(choice, max(reference.shape), thinning, thinning * coarsening)
    stage = stage_of(level_at(choice, (side, side, side), coarsening, RESHAPE))
    targets = count_targets(sample, [stage], tally)

    def trial_flow(opening: float, seed: int) -> float:
        start = opened(choice, opening).draw(stage, whole_box(stage.shape), FIRST_TRIAL_SEED + _SEEDS_PER_PACK * seed)
        trial = Annealing(dataclasses.replace(stage, seed=seed), targets, start).roughly().read()
        return _mean_flow(np.ascontiguousarray(trial[::thinning, ::thinning, ::thinning]))

    solved = max(reference.size, stage.voxels // thinning**3)
    most = trials_at_once(solved, choice.porosity, BlockLayout(stage).memory_bytes())
    opening, openings, flows = 0.0, list[float](), list[float]()
    for first in range(0, trials, TRIALS_AT_ONCE):
        seeds = range(first, min(first + TRIALS_AT_ONCE, trials))
        work = [functools.partial(trial_flow, opening, seed) for seed in seeds]
        if not first:
            work.append(functools.partial(_mean_flow, reference))
        flows += side_by_side(operator.call, work, most)
        if not first:
            wanted = flows.pop()
        openings += [opening] * len(seeds)
        errors = [math.log(max(flow / wanted, 1 / _WORST_RATIO)) for flow in flows]
        opening = round(_best_opening(openings, errors, choice.porosity, scatter), 2)
        if scatter <= _SCATTER and abs(np.mean(errors[first:])) <= _NEAR_ENOUGH:
            break
    return dataclasses.replace(opened(choice, opening), throat_opening=opening)
