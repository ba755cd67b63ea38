"""Sets up each energy term's kernel from the starting volume and the targets."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.annealing.diagonals import diagonal_term
from kernels.annealing.distance_map import LARGEST_RADIUS, map_distances
from kernels.annealing.lattice import PORE, SOLID, Lattice
from kernels.annealing.ledger import Goal
from kernels.annealing.lineal_path import lineal_path_term
from kernels.annealing.patterns import PATTERNS, block_term
from kernels.annealing.pore_size import pore_size_term
from kernels.annealing.two_point import two_point_term
from sweep.measures.counts import DIAGONAL_STEPS, tally
from sweep.measures.pattern_tables import euler_eighths, symmetry_classes
from sweep.reconstruction.faces import cut_open
from sweep.reconstruction.stage import Stage
from sweep.reconstruction.targets import Targets
from sweep.volumes.volume import Volume, Voxels

_SMALLEST_DISTANCE_CAP = 32


@dataclass(frozen=True)
class Ground:
    """What a term is built on."""

    recipe: Stage
    targets: Targets
    voxels: Voxels
    lattice: Lattice

    @cached_property
    def volume(self) -> Volume:
        return cut_open(self.voxels, self.lattice)


def _along_lines(ground: Ground, name: str, weight: float, build: Callable[[Goal, Sequence[int]], Any]) -> list[Any]:
    """One kernel for all directions pooled or, with `per_axis`, one for each, sharing the weight."""
    max_lag = ground.recipe.max_lag
    counts = tally(name, ground.volume, max_lag)
    directions = [int(direction) for direction in np.flatnonzero(counts.trials[:, 0])]
    per_axis = ground.recipe.settings.per_axis
    groups = [[direction] for direction in directions] if per_axis else [directions]
    kernels = []
    for group in groups:
        wanted = ground.targets.along_lines(name, max_lag, group[0] if per_axis else None)
        goal = Goal(counts.hits[group].sum(axis=0), counts.trials[group].sum(axis=0), wanted, weight / len(groups))
        kernels.append(build(goal, group))
    return kernels


def _flags(axes: Sequence[int]) -> tuple[bool, bool, bool]:
    return 0 in axes, 1 in axes, 2 in axes


def two_point(ground: Ground, weight: float) -> list[Any]:
    return _along_lines(ground, "two_point", weight, lambda goal, axes: two_point_term(goal, _flags(axes)))


def lineal_path(ground: Ground, weight: float) -> list[Any]:
    return _along_lines(ground, "lineal_path", weight, lambda goal, axes: lineal_path_term(goal, _flags(axes), PORE))


def solid_lineal_path(ground: Ground, weight: float) -> list[Any]:
    return _along_lines(
        ground, "solid_lineal_path", weight, lambda goal, axes: lineal_path_term(goal, _flags(axes), SOLID)
    )


def diagonal(ground: Ground, weight: float) -> list[Any]:
    def build(goal: Goal, directions: Sequence[int]) -> Any:
        return diagonal_term(goal, ground.lattice, [DIAGONAL_STEPS[direction] for direction in directions])

    return _along_lines(ground, "two_point_diagonal", weight, build)


def _block_sums(ground: Ground, weight: float, scores: NDArray[np.int64], unit: int) -> list[Any]:
    """`scores[pattern, entry] / unit` is what one block adds to an entry."""
    counts = tally("patterns", ground.volume, 0).hits @ scores
    wanted = np.array([math.fsum(ground.targets.arrays["patterns"] * entry) for entry in scores.T]) / unit
    return [block_term(Goal(counts, np.array(unit * ground.recipe.voxels), wanted, weight), ground.lattice, scores)]


def euler(ground: Ground, weight: float) -> list[Any]:
    return _block_sums(ground, weight, euler_eighths(ground.recipe.dimensions)[:, None], 8)


def patterns(ground: Ground, weight: float) -> list[Any]:
    classes = np.arange(PATTERNS) if ground.recipe.settings.per_axis else symmetry_classes()
    return _block_sums(ground, weight, np.eye(classes.max() + 1, dtype=np.int64)[classes], 1)


def pore_size(ground: Ground, weight: float) -> list[Any]:
    fractions = ground.targets.arrays["pore_size"]
    widest = math.sqrt(np.flatnonzero(fractions).max())
    radius = min(max(_SMALLEST_DISTANCE_CAP, math.ceil(1.5 * widest)), LARGEST_RADIUS)
    distances, counts = map_distances(ground.voxels, radius)
    wanted = np.bincount(np.minimum(np.arange(len(fractions)), radius**2), fractions, minlength=len(counts))
    trials = np.where(np.arange(len(counts)) > 0, counts.sum(), 0)
    return [pore_size_term(Goal(counts, trials, wanted, weight), distances)]
