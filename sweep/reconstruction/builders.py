"""Sets up each energy term: what it counts, what it aims at, and the kernel that keeps the count."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.annealing.diagonals import diagonal_term
from kernels.annealing.distance_map import LARGEST_RADIUS
from kernels.annealing.lattice import PORE, SOLID
from kernels.annealing.lineal_path import lineal_path_term
from kernels.annealing.misfit import Statistic
from kernels.annealing.patterns import PATTERNS, cube_term
from kernels.annealing.plane_patterns import plane_patterns_term
from kernels.annealing.pore_size import pore_size_term
from kernels.annealing.two_point import two_point_term
from sweep.measures.counts import AXIS_STEPS, DIAGONAL_STEPS
from sweep.measures.pattern_tables import euler_eighths, symmetry_classes
from sweep.measures.plane_patterns import plane_classes
from sweep.reconstruction.stage import Stage
from sweep.reconstruction.subject import Subject
from sweep.reconstruction.targets import Targets
from sweep.reconstruction.terms import TERMS

_SMALLEST_DISTANCE_CAP = 32
"""In voxels. Distances beyond the cap share one entry."""
_RARE = 1e-5
"""Added to the wanted frequency of a plane pattern before it divides the squared error, as it may be zero."""
_WINDOW_PIXELS = 9
"""A flip changes this many windows of a plane. Dividing by it gives the energy for one."""


class Part(NamedTuple):
    """What one kernel holds: a whole term or, with `per_axis`, one direction of it."""

    wanted: NDArray
    weight: float | NDArray[np.float64]
    counter: Callable[[Subject], tuple[NDArray, NDArray]]
    """Gives the counts and their trials."""
    kernel: Callable[[Statistic, Subject], Any]

    def statistic(self, subject: Subject) -> Statistic:
        return Statistic(*self.counter(subject), self.wanted, self.weight)


def parts_of(stage: Stage, targets: Targets) -> dict[str, list[Part]]:
    """By term, in the order of evaluation."""
    return {name: globals()[TERMS[name].builder](stage, targets, weight) for name, weight in stage.terms.items()}


def _along_lines(stage: Stage, targets: Targets, name: str, weight: float, kernel: Callable[..., Any]) -> list[Part]:
    """All directions pooled or, with `per_axis`, a part for each that the sample shows, sharing the weight."""
    steps = DIAGONAL_STEPS if name == "two_point_diagonal" else AXIS_STEPS
    directions = [index for index, (dz, _, _) in enumerate(steps) if stage.dimensions == 3 or not dz]

    def count(subject: Subject, group: list[int]) -> tuple[NDArray, NDArray]:
        tally = subject.along_lines(name)
        trials = tally.trials[group].sum(axis=0)
        if stage.moves.flips and "two_point" in name:
            # Lag 0 is the porosity, which has its own penalty.
            trials[0] = 0
        return tally.hits[group].sum(axis=0), trials

    if stage.settings.per_axis:
        curves = [([direction], targets.curve(name, stage, direction)) for direction in directions]
        curves = [(group, wanted) for group, wanted in curves if not np.isnan(wanted[0])]
    else:
        curves = [(directions, targets.curve(name, stage))]
    return [
        Part(wanted, weight / len(curves), functools.partial(count, group=group), functools.partial(kernel, group))
        for group, wanted in curves
    ]


def _flags(axes: Sequence[int]) -> tuple[bool, bool, bool]:
    return 0 in axes, 1 in axes, 2 in axes


def two_point(stage: Stage, targets: Targets, weight: float) -> list[Part]:
    def kernel(axes: list[int], statistic: Statistic, subject: Subject) -> Any:
        return two_point_term(statistic, _flags(axes))

    return _along_lines(stage, targets, "two_point", weight, kernel)


def _path_kernel(phase: np.uint64, axes: list[int], statistic: Statistic, subject: Subject) -> Any:
    return lineal_path_term(statistic, _flags(axes), phase)


def lineal_path(stage: Stage, targets: Targets, weight: float) -> list[Part]:
    return _along_lines(stage, targets, "lineal_path", weight, functools.partial(_path_kernel, PORE))


def solid_lineal_path(stage: Stage, targets: Targets, weight: float) -> list[Part]:
    return _along_lines(stage, targets, "solid_lineal_path", weight, functools.partial(_path_kernel, SOLID))


def diagonal(stage: Stage, targets: Targets, weight: float) -> list[Part]:
    def kernel(directions: list[int], statistic: Statistic, subject: Subject) -> Any:
        return diagonal_term(statistic, subject.lattice, [DIAGONAL_STEPS[direction] for direction in directions])

    return _along_lines(stage, targets, "two_point_diagonal", weight, kernel)


def _cube_sums(stage: Stage, targets: Targets, weight: float, scores: NDArray[np.int64], unit: int) -> list[Part]:
    """`scores[pattern, entry] / unit` is what one cube adds to an entry."""

    def count(subject: Subject) -> tuple[NDArray, NDArray]:
        return subject.cubes @ scores, np.array(unit * subject.core_voxels)

    wanted = np.array([math.fsum(targets.histogram("patterns", stage) * entry) for entry in scores.T]) / unit
    return [Part(wanted, weight, count, lambda statistic, subject: cube_term(statistic, subject.lattice, scores))]


def euler(stage: Stage, targets: Targets, weight: float) -> list[Part]:
    return _cube_sums(stage, targets, weight, euler_eighths(stage.dimensions)[:, None], 8)


def patterns(stage: Stage, targets: Targets, weight: float) -> list[Part]:
    classes = np.arange(PATTERNS) if stage.settings.per_axis else symmetry_classes()
    return _cube_sums(stage, targets, weight, np.eye(classes.max() + 1, dtype=np.int64)[classes], 1)


def pore_size(stage: Stage, targets: Targets, weight: float) -> list[Part]:
    fractions = targets.histogram("pore_size", stage)
    widest = math.sqrt(np.flatnonzero(fractions).max(initial=0))
    # Half as wide again as the sample's widest pore, so that a wider one is still told apart.
    radius = min(max(_SMALLEST_DISTANCE_CAP, math.ceil(1.5 * widest)), LARGEST_RADIUS)
    wanted = np.bincount(np.minimum(np.arange(len(fractions)), radius**2), fractions, minlength=radius**2 + 1)

    def count(subject: Subject) -> tuple[NDArray, NDArray]:
        counts = subject.distances(radius)[1]
        pores = targets.pores_in(stage) if stage.moves.flips else counts.sum()
        return counts, np.where(np.arange(len(counts)) > 0, pores, 0)

    def kernel(statistic: Statistic, subject: Subject) -> Any:
        return pore_size_term(statistic, subject.distances(radius)[0])

    return [Part(wanted, weight, count, kernel)]


def plane_patterns(stage: Stage, targets: Targets, weight: float) -> list[Part]:
    """A table of frequencies for each spacing and, with `per_axis`, each orientation that the sample shows."""
    per_axis, planes = stage.settings.per_axis, [0, 1, 2] if stage.dimensions == 3 else [0]
    classes = plane_classes(per_axis)
    tables, frequencies = [], []
    for spacing in stage.spacings:
        for group in [[across] for across in planes] if per_axis else [planes]:
            found = targets.plane_patterns(spacing, stage, group[0] if per_axis else None)
            if not np.isnan(found[0]):
                tables.append((spacing, group))
                frequencies.append(np.bincount(classes, found))
    wanted = np.concatenate(frequencies)

    def count(subject: Subject) -> tuple[NDArray, NDArray]:
        counts = [np.bincount(classes, subject.plane_patterns(spacing)[group].sum(axis=0)) for spacing, group in tables]
        return np.concatenate(counts), counts[0].sum()

    def kernel(statistic: Statistic, subject: Subject) -> Any:
        return plane_patterns_term(statistic, *subject.near_core(2 * max(stage.spacings)), classes, tables)

    return [Part(wanted, weight / (_WINDOW_PIXELS * len(tables) * (wanted + _RARE)), count, kernel)]
