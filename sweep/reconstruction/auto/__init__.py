"""The recipe `auto`: its stages follow from a fit to the sample. Planning imports this, so it must load no kernels."""

import math

import numpy as np

from sweep.reconstruction.schedules import SCHEDULES
from sweep.reconstruction.settings import Settings
from sweep.reconstruction.stage import Stage
from sweep.reconstruction.start import Fit, Fitted, Shape, Start
from sweep.reconstruction.targets import Counter
from sweep.reconstruction.terms import MEASURE_SETS
from sweep.samples.sample import Sample

VERSION = 1
"""Raise this by hand whenever the same sample would give another fit, or the same fit other stages."""
TERMS = tuple(MEASURE_SETS["connected"])
"""Those that a stage may have, whose weights can be swept."""
STARTS: tuple[Start, ...] = ()
"""Starts of this package, which users can name too."""

_LONGEST_LAG = 63
_COST_PER_VOXEL = 50
_PROCESS_BYTES, _BYTES_PER_VOXEL = 400 * 2**20, 11

Choice = Fitted


def fit(sample: Sample, dimensions: int, tally: Counter) -> Choice:
    if not sample.images:
        reach = min(map(len, sample.tables.values()))
        return {"terms": list(sample.tables), "reach": reach}
    is_alike = all(image.is_2d == (dimensions == 2) for image in sample.images)
    reach = min(side for image in sample.images for side in image.shape if side > 1)
    return {"terms": list(MEASURE_SETS["connected" if is_alike else "LS"]), "reach": reach}


FIT = Fit("auto", VERSION, fit)


def stages(choice: Choice, shape: Shape) -> list[Stage]:
    """The first names the start. Their seeds are set by the caller."""
    max_lag = min(_LONGEST_LAG, min(side for side in shape if side > 1) // 2 - 1, choice["reach"] - 1)
    settings = Settings(shape=shape, max_lag=max_lag, start="grains", moves="interface")
    weights = {term: MEASURE_SETS["connected"][term] for term in choice["terms"]}
    return [Stage(settings, weights, SCHEDULES["quench"], 0)]


def describe(choice: Choice) -> str:
    return f"a grain pack, quenched to match {', '.join(choice['terms'])}"


def cautions(choice: Choice, shape: Shape) -> list[str]:
    """Why the result deserves less trust."""
    return []


def porosity_error(choice: Choice) -> float:
    """The standard error of the sample's porosity; NaN if it is not known."""
    return np.nan


def faults(sample: Sample, shape: Shape) -> list[str]:
    """Why no choice could work. This runs while a study is planned, so it must be quick."""
    return [] if sample.images or "two_point" in sample.tables else ["auto needs an image, or a table of two_point"]


def cost(shape: Shape) -> float:
    """Rough, in the unit of `Stage.cost`."""
    return _COST_PER_VOXEL * math.prod(shape)


def memory_bytes(shape: Shape) -> int:
    """About what a worker process needs, for the fit and for any stage."""
    return _PROCESS_BYTES + _BYTES_PER_VOXEL * math.prod(shape)
