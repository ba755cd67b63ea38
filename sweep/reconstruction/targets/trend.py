"""A trend in a sample's porosity, which no statistic that is averaged over the sample can carry. It loads no kernel."""

import math
from typing import NamedTuple

import numpy as np

from sweep.samples.sample import Sample
from sweep.volumes.volume import AXES, Volume, Voxels

_SLABS, _COLUMNS = 16, 16
"""The sample is cut into slabs along an axis, and each of those into columns."""
_MOST_SEEN = {2: 1024, 3: 128}
"""Voxels along an axis, by the number of dimensions. A larger sample is thinned."""
_LEAST_RATIO = 1.5
"""Of the rarer phase's share at the two ends, between which permeability then differs about fivefold."""
_LEAST_EXPLAINED = 0.6
"""Of the slabs' variance, by a straight line. It explains three quarters of one step, and little of repeated beds."""
_LEAST_ERRORS = 4
"""Standard errors by which the ends differ. Chance gives as many along one axis in 16,000."""


class Trend(NamedTuple):
    axis: str
    first: float
    last: float
    """The porosity in the first and the last eighth."""

    def __str__(self) -> str:
        change = "rises" if self.last > self.first else "falls"
        return f"the porosity {change} from {self.first:.2g} to {self.last:.2g} along {self.axis}"


def trend_in(sample: Sample) -> Trend | None:
    """Of several images, only if those with a trend are most of the sample."""
    sizes, trends = [math.prod(image.shape) for image in sample.images], []
    for image, plane in zip(sample.images, sample.orientations or [""] * len(sizes), strict=True):
        trends.append(None if image.periodic else _of_image(image, ("", plane[1], plane[0]) if plane else AXES))
    is_most = 2 * sum(size for size, trend in zip(sizes, trends, strict=True) if trend) > sum(sizes)
    return next(filter(None, trends)) if is_most else None


def _of_image(image: Volume, names: tuple[str, str, str]) -> Trend | None:
    down, *across = (math.ceil(side / _MOST_SEEN[3 - image.is_2d]) for side in image.shape)
    voxels = np.stack([image.layer(0, z)[0, :: across[0], :: across[1]].copy() for z in range(0, image.shape[0], down)])
    for axis, name in enumerate(names):
        if voxels.shape[axis] >= _SLABS and (ends := _ends_of_trend(np.moveaxis(voxels, axis, 0))):
            return Trend(name, *ends)
    return None


def _ends_of_trend(voxels: Voxels) -> tuple[float, float] | None:
    """Along the first axis."""
    cells = _cells(voxels)
    profile, places = cells.mean(axis=1), (np.arange(_SLABS) + 0.5) / _SLABS - 0.5
    porosity, rises = profile.mean(), places @ cells / (places @ places)
    rarer, rise = min(porosity, 1 - porosity), abs(rises.mean())
    if (
        rarer + rise / 2 <= _LEAST_RATIO * (rarer - rise / 2)
        or rise**2 * places.var() <= _LEAST_EXPLAINED * profile.var()
    ):
        return None
    # The columns' scatter shows patches that are larger than the pores; but few grains or beds can fool all alike.
    scatter = rises.std(ddof=1) / math.sqrt(len(rises)) if len(rises) > 1 else math.inf
    chance = math.sqrt(porosity * (1 - porosity) / _independent_parts(voxels) / places.var())
    if rise < _LEAST_ERRORS * max(scatter, chance):
        return None
    return float(profile[: _SLABS // 8].mean()), float(profile[-_SLABS // 8 :].mean())


def _cells(voxels: Voxels) -> np.ndarray:
    """The porosity in each [slab, column]."""
    across = round(_COLUMNS ** (1 / max(1, sum(side > 1 for side in voxels.shape[1:]))))
    cells: np.ndarray = voxels
    for axis, most in enumerate((_SLABS, across, across)):
        parts = np.array_split(cells, min(most, cells.shape[axis]), axis)
        cells = np.stack([part.mean(axis) for part in parts], axis)
    return cells.reshape(_SLABS, -1)


def _independent_parts(voxels: Voxels) -> float:
    """The volume over its integral range, for a correlation that is exponential along each axis."""
    porosity, parts = voxels.mean(), 1.0
    for lines in (np.moveaxis(voxels, axis, 0) for axis in range(3)):
        lags = range(1, len(lines) // 2 + 1)
        differing = np.array([0, *(np.mean(lines[lag:] != lines[:-lag]) for lag in lags)]) / (
            2 * porosity * (1 - porosity)
        )
        halving = np.interp(0.5, np.maximum.accumulate(differing), [0, *lags], right=len(lines))
        parts *= max(1, len(lines) / (2 * halving / math.log(2)))
    return parts
