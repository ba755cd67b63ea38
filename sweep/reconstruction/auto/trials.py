"""Small, coarse reconstructions from each candidate, and how far each is from the sample in what was not annealed."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from sweep.measures.thinning import thinned
from sweep.reconstruction.annealer.annealing import Annealing
from sweep.reconstruction.annealer.refinement import refine
from sweep.reconstruction.auto import cluster_shapes
from sweep.reconstruction.auto.choice import AutoChoice
from sweep.reconstruction.auto.levels import trial_levels
from sweep.reconstruction.auto.stages import draw_model, stage_of
from sweep.reconstruction.recipes.start import Counter
from sweep.reconstruction.starts.plain import RandomStart
from sweep.reconstruction.targets.fractions import count_targets
from sweep.samples.keys.spec import ORIENTATIONS
from sweep.samples.sample import Sample
from sweep.threads import side_by_side
from sweep.tiling.mapping import at_once
from sweep.transport.memory import memory_of
from sweep.transport.options import SIDES, WALLS
from sweep.transport.solvers import formation_factor, transport
from sweep.volumes.volume import Voxels

Solved = TypeVar("Solved")

FIRST_TRIAL_SEED = 2**40
"""Trials have seeds of their own, so that no run repeats one."""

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


def _along_axes(solve: Callable[..., Solved], voxels: Voxels) -> list[Solved]:
    """Between the walls and sides with which the result will be measured."""
    # The scan's flow may be solved beside a trial's.
    most = at_once(2 * memory_of("permeability", WALLS, SIDES)(voxels.size, float(voxels.mean())))
    return side_by_side(lambda axis: solve(voxels, axis, _ACCURACY, sides=SIDES, walls=WALLS), range(3), most)


def _conductivity(voxels: Voxels) -> float:
    return float(np.mean([1 / factor for factor in _along_axes(formation_factor, voxels)]))


def pore_flow(voxels: Voxels) -> tuple[float, float]:
    """The conductivity and the permeability, each averaged over the axes."""
    return _conductivity(voxels), float(np.mean([each.permeability for each in _along_axes(transport, voxels)]))


class Trials:
    """Of the candidates for one sample, of which `choice` is any."""

    def __init__(self, choice: AutoChoice, sample: Sample, tally: Counter) -> None:
        self._choice, self._sample, self._tally = choice, sample, tally
        self._coarsening = max(1, math.floor(choice.shortest_chord / _CHORD))
        self._window = min(_SIDE, choice.field_of_view // self._coarsening)
        self._volumes: dict[str, Voxels] = {}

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
        z, y, x = map(range, stages[0].shape)
        if candidate.start == "noise":
            voxels = RandomStart().draw(stages[0], {"porosity": candidate.porosity})
        else:
            voxels = draw_model(candidate, stages[0], (z, y, x), FIRST_TRIAL_SEED)
        for stage in stages:
            voxels = voxels if voxels.shape == stage.shape else refine(voxels, stage.shape, stage.seed)
            voxels = Annealing(stage, targets, voxels).finish().read()
        return voxels

    def distances(self, candidates: Sequence[AutoChoice], length: float) -> list[float]:
        """In standard errors: of the clusters in sections, or of the transport in both phases of a scan."""
        volumes = [self.volume(candidate) for candidate in candidates]
        if self._choice.source == "scan":
            scan = thinned(self._sample.images[0], self._coarsening)[0].central_block(_LARGEST_REFERENCE).read()
            wanted = _transport(scan)
            return [_flow_distance(_transport(voxels), wanted) for voxels in volumes]
        places = list(self._places())
        places = places[:: math.ceil(len(places) / _MOST_WINDOWS)]
        windows = [self._sample.images[index].read((slice(0, 1), rows, columns))[0] for index, rows, columns in places]
        planes = self._sample.orientations if self._choice.per_axis else ()
        axes = sorted(ORIENTATIONS.index(planes[index]) for index, _, _ in places) if planes else [0, 1, 2]
        return cluster_shapes.distances(
            windows, [self._cuts(each, axes) for each in volumes], length / self._coarsening
        )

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


def _transport(voxels: Voxels) -> list[float]:
    return [*pore_flow(voxels), _conductivity(~voxels)]


def _flow_distance(found: Sequence[float], wanted: Sequence[float]) -> float:
    errors = [
        math.log(min(max(pair) / max(min(pair), np.finfo(float).eps), _WORST_RATIO)) if any(pair) else 0.0
        for pair in zip(found, wanted, strict=True)
    ]
    return math.sqrt(np.mean(np.square(errors))) / _FLOW_ERROR
