"""Whether the darkest peak of a histogram can be trusted to be the pores.

It may be a dark solid, with the pores as its shoulder. Or it may be the dark fringe that phase contrast draws around a
solid, and a later peak the pores.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

_BESIDE_WALL = 4
"""Pixels within which a wall's blur lies."""
_BANDS, _FEWEST_IN_BAND = 12, 100
_STEEPER = {True: 1.15, False: 1.5}
"""By whether the class is most of the image, as pores seldom are. Painted textures reached 1.15, and the pores of four
real scans 1.4."""
_SHALLOWEST = 0.3
"""Of the way from the class's peak to its threshold."""
_LARGE, _DEEPEST = 0.3, 0.4
"""A class of this share is no one phase if it reaches so far down, as a share of the way up to the brightest."""
_FRINGES = 0.08
"""Of true pores, so much may be darker than the rest."""
_FLAT_HALFWAY = 0.2
"""It was at most 0.05 in six real scans, three of them with clay."""
_RAREST_SOLID = 0.03


def shoulder_in(pieces: list[np.ndarray], levels: Sequence[float], threshold: float) -> float | None:
    """The grey that parts something darker from the class below `threshold`, if there is such a thing.

    A texture is as steep at one grey as at another, whereas walls are steep at the grey that lies halfway.
    """
    inner = [ndimage.minimum_filter(piece < threshold, 2 * _BESIDE_WALL + 1) for piece in pieces]
    if sum(map(np.count_nonzero, inner)) < _BANDS * _FEWEST_IN_BAND:
        return None
    steepness = (ndimage.gaussian_gradient_magnitude(np.nan_to_num(piece - levels[0]), 1) for piece in pieces)
    slopes = np.concatenate([slope[each] for slope, each in zip(steepness, inner, strict=True)])
    greys = np.concatenate([piece[each] for piece, each in zip(pieces, inner, strict=True)])
    lowest, low, middle = np.quantile(greys, [0.03, _FRINGES, 0.5]).tolist()
    share = float(np.mean([np.mean(piece < threshold) for piece in pieces]))
    if middle - lowest < _SHALLOWEST * (threshold - levels[0]):
        return None
    if share > _LARGE and middle - low > _DEEPEST * (levels[-1] - middle):
        return (lowest + middle) / 2
    bands = np.array_split(np.argsort(greys, kind="stable"), _BANDS)
    steep = np.array([np.quantile(slopes[band], 0.75) for band in bands])
    is_most = share > 1 / 2
    # In true pores, the darkest band holds the fringes of grains that lie just outside the slice.
    at = int(steep[: _BANDS // 2].argmax())
    chance = 4 / math.sqrt(len(bands[at]))
    if (at or is_most) and steep[at] > (_STEEPER[is_most] + chance) * steep[_BANDS // 2 : -2].mean():
        return float(np.median(greys[bands[at]]))
    return None


def cuts_texture(pieces: list[np.ndarray], low: float, high: float) -> bool:
    """Whether the greys halfway between two classes lie in flat patches, and not on walls."""
    greys = np.concatenate([piece.ravel() for piece in pieces])
    slopes = np.concatenate([ndimage.morphological_gradient(piece, 3).ravel() for piece in pieces])
    flat, middle = slopes <= np.nanmedian(slopes), (low + high) / 2
    halfway = abs(greys - middle) < (high - low) / 8
    return bool((flat & halfway).sum() > _FLAT_HALFWAY * max(halfway.sum(), (flat & (greys < middle)).sum()))


def fringed_threshold(pieces: list[np.ndarray], thresholds: Sequence[float]) -> float | None:
    """The one above a class that fills most of the image, if what is darker than that class rings what is brighter."""
    for low, high in itertools.pairwise(thresholds):
        dark, bright = [piece < low for piece in pieces], [piece >= high for piece in pieces]
        darker, brighter = (float(np.mean([each.mean() for each in masks])) for masks in (dark, bright))
        if darker + brighter < 1 / 2 and brighter > _RAREST_SOLID:
            rings = [_around(each, 2 * _BESIDE_WALL) & ~_around(each, _BESIDE_WALL // 2) for each in bright]
            ringing = np.concatenate([each[ring] for each, ring in zip(dark, rings, strict=True)])
            # The glowing rim of a pore in an SEM image has it on one side only.
            if ringing.size and ringing.mean() > max(1 / 2, 2 * darker):
                return high
    return None


def _around(mask: np.ndarray, reach: int) -> np.ndarray:
    return ndimage.maximum_filter(mask, 2 * reach + 1)
