"""The recipe `auto`: its stages follow from a fit to the sample. Planning imports this, so it must load no kernels."""

import dataclasses
import math

from sweep.reconstruction.auto import levels, trust
from sweep.reconstruction.auto.choice import Choice
from sweep.reconstruction.auto.fitted_grains import draw_grains
from sweep.reconstruction.stage import Stage
from sweep.reconstruction.start import Box, Fit, Fitted, LocalStart, Shape, Start
from sweep.reconstruction.targets import Counter
from sweep.samples.sample import Sample
from sweep.volumes.volume import Voxels

VERSION = 1
"""Raise this by hand whenever the same sample would give another fit, or the same fit other volumes."""
TERMS = tuple(levels.WEIGHTS)
"""Those that a stage may have, whose weights can be swept."""

_SMALLEST_IMAGE = 4
_FIT_BYTES = 750 * 2**20
_COST_PER_VOXEL = 25


def _fit(sample: Sample, dimensions: int, tally: Counter) -> Fitted:
    from sweep.reconstruction.auto.choosing import choose

    return dataclasses.asdict(choose(sample, dimensions, tally))


FIT = Fit("auto", VERSION, _fit)


class FittedGrains(LocalStart):
    name = "fitted_grains"
    fit = FIT

    def draw_box(self, fitted: Fitted, shape: Shape, box: Box, seed: int, coarsening: int) -> Voxels:
        return draw_grains(Choice.of(fitted), shape, box, seed, coarsening)


STARTS: tuple[Start, ...] = (FittedGrains(),)


def stages(fitted: Fitted, shape: Shape) -> list[Stage]:
    """The first names the start. Their seeds are set by the caller."""
    return levels.stages(Choice.of(fitted), shape)


def describe(fitted: Fitted, shape: Shape) -> str:
    return levels.describe(Choice.of(fitted), shape)


def cautions(fitted: Fitted, shape: Shape) -> list[str]:
    return list(trust.cautions(Choice.of(fitted), shape))


def porosity_error(fitted: Fitted) -> float:
    """The standard error of the sample's porosity; NaN if it is not known."""
    return Choice.of(fitted).porosity_error


def faults(sample: Sample, shape: Shape) -> list[str]:
    """Why no choice could work. This runs while a study is planned, so it must be quick."""
    if (reach := levels.reach_of(sample)) >= _SMALLEST_IMAGE:
        return []
    what = f"the sample's side is {reach}" if sample.images else f"the table ends at lag {reach - 1}"
    return [f"auto needs at least {_SMALLEST_IMAGE} pixels along every axis, but {what}"]


def cost(shape: Shape) -> float:
    """Rough, in the unit of `Stage.cost`."""
    return _COST_PER_VOXEL * math.prod(shape)


def memory_bytes(shape: Shape) -> int:
    """About what a worker process needs, for the fit and for any stage."""
    return max(_FIT_BYTES, levels.costliest_stage(shape).memory_bytes())
