"""What `auto`'s other throats do to the flow, and how well one constant sets them for a new rock."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.harness import heading, line
from benchmarks.quality import annealed, fitted, flow_of_rock
from benchmarks.rocks import GRANULAR, sample_of, voxels_of
from sweep.reconstruction.auto.choice import AutoChoice
from sweep.reconstruction.auto.trials import pore_flow

_RECIPES = ("auto-second", "auto", "auto-third")
"""Narrower, usual and wider."""
_SIDE, _SEEDS = 128, 3


class Trial(NamedTuple):
    openings: np.ndarray
    errors: np.ndarray
    """[opening, conductivity or permeability]: the logarithm of the seeds' mean over the rock's."""


def _trial_of(name: str) -> Trial:
    rock = voxels_of(name)
    recipes, targets = fitted(sample_of(rock, "slices"), _RECIPES, _SIDE)
    flows = [[pore_flow(annealed(recipe, targets, seed)) for seed in range(_SEEDS)] for recipe in recipes]
    choice = AutoChoice.of(targets.fitted(recipes[0].fit, 3))
    channels = np.array([choice.candidate(rank).texture[-1] for rank in (1, 0, 2)])
    return Trial(channels - channels[1], np.log(np.mean(flows, axis=1) / flow_of_rock(rock)))


def _left_out_errors(trial: Trial, others: list[Trial]) -> np.ndarray:
    """At the opening that suits the others by least squares, their errors being taken as linear in it."""
    slopes, errors = np.array([np.polyfit(each.openings, each.errors.mean(axis=1), 1) for each in others]).T
    opening = -(slopes @ errors) / (slopes @ slopes)
    return np.abs(np.expm1([np.interp(opening, trial.openings, column) for column in trial.errors.T]))


def throats_table() -> Iterator[str]:
    trials = [_trial_of(name) for name in GRANULAR]
    yield heading("Permeability over the usual throats'", "Least", "Most")
    for place, words in ((0, "With narrower throats"), (2, "With wider throats")):
        changes = [np.exp(trial.errors[place, 1] - trial.errors[1, 1]) for trial in trials]
        yield line(words, f"{min(changes):.2f}", f"{max(changes):.2f}")
    errors = np.array([_left_out_errors(trial, [each for each in trials if each is not trial]) for trial in trials])
    yield "\n" + heading("Throats", "Mean error of the conductivity", "Of the permeability", "Worst")
    yield line("One constant", *(f"{each:.0%}" for each in (*errors.mean(axis=0), errors.max())))
