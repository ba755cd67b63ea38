"""The cost of a step: against the baseline, against the volume's size, and against the analysis that follows."""

import functools
from typing import Any

import numpy as np

import sweep
from benchmarks.baseline import baseline_seconds_per_step
from benchmarks.harness import Row, cpu_seconds, least_in_turns, rock

_TARGETS = {"S": 60, "LS": 30, "PS": 10}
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
    return rows + _larger_volumes(sample, side, quick)


def _larger_volumes(sample: np.ndarray, side: int, quick: bool) -> list[Row]:
    """Copies of a half-annealed volume, side by side, so that every size is at the same stage."""
    halfway = sweep.reconstruct(sample, (side,) * 3, max_steps=5 * side**3).values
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
