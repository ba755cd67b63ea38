"""Bringing an image to a porosity that is known: by its threshold, or by moving its walls."""

import functools
from dataclasses import dataclass, replace

import edt
import numpy as np
from scipy import ndimage

from sweep.errors import InputError
from sweep.samples.appearance.excerpts import overview
from sweep.samples.appearance.otsu import round_number_between
from sweep.samples.checks.census import count_labels, short_number, which_phase
from sweep.samples.segmentation.method import Framed, Method, Segmented
from sweep.samples.segmentation.rule import PoreRule
from sweep.samples.segmentation.thresholds import OfGreys
from sweep.volumes.filters import median_filtered
from sweep.volumes.view import View
from sweep.volumes.windows import windowed
from sweep.volumes.wording import setting

_COUNTED_VOXELS = 2**23
_FEWEST_GREYS = 8
_WALL_BLUR = 0.7
"""In voxels. It breaks the ties between whole distances, so that walls can move by less than a voxel."""
_FARTHEST_MOVES = (8, 48)


def _threshold_at(numbers: View, share: float) -> float:
    """The one below which lies most nearly that share of the values."""
    values = overview(numbers, _COUNTED_VOXELS).read().ravel()
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(levels) < 2:
        raise InputError(f"it holds only one value, so {setting('match_porosity')} has nothing to move")
    last = int(abs(np.cumsum(counts)[:-1] / counts.sum() - share).argmin())
    return round_number_between(float(levels[last]), float(levels[last + 1]))


@dataclass(frozen=True)
class MatchedThreshold(OfGreys):
    porosity: float

    def split(self, greys: View, median: int | None) -> Segmented:
        if 0 < len(count_labels(greys) or ()) < _FEWEST_GREYS:
            raise which_phase(greys, False, "")
        threshold = _threshold_at(median_filtered(greys, median) if median else greys, self.porosity)
        line = f"pore is below {short_number(threshold)}, the threshold that gives a porosity of {self.porosity:g}"
        return Segmented(greys, PoreRule.below(threshold), (line,))


@dataclass(frozen=True)
class MatchedDye:
    dye: Method
    porosity: float

    def segment(self, image: Framed) -> Segmented:
        found = self.dye.segment(image)
        depths = median_filtered(found.numbers, image.median) if image.median else found.numbers
        wall = _threshold_at(depths, 1 - self.porosity)
        line = f"that threshold is moved to {wall:g} %, which gives a porosity of {self.porosity:g}"
        return replace(found, rule=PoreRule.from_level(wall), lines=(*found.lines, line))


def _signed_distance(farthest: int, pores: np.ndarray) -> np.ndarray:
    """From the wall, in voxels; negative in the pores."""
    # An image is many times quicker without its axis of length 1.
    flat = np.ascontiguousarray(pores[0] if len(pores) == 1 else pores)
    depth, height = (np.minimum(edt.edt(phase, black_border=False), farthest + 1) for phase in (flat, ~flat))
    return ndimage.gaussian_filter(np.where(pores, 0.5 - depth, height - 0.5), _WALL_BLUR)


def with_walls_moved(pores: View, porosity: float) -> tuple[View, PoreRule, str]:
    """The distance from the wall, the rule that cuts it at that porosity, and the line for the record."""
    for farthest in _FARTHEST_MOVES:
        distance = functools.partial(_signed_distance, farthest)
        distances = windowed(pores, distance, farthest + 1 + 4 * _WALL_BLUR, np.float32, in_plane=False, costly=False)
        if abs(move := _threshold_at(distances, porosity)) < farthest - 1:
            into = "solid" if move > 0 else "pores"
            line = f"walls moved {abs(move):.2f} voxels into the {into}, for a porosity of {porosity:g}"
            return distances, PoreRule.below(move), line
    raise InputError(
        f"for {setting('match_porosity', porosity)}, its walls would have to move more than {farthest} voxels. Is the "
        "right phase taken as pore?"
    )
