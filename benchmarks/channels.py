"""`python -m benchmarks.channels`: whether anything in sections predicts how wide a pack's throats should be.

Each granular rock is reconstructed from 24 slices with the usual throats, and with narrower and wider ones. A rule
gives the opening as a straight line in one figure of the sections. It is fitted to the other rocks, and scored on the
rock that was left out, whose flow at that opening is interpolated.
"""

import argparse
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.harness import heading, line
from benchmarks.quality import annealed, fitted, flow_of_rock
from benchmarks.rocks import GRANULAR, ROCKS, sample_of, voxels_of
from sweep.grains.textured.model import Texture
from sweep.measures.scale import scale_of
from sweep.reconstruction.auto.choice import AutoChoice
from sweep.reconstruction.auto.trials import figures_of, pore_flow
from sweep.volumes.volume import Voxels

_RECIPES = ("auto-second", "auto", "auto-third")
_CLUSTER_FIGURES = ("area", "elongation", "thinness", "depth", "near links", "far links")
_SIDE = 128


class Trial(NamedTuple):
    openings: np.ndarray
    errors: np.ndarray
    """[opening, conductivity or permeability]: the logarithm of the seeds' mean over the rock's."""
    predictors: dict[str, float]

    def errors_at(self, opening: float) -> np.ndarray:
        return np.array([np.interp(opening, self.openings, column) for column in self.errors.T])


def _windows(voxels: Voxels, side: int) -> list[Voxels]:
    return [image.read()[0, :side, :side] for image in sample_of(voxels, "slices").images]


def trial_of(name: str, seeds: int) -> Trial:
    rock = voxels_of(name)
    sample, wanted = sample_of(rock, "slices"), flow_of_rock(rock)
    recipes, targets = fitted(sample, _RECIPES, _SIDE)
    volumes = [[annealed(recipe, targets, seed) for seed in range(seeds)] for recipe in recipes]
    flows = np.array([[pore_flow(voxels) for voxels in row] for row in volumes]).mean(axis=1)
    errors = np.log(flows / wanted)

    choice, scale = AutoChoice.of(targets.fitted(recipes[0].fit, 3)), scale_of(sample)
    side = min(_SIDE, *rock.shape)
    own = figures_of([window for voxels in volumes[1] for window in _windows(voxels, side)], scale.length)[0]
    unlike = figures_of(_windows(rock, side), scale.length)[0] - own
    predictors = {"porosity": choice.porosity, "misfit": choice.misfit, "chord": choice.shortest_chord / choice.radius}
    predictors |= {key: value for key, value in Texture(*choice.texture)._asdict().items() if key != "channels"}
    predictors |= zip(
        [f"{phase} {each}" for phase in ("pore", "solid") for each in _CLUSTER_FIGURES], unlike, strict=True
    )
    channels = np.array([choice.candidate(rank).texture[-1] for rank in (1, 0, 2)])
    return Trial(channels - channels[1], errors, predictors)


def opening_for(trial: Trial, others: list[Trial], predictor: str | None) -> float:
    """By least squares on the others' errors, each taken as linear in the opening. Without a predictor, a constant."""
    slopes, errors = np.array([np.polyfit(each.openings, each.errors.mean(axis=1), 1) for each in others]).T
    rows = np.array([[1, each.predictors[predictor]] if predictor else [1] for each in (trial, *others)])
    return float(rows[0] @ np.linalg.lstsq(rows[1:] * slopes[:, None], -errors)[0])


def left_out_errors(trials: list[Trial], predictor: str | None) -> np.ndarray:
    """[rock, conductivity or permeability], relative."""
    rests = [[other for other in trials if other is not trial] for trial in trials]
    errors = [trial.errors_at(opening_for(trial, rest, predictor)) for trial, rest in zip(trials, rests, strict=True)]
    return np.abs(np.expm1(errors))


def with_predictor_chosen(trials: list[Trial]) -> np.ndarray:
    """The same where the predictor too is chosen without the rock."""
    errors = []
    for trial in trials:
        rest = [other for other in trials if other is not trial]
        best = min(trial.predictors, key=lambda name: left_out_errors(rest, name).mean())
        errors.append(trial.errors_at(opening_for(trial, rest, best)))
    return np.abs(np.expm1(errors))


def throats_table(rocks: Sequence[str] = GRANULAR, seeds: int = 3) -> Iterator[str]:
    trials = [trial_of(name, seeds) for name in rocks]
    yield heading("Permeability over the usual throats'", "Least", "Most")
    for place, words in ((0, "With narrower throats"), (2, "With wider throats")):
        changes = [np.exp(trial.errors[place, 1] - trial.errors[1, 1]) for trial in trials]
        yield line(words, f"{min(changes):.2f}", f"{max(changes):.2f}")
    by_predictor = {name: left_out_errors(trials, name) for name in trials[0].predictors}
    best = min(by_predictor, key=lambda name: by_predictor[name].mean())
    scores = {
        "One constant, fitted to the other rocks": left_out_errors(trials, None),
        f"The best of {len(by_predictor)} figures of the sections, chosen on the other rocks": with_predictor_chosen(
            trials
        ),
        f"The figure that is best in hindsight ({best})": by_predictor[best],
    }
    yield "\n" + heading("The throats follow", "Mean error of the conductivity", "Of the permeability", "Worst")
    for rule, errors in scores.items():
        yield line(rule, *(f"{each:.0%}" for each in (*errors.mean(axis=0), errors.max())))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.channels", description=__doc__)
    parser.add_argument("--rocks", nargs="+", choices=ROCKS, default=GRANULAR)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    print(*throats_table(arguments.rocks, arguments.seeds), sep="\n")


if __name__ == "__main__":
    main()
