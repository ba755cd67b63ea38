"""Which kernels are still to be compiled, found by trying them on a tiny volume. None is compiled here."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from sweep.reconstruction.recipes.code import HeldCode
from sweep.reconstruction.recipes.hold import IDLE
from sweep.reconstruction.recipes.recipe import StagedRecipe, with_settings
from sweep.reconstruction.recipes.schedules import SCHEDULES
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.starts.plain import RandomStart
from sweep.reconstruction.terms.registry import weighted
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume, Voxels

_SIDE = 12
_LOOP_SECONDS, _TERM_SECONDS = 3.0, 0.2
"""To compile one set of terms and moves, and for each unit of the terms' costs, as a dear term has more code.
All seconds here are of the machine in docs/performance.md."""


class _NotCachedError(Exception):
    pass


def compiling_seconds(folders: Iterable[str], stages: Iterable[Stage]) -> float:
    """For one process that needs those folders of kernels, and anneals those stages."""
    loops = {
        (tuple(each.weights), each.settings.moves, each.settings.per_axis, each.phases, bool(each.hold)): each
        for each in stages
    }
    seconds = sum(_FOLDERS[folder][0] for folder in set(folders) if not _is_cached(_FOLDERS[folder][1]))
    new = [each for each in loops.values() if not _is_cached(functools.partial(_anneal, each))]
    return seconds + sum(_LOOP_SECONDS + _TERM_SECONDS * sum(term.step_cost for term in each.terms) for each in new)


def _is_cached(work: Callable[[Voxels], object]) -> bool:
    from numba.core import event

    class Refusal(event.Listener):
        def on_start(self, _: Any) -> None:
            raise _NotCachedError

        def on_end(self, _: Any) -> None:
            pass

    try:
        with event.install_listener("numba:compile", Refusal()):
            work(np.random.default_rng(0).random((_SIDE,) * 3) < 0.6)
    except _NotCachedError:
        return False
    return True


def _anneal(stage: Stage, pores: Voxels) -> None:
    from sweep.measures.counts import tally_sample
    from sweep.reconstruction.annealer.annealing import Annealing
    from sweep.reconstruction.targets.fitting import prepare
    from sweep.reconstruction.terms.own import OwnTerm

    # One loop serves all terms of users, whose functions may need a larger volume.
    terms = weighted(stage.weights) | {OwnTerm(term.name, HeldCode(np.mean, "")): 1.0 for term in stage.own_terms}
    tiny = {"shape": pores.shape, "coarsening": 1, "max_lag": None, "max_steps": 1, "spacings": (1, 2, 4)}
    stage = replace(with_settings(stage, tiny), terms=terms, schedule=SCHEDULES["quench"], frozen=None)
    stage = replace(stage, hold=stage.hold and IDLE)
    rng = np.random.default_rng(0)
    voxels: np.ndarray = rng.integers(len(stage.phases), size=pores.shape, dtype=np.uint8) if stage.phases else pores
    sample, recipe = Sample((Volume(voxels, phases=stage.phases),)), StagedRecipe((stage,), RandomStart())
    Annealing(stage, prepare(sample, [recipe], lambda name, lag: tally_sample(name, sample, lag)), voxels)


def _count(pores: Voxels) -> None:
    from sweep.measures.counts import tally

    tally("two_point", Volume(pores, periodic=True), 2)


def _count_cells(pores: Voxels) -> None:
    from sweep.cells.api import cell_statistics

    cell_statistics(Volume(pores), [4])


def _solve(pores: Voxels) -> None:
    from sweep.transport.all_axes import formation_factors

    formation_factors(pores)


def _draw_grains(pores: Voxels) -> None:
    from sweep.grains.textured.model import GrainModel, Texture

    GrainModel((3.0, 3.0, 3.0), 0.2, Texture()).draw(pores.shape, (range(_SIDE),) * 3, 0)


_FOLDERS: dict[str, tuple[float, Callable[[Voxels], object]]] = {
    "measures": (5.0, _count),
    "cells": (4.0, _count_cells),
    "transport": (14.0, _solve),
    "packing": (5.0, _draw_grains),
}
"""The seconds to compile each, and work that needs it."""
