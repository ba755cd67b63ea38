"""Small, coarse reconstructions from each candidate, and how far each is from the sample in what was not annealed."""

import functools
import itertools
import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sweep.measures.counts import tally_sample
from sweep.measures.thinning import thinned
from sweep.reconstruction.annealer.annealing import Annealing
from sweep.reconstruction.annealer.refinement import refine
from sweep.reconstruction.auto.choice import AutoChoice
from sweep.reconstruction.auto.levels import RESHAPE, WEIGHTS, Level, stage_of, trial_levels
from sweep.reconstruction.recipes.hold import Hold
from sweep.reconstruction.recipes.settings import Settings
from sweep.reconstruction.recipes.start import Counter, whole_box
from sweep.reconstruction.starts.plain import RandomStart
from sweep.reconstruction.targets.fractions import count_targets
from sweep.samples.keys.spec import ORIENTATIONS
from sweep.samples.sample import Sample
from sweep.threads import side_by_side
from sweep.tiling.mapping import at_once
from sweep.transport.all_axes import formation_factors
from sweep.transport.memory import memory_of
from sweep.transport.options import SIDES, WALLS
from sweep.transport.solvers import transport
from sweep.volumes.volume import Volume, Voxels

FIRST_TRIAL_SEED = 2**40
"""Trials have seeds of their own, so that no run repeats one."""
TRIALS_AT_ONCE = 2
"""So many volumes may be annealed or solved side by side."""

_SIDE, _CHORD = 96, 3.0
"""A trial's side, and the least chord of its thinner phase, in its own voxels. It takes about a second."""
_FEWEST_CHORDS = 8
"""Across a window or a scan. Fewer show no cluster whole, and no flow that is typical."""
_FEWEST_WINDOWS, _MOST_WINDOWS, _TRIAL_WINDOWS = 4, 96, 72
_LARGEST_REFERENCE = 128
"""The side of the scan's central block with whose flow trials are compared, in their voxels."""
_ACCURACY = 0.1
"""A cautious bound: the solves come within about a per cent."""
_FLOW_ERROR, _WORST_RATIO = 0.1, 20.0
"""The scatter of a trial's logarithmic flow, and the most by which it counts as wrong, which keeps that finite."""

_LINK_LENGTHS = (2, 4)
"""In correlation lengths: the lags of the two-point cluster function (Jiao, Stillinger and Torquato 2009)."""
_LEAST_ERROR = 0.03
"""Of any figure. Trials of one model scatter by about so much, as they share their model's grains among all windows."""


def trials_at_once(solved_voxels: int, porosity: float, annealed_bytes: float = 0) -> int:
    """As many as the memory has room for, which changes no result."""
    solving = memory_of("permeability", WALLS, SIDES)(solved_voxels, porosity)
    return min(TRIALS_AT_ONCE, at_once(max(solving, annealed_bytes)))


def _conductivity(voxels: Voxels) -> float:
    return float(np.mean(1 / formation_factors(voxels, _ACCURACY, walls=WALLS)))


def pore_flow(voxels: Voxels) -> tuple[float, float]:
    """The conductivity and the permeability, as means over the axes, with the walls and sides of the result's."""

    def permeability(axis: int) -> float:
        return transport(voxels, axis, _ACCURACY, sides=SIDES, walls=WALLS).permeability

    most = at_once(TRIALS_AT_ONCE * memory_of("permeability", WALLS, SIDES)(voxels.size, float(voxels.mean())))
    solves = [functools.partial(_conductivity, voxels), *(functools.partial(permeability, axis) for axis in range(3))]
    conductivity, *permeabilities = side_by_side(operator.call, solves, most)
    return conductivity, float(np.mean(permeabilities))


class Trials:
    """Of the candidates for one sample, of which `choice` is any."""

    def __init__(self, choice: AutoChoice, sample: Sample, tally: Counter) -> None:
        self._choice, self._sample, self._tally = choice, sample, tally
        self._coarsening = max(1, math.floor(choice.shortest_chord / _CHORD))
        self._window = min(_SIDE, choice.field_of_view // self._coarsening)
        self._volumes: dict[str, Voxels] = {}
        self._transports: dict[str, list[float]] = {}

    @property
    def can_tell(self) -> bool:
        """Whether the sample shows enough for trials to be judged by it."""
        if (
            self._choice.field_of_view < _FEWEST_CHORDS * self._choice.shortest_chord
            or self._window < 2 * _FEWEST_CHORDS
        ):
            return False
        return self._choice.source == "scan" or len(list(self._places())) >= _FEWEST_WINDOWS

    def volume(self, candidate: AutoChoice) -> Voxels:
        key = repr(candidate.as_alternative())
        if key not in self._volumes:
            self._volumes[key] = self._anneal(candidate)
        return self._volumes[key]

    def _anneal(self, candidate: AutoChoice) -> Voxels:
        side = self._coarsening * (self._window if candidate.source == "scan" else _SIDE)
        levels = trial_levels(candidate, (side, side, side), self._coarsening)
        stages = [stage_of(level, FIRST_TRIAL_SEED + number) for number, level in enumerate(levels)]
        targets = count_targets(self._sample, stages, self._tally)
        if candidate.start == "noise":
            voxels = RandomStart().draw(stages[0], {"porosity": candidate.porosity})
        else:
            voxels = candidate.draw(stages[0], whole_box(stages[0].shape), FIRST_TRIAL_SEED)
        for stage in stages:
            voxels = voxels if voxels.shape == stage.shape else refine(voxels, stage.shape, stage.seed)
            voxels = Annealing(stage, targets, voxels).finish().read()
        return voxels

    def distances(self, candidates: Sequence[AutoChoice], length: float) -> list[float]:
        """In standard errors: of the clusters in sections, or of the transport in both phases of a scan."""
        if self._choice.source == "scan":
            most = trials_at_once(_LARGEST_REFERENCE**3, max(self._choice.porosity, 1 - self._choice.porosity))
            wanted, *found = side_by_side(self._transport, [None, *candidates], most)
            return [_flow_distance(each, wanted) for each in found]
        volumes = side_by_side(self.volume, candidates)
        places = list(self._places())
        places = places[:: math.ceil(len(places) / _MOST_WINDOWS)]
        windows = [self._sample.images[index].read((slice(0, 1), rows, columns))[0] for index, rows, columns in places]
        planes = self._sample.orientations if self._choice.per_axis else ()
        axes = sorted(ORIENTATIONS.index(planes[index]) for index, _, _ in places) if planes else [0, 1, 2]
        return cluster_distances(windows, [self._cuts(each, axes) for each in volumes], length / self._coarsening)

    def _transport(self, candidate: AutoChoice | None) -> list[float]:
        """Of its trial, or else of the scan."""
        if (key := repr(candidate)) not in self._transports:
            if candidate:
                voxels = self.volume(candidate)
            else:
                voxels = thinned(self._sample.images[0], self._coarsening)[0].central_block(_LARGEST_REFERENCE).read()
            self._transports[key] = [*pore_flow(voxels), _conductivity(~voxels)]
        return self._transports[key]

    def _places(self) -> Iterator[tuple[int, slice, slice]]:
        """Of windows that cover the images: the image's number, the rows and the columns."""
        extent, step = (self._window - 1) * self._coarsening + 1, self._coarsening
        for index, image in enumerate(self._sample.images):
            if min(image.shape[1:]) >= extent:
                firsts = (np.linspace(0, side - extent, round(side / extent)).astype(int) for side in image.shape[1:])
                for top, left in itertools.product(*firsts):
                    yield index, slice(top, top + extent, step), slice(left, left + extent, step)

    def _cuts(self, voxels: Voxels, axes: Sequence[int]) -> list[Voxels]:
        """Windows like the sample's, across the same axes in the same shares, from all over the periodic trial."""
        rng, cuts = np.random.default_rng(0), []
        for number in range(_TRIAL_WINDOWS):
            layer, top, left = rng.integers(_SIDE, size=3)
            cut = voxels.take(layer, axes[number * len(axes) // _TRIAL_WINDOWS])
            cuts.append(np.roll(cut, (top, left), (0, 1))[: self._window, : self._window])
        return cuts


def _flow_distance(found: Sequence[float], wanted: Sequence[float]) -> float:
    errors = [
        math.log(min(max(pair) / max(min(pair), np.finfo(float).eps), _WORST_RATIO)) if any(pair) else 0.0
        for pair in zip(found, wanted, strict=True)
    ]
    return math.sqrt(np.mean(np.square(errors))) / _FLOW_ERROR


def cluster_sums(window: Voxels, length: float) -> NDArray[np.float64]:
    """[phase, figure, numerator or denominator] of a 2D window's clusters, which no term of the annealing sees.

    Means over pixels let speckle count for little. The figures are a cluster's area, its elongation and its thinness,
    all as logarithms; the depth of a pixel in its cluster, in correlation lengths; and at each lag the share of a
    phase's pairs that lie in one cluster.
    """
    return np.array([_of_phase(phase, length) for phase in (window, ~window)])


def _of_phase(phase: Voxels, length: float) -> list[tuple[float, float]]:
    if phase.all() or not phase.any():
        return [(0.0, 0.0)] * (4 + len(_LINK_LENGTHS))
    labels = ndimage.label(phase)[0]
    rows, columns = np.nonzero(phase)
    cluster, depths = labels[phase] - 1, ndimage.distance_transform_edt(phase)[phase] - 0.5
    areas = np.bincount(cluster)

    def mean(values: NDArray) -> NDArray[np.float64]:
        return np.bincount(cluster, values) / areas

    # A pixel's own extent adds 1/6.
    gyration = mean(rows**2 + columns**2) - mean(rows) ** 2 - mean(columns) ** 2 + 1 / 6
    shapes = (areas, gyration / areas, areas / mean(depths) ** 2)
    totals = [*(areas @ np.log(each) for each in shapes), depths.sum() / length]
    sums = [(float(total), float(len(cluster))) for total in totals]
    for lag in (max(1, round(each * length)) for each in _LINK_LENGTHS):
        pairs = [(turned[lag:], turned[:-lag]) for turned in (labels, labels.T)]
        linked = sum(np.count_nonzero((one == other) & (one > 0)) for one, other in pairs)
        both = sum(np.count_nonzero((one > 0) & (other > 0)) for one, other in pairs)
        sums.append((float(linked), float(both)))
    return sums


def figures_of(windows: Sequence[Voxels], length: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The figures of all windows together, and their variances by the jackknife."""
    sums = np.array([cluster_sums(window, length).reshape(-1, 2) for window in windows])
    whole, others = sums.sum(axis=0), sums.sum(axis=0) - sums
    without_one = others[..., 0] / np.maximum(others[..., 1], 1)
    return whole[:, 0] / np.maximum(whole[:, 1], 1), (len(windows) - 1) * without_one.var(axis=0)


def cluster_distances(wanted: Sequence[Voxels], trials: Sequence[Sequence[Voxels]], length: float) -> list[float]:
    """For each trial's windows: the root mean square of their figures' differences, in the sample's standard errors."""
    figures, variances = figures_of(wanted, length)
    errors = np.sqrt(variances + _LEAST_ERROR**2)
    return [float(np.sqrt(np.mean(((figures_of(each, length)[0] - figures) / errors) ** 2))) for each in trials]


def flip_once(pores: Voxels, terms: Sequence[str], hold: Hold | None = None) -> None:
    """As little annealing as compiles the kernels that `auto` needs."""
    settings, sample = Settings(shape=pores.shape, moves="flips"), Sample((Volume(pores),))
    stage = replace(stage_of(Level(settings, {term: WEIGHTS[term] for term in terms}, RESHAPE)), hold=hold)
    Annealing(stage, count_targets(sample, [stage], lambda name, max_lag: tally_sample(name, sample, max_lag)), pores)
