"""The cost of a move: against the baselines, against the volume's size, and against the analysis that follows."""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import sweep
from benchmarks.baselines import baseline_seconds_per_step, flip
from benchmarks.harness import Row, cpu_seconds, least_in_turns, rock
from sweep.measures.counts import tally_sample
from sweep.reconstruction.annealer.annealing import Annealing
from sweep.reconstruction.annealer.refinement import refine
from sweep.reconstruction.recipes.schedules import Sweeps
from sweep.reconstruction.recipes.settings import Settings
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.targets.fractions import Targets, count_targets
from sweep.reconstruction.terms.registry import weighted
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume

_TARGETS = {"S": "60", "LS": "30", "PS": "12"}
_ROUNDS = 3


def run(folder: Path, quick: bool) -> Iterator[Row]:
    side, rounds = (16, 1) if quick else (128, _ROUNDS)
    sample, volumes = rock("berea", quick, subsample=2), {}

    def seconds_per_step(measures: str) -> float:
        volumes[measures] = volume = sweep.reconstruct(sample, (side,) * 3, measures=measures)
        return volume.anneal_seconds / volume.steps

    def analyse() -> None:
        sweep.measure(volumes["LS"])
        sweep.local_porosity(volumes["LS"], [4, 8] if quick else range(10, 61, 10))

    timers = [functools.partial(seconds_per_step, measures) for measures in _TARGETS]
    plain, *steps = least_in_turns([functools.partial(baseline_seconds_per_step, quick), *timers], rounds)
    for (measures, target), step in zip(_TARGETS.items(), steps, strict=True):
        yield Row(f"A step of {measures}", step * 1e9, "ns")
        yield Row("Its speed over the textbook's", plain / step, "times", target)
        yield Row("Its whole run", step * volumes[measures].steps, "s")
    yield Row("All analysis of one volume", cpu_seconds(analyse, rounds), "s", "at most a run of LS")
    yield from _flips(sample, side, rounds)
    yield from _larger_volumes(sample, side, rounds)


def sharpening(rock_voxels: np.ndarray, side: int) -> tuple[Stage, Targets, np.ndarray]:
    """Of a corner of the rock that was thinned and refined, with plane patterns at three spacings."""
    sample, start = Sample((Volume(rock_voxels),)), refine(rock_voxels[:side:2, :side:2, :side:2], (side,) * 3, 0)
    stage = Stage(Settings(shape=start.shape, moves="flips"), weighted({"plane_patterns": 1}), Sweeps(sweeps=2), 0)
    return stage, count_targets(sample, [stage], lambda name, max_lag: tally_sample(name, sample, max_lag)), start


def _flips(sample: np.ndarray, side: int, rounds: int) -> Iterator[Row]:
    work = sharpening(sample, side)

    def seconds_per_flip() -> float:
        annealing = Annealing(*work)
        return cpu_seconds(annealing.finish) / annealing.moves_tried

    own, plain = least_in_turns([seconds_per_flip, lambda: flip(*work)[0]], rounds)
    yield Row("A flip with plane patterns", own * 1e9, "ns")
    yield Row("Its speed over the textbook's", plain / own, "times", "10")


def _larger_volumes(sample: np.ndarray, side: int, rounds: int) -> Iterator[Row]:
    """Copies of a half-annealed volume, side by side, so that every size is at the same stage."""
    halfway = sweep.reconstruct(sample, (side,) * 3, recipe="LS", max_steps=5 * side**3).values

    def time_tiled(measures: str, copies: int) -> float:
        start = np.tile(halfway, [copies] * 3)
        volume = sweep.reconstruct(sample, start=start, measures=measures, schedule="quench", max_steps=2 * side**3)
        return volume.anneal_seconds / volume.steps

    for measures in ("S", "LS"):
        timers = [functools.partial(time_tiled, measures, copies) for copies in (1, 2, 4)]
        own, twice, four_times = least_in_turns(timers, rounds)
        yield Row(f"A step of {measures} at twice the side", twice / own, "times", "at most 1.5")
        yield Row("At four times the side", four_times / own, "times", "at most 2.5")
