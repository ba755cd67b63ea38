"""The cost of a move: against the baselines, against the volume's size, and against the analysis that follows."""

import functools
from typing import Any

import numpy as np

import sweep
from benchmarks.baseline import baseline_seconds_per_step
from benchmarks.flip_baseline import baseline_seconds_per_flip
from benchmarks.harness import Row, cpu_seconds, least_in_turns, rock
from sweep.measures.counts import tally_sample
from sweep.reconstruction.annealer.annealing import Annealing
from sweep.reconstruction.annealer.refinement import refine
from sweep.reconstruction.recipes.schedules import Sweeps
from sweep.reconstruction.recipes.settings import Settings
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.targets.fractions import count_targets
from sweep.reconstruction.terms.registry import weighted
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume

_TARGETS = {"S": 60, "LS": 30, "PS": 12}
_REPEATS = 3


def _seconds_per_step(volume: Any) -> float:
    return volume.anneal_seconds / volume.steps


def run(quick: bool) -> list[Row]:
    sample, side = rock("berea", quick, subsample=2), 16 if quick else 128
    rows, volumes, seconds = [], {}, {}
    for measures, target in _TARGETS.items():
        baseline = baseline_seconds_per_step(quick)
        # The best of a few equal runs, since a shared machine only ever adds time.
        runs = [sweep.reconstruct(sample, (side,) * 3, measures=measures) for _ in range(_REPEATS)]
        volumes[measures] = min(runs, key=_seconds_per_step)
        step = _seconds_per_step(volumes[measures])
        baseline = min(baseline, baseline_seconds_per_step(quick))
        seconds[measures] = step * volumes[measures].steps
        measured = (
            f"{baseline / step:.1f}× ({step * 1e9:.0f} ns against {baseline * 1e9:,.0f}; {seconds[measures]:.1f} s)"
        )
        rows.append(Row(f"{measures}, steps per second over a whole run on Berea", measured, f"{target}×"))

    def analyse() -> None:
        sweep.measure(volumes["LS"])
        sweep.local_porosity(volumes["LS"], [4, 8] if quick else range(10, 61, 10))

    analysis = cpu_seconds(analyse, _REPEATS)
    ratio = f"{analysis / seconds['LS']:.2f}× ({analysis:.1f} s)"
    rows.append(Row("All analysis of one reconstruction, against its LS annealing", ratio, "at most 1×"))
    return [*rows, _flips(sample, side, quick), *_larger_volumes(sample, side, quick)]


def _flips(rock_voxels: np.ndarray, side: int, quick: bool) -> Row:
    """Both sharpen a corner of the rock that was thinned and refined, with plane patterns at three spacings."""
    sample, start = Sample((Volume(rock_voxels),)), refine(rock_voxels[:side:2, :side:2, :side:2], (side,) * 3, 0)
    stage = Stage(Settings(shape=start.shape, moves="flips"), weighted({"plane_patterns": 1}), Sweeps(sweeps=2), 0)
    targets = count_targets(sample, [stage], lambda name, max_lag: tally_sample(name, sample, max_lag))

    def seconds_per_flip() -> float:
        annealing = Annealing(stage, targets, start)
        return cpu_seconds(annealing.finish) / annealing.moves_tried

    timers = [seconds_per_flip, functools.partial(baseline_seconds_per_flip, stage, targets, start)]
    own, plain = least_in_turns(timers, _REPEATS)
    measured = f"{plain / own:.1f}× ({own * 1e9:.0f} ns against {plain * 1e9:,.0f})"
    return Row("Flips per second with plane patterns, against writing and undoing each", measured, "10×")


def _larger_volumes(sample: np.ndarray, side: int, quick: bool) -> list[Row]:
    """Copies of a half-annealed volume, side by side, so that every size is at the same stage."""
    halfway = sweep.reconstruct(sample, (side,) * 3, recipe="LS", max_steps=5 * side**3).values
    steps = 1000 if quick else 2 * side**3

    def time_tiled(measures: str, copies: int) -> float:
        start = np.tile(halfway, [copies] * 3)
        volume = sweep.reconstruct(sample, start=start, measures=measures, schedule="quench", max_steps=steps)
        return _seconds_per_step(volume)

    rows = []
    for measures in ("S", "LS"):
        timers = [functools.partial(time_tiled, measures, copies) for copies in (1, 2, 4)]
        own, *larger = least_in_turns(timers, _REPEATS)
        work = f"{measures}, a step at {2 * side}³ and {4 * side}³ against {side}³"
        rows.append(Row(work, " and ".join(f"{step / own:.2f}×" for step in larger), "at most 1.5× and 2.5×"))
    return rows
