"""Bringing an image to a porosity that is known: by its threshold, or by moving its walls."""

import functools
from dataclasses import dataclass, replace

import edt
import numpy as np
from scipy import ndimage

from sweep.errors import InputError
from sweep.samples.appearance.census import count_labels, short_number, which_phase
from sweep.samples.appearance.excerpts import overview
from sweep.samples.appearance.grey_classes import find_classes
from sweep.samples.appearance.otsu import round_number_between
from sweep.samples.segmentation.method import Framed, Method, Segmented, Step
from sweep.samples.segmentation.rule import PoreRule
from sweep.samples.segmentation.thresholds import OfGreys
from sweep.volumes.filters import median_filtered, windowed
from sweep.volumes.view import View
from sweep.volumes.wording import setting

_COUNTED_VOXELS = 2**23
_FEWEST_GREYS = 8
_WALL_BLUR = 0.7
"""In voxels. It breaks the ties between whole distances, so that walls can move by less than a voxel."""
_FARTHEST_MOVES = (8, 48)
_MET = 0.002
_MOST_FACTOR = 5 / 3
"""On the porosity. Walls then move by two thirds of the pores' volume over their surface."""


def _counted(numbers: View) -> np.ndarray:
    values = overview(numbers, _COUNTED_VOXELS).read().ravel()
    return values[np.isfinite(values)]


def _threshold_at(values: np.ndarray, share: float) -> tuple[float, float]:
    """The one below which lies most nearly that share of the values, and the share that does."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < 2:
        raise InputError(f"it holds only one value, so {setting('match_porosity')} has nothing to move")
    shares = np.cumsum(counts)[:-1] / counts.sum()
    last = int(abs(shares - share).argmin())
    return round_number_between(float(levels[last]), float(levels[last + 1])), float(shares[last])


def _check_reach(shown: float, porosity: float) -> None:
    """Where the solid is the rarer phase, it is the one that would be changed beyond recognition."""
    before, after = (shown, porosity) if shown < 1 / 2 else (1 - shown, 1 - porosity)
    if max(before, after) > _MOST_FACTOR * min(before, after):
        raise InputError(
            f"it shows a porosity of {shown:.3g}. For {setting('match_porosity', porosity)} its walls would move so "
            "far, for the size of its pores, that it would be another rock. Is the right phase taken as pore? If the "
            "figure is a plug's, which also counts pores too fine for the image or for flow, leave it out"
        )


@dataclass(frozen=True)
class MatchedThreshold(OfGreys):
    porosity: float

    def split(self, greys: View, median: int | None) -> Segmented:
        if 0 < len(count_labels(greys) or ()) < _FEWEST_GREYS:
            raise which_phase(greys, False, "")
        values, classes = _counted(median_filtered(greys, median) if median else greys), find_classes(greys)
        threshold, met = _threshold_at(values, self.porosity)
        is_plain = classes.shoulder is None and classes.above_fringes is None and not classes.is_textured
        if is_plain and classes.thresholds and classes.pores_have_a_peak:
            shown = float(np.mean([np.mean(piece < classes.thresholds[0]) for piece in classes.pieces or [values]]))
            # A class that fills most of the image may well be a solid.
            if shown < max(1 / 2, self.porosity):
                _check_reach(shown, self.porosity)
        step = Step(pore=f"below {short_number(threshold)}, the threshold that gives a porosity of {met:.3g}")
        return Segmented(greys, PoreRule.below(threshold), (step,), misses_porosity=abs(met - self.porosity) > _MET)


@dataclass(frozen=True)
class MatchedDye:
    dye: Method
    porosity: float

    def segment(self, image: Framed) -> Segmented:
        found = self.dye.segment(image)
        depths = _counted(median_filtered(found.numbers, image.median) if image.median else found.numbers)
        _check_reach(float(found.rule.apply(depths).mean()), self.porosity)
        wall, solid = _threshold_at(depths, 1 - self.porosity)
        step = Step(f"that threshold is moved to {wall:g} %, which gives a porosity of {1 - solid:.3g}")
        misses = abs(1 - solid - self.porosity) > _MET
        return replace(found, rule=PoreRule.from_level(wall), steps=(*found.steps, step), misses_porosity=misses)


def _signed_distance(farthest: int, pores: np.ndarray) -> np.ndarray:
    """From the wall, in voxels; negative in the pores."""
    # An image is many times quicker without its axis of length 1.
    flat = np.ascontiguousarray(pores[0] if len(pores) == 1 else pores)
    depth, height = (np.minimum(edt.edt(phase, black_border=False), farthest + 1) for phase in (flat, ~flat))
    return ndimage.gaussian_filter(np.where(pores, 0.5 - depth, height - 0.5), _WALL_BLUR)


def with_walls_moved(pores: View, porosity: float) -> tuple[View, PoreRule, str]:
    """The distance from the wall, the rule that cuts it at that porosity, and the line for the record."""
    _check_reach(float(_counted(pores).mean()), porosity)
    for farthest in _FARTHEST_MOVES:
        distance = functools.partial(_signed_distance, farthest)
        distances = windowed(pores, distance, farthest + 1 + 4 * _WALL_BLUR, np.float32, in_plane=False, costly=False)
        move, met = _threshold_at(_counted(distances), porosity)
        if abs(move) >= farthest - 1:
            continue
        if abs(met - porosity) > _MET:
            raise InputError(
                f"its walls move in whole layers, so the nearest to {setting('match_porosity', porosity)} is {met:.3g}"
            )
        line = f"walls moved {abs(move):.2f} voxels into the {'solid' if move > 0 else 'pores'}, for a porosity of"
        return distances, PoreRule.below(move), f"{line} {porosity:g}"
    raise InputError(f"for {setting('match_porosity', porosity)}, its walls would have to move over {farthest} voxels")
