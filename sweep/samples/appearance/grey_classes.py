"""The classes of grey that an image shows: pore, clay, grain, dense minerals.

The darkest peak need not be the pores. It may be a dark solid, with the pores as its shoulder. Or it may be the dark
fringe that phase contrast draws around a solid, and a later peak the pores.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage
from skimage import filters

from sweep.errors import InputError
from sweep.samples.appearance.excerpts import as_floats, patches
from sweep.samples.appearance.fills import fill_in
from sweep.samples.appearance.otsu import round_number_between
from sweep.volumes.view import View

_BINS = 256
_MOST_CLASSES = 6
_RAREST_CLASS = 0.001
_LEAST_PROMINENCE = 0.3
"""Of a peak's own height, by which it stands above the valley towards a higher one."""
_CLAY_WIDTH, _CLAY_SHARE = 5, 0.08
"""There is clay if this share of the middle greys lies in patches so many walls wide. In four two-phase rocks, blurred
by up to 3.5 pixels, it was at most 0.06; in three slices of a clayey sandstone, 0.14 or more."""
_ROOM_FOR_CLAY = 8
"""In standard deviations of a class. The middle half of the way then starts two of them from it."""
_TAIL_WIDTHS = 5
_CLEAN_GAP = 6
"""With two classes this many times the noise apart, about one pixel in a thousand falls into the wrong one."""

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


@dataclass(frozen=True)
class GreyClasses:
    levels: tuple[float, ...]
    """The usual grey of each, from the darkest."""
    noise: float
    """The standard deviation of a pixel's grey within a class."""
    pores_have_a_peak: bool = True
    """If not, the darkest class is only a tail of the next."""
    pieces: list[np.ndarray] = field(default_factory=list, repr=False, compare=False)
    """The smoothed parts of the image in which they were found."""

    @property
    def shoulder(self) -> float | None:
        """A grey within the darkest class, if what lies below it may be the pores, and the rest a solid."""
        if not (self.pieces and self.pores_have_a_peak and self.thresholds):
            return None
        return _shoulder_in(self.pieces, self.levels, self.thresholds[0])

    @property
    def is_textured(self) -> bool:
        """Whether the two darkest of several may be the texture of one phase."""
        return len(self.levels) > 2 and bool(self.pieces) and _cuts_texture(self.pieces, *self.levels[:2])

    @property
    def above_fringes(self) -> float | None:
        """The pores' threshold, if the darkest class may be only fringes."""
        return _fringed_threshold(self.pieces, self.thresholds) if self.pieces else None

    @property
    def thresholds(self) -> tuple[float, ...]:
        """Halfway between the levels, which is where a blurred wall lies. They are short, so as to be typed."""
        pairs = itertools.pairwise(self.levels)
        return tuple(round_number_between((5 * low + 4 * high) / 9, (4 * low + 5 * high) / 9) for low, high in pairs)

    @property
    def is_noisy(self) -> bool:
        return len(self.levels) > 1 and self.levels[1] - self.levels[0] < _CLEAN_GAP * self.noise


def find_classes(view: View) -> GreyClasses:
    """The peaks of the histogram of the flatter half of the image, without the greys that walls blur between them."""
    pieces = [np.where(fill_in(piece), np.nan, as_floats(piece)) for piece in patches(view)]
    raw = np.concatenate([piece[np.isfinite(piece)] for piece in pieces])
    if not raw.size:
        raise InputError("all its values are NaN or missing")
    if len(labels := np.unique(raw[:: 1 + raw.size // 2**18])) <= _MOST_CLASSES:
        return GreyClasses(tuple(np.union1d(labels, [raw.min(), raw.max()]).tolist()), 0.0)
    noise = noise_of(pieces)
    pieces = [_smoothed(piece) for piece in pieces]
    steps = [ndimage.morphological_gradient(piece, 3) for piece in pieces]
    smooth, slopes = (np.concatenate([piece.ravel() for piece in each]) for each in (pieces, steps))
    known = np.isfinite(smooth) & np.isfinite(slopes)
    if not known.any():
        raise InputError("too many of its values are NaN or missing to find its classes of grey")
    smooth, slopes = smooth[known], slopes[known]
    low, high = np.quantile(smooth, [_RAREST_CLASS / 2, 1 - _RAREST_CLASS / 2])
    # An image without noise is still not quite flat.
    grain = max(noise, (high - low) / 64)
    flat = smooth[slopes <= max(np.median(slopes), grain / 2)]
    levels = _peaks(flat, float(low), float(high), noise) or [float(np.median(flat))]
    if tail := _dark_tail(smooth, flat, levels, grain / 4):
        return GreyClasses((*tail, *levels), noise, False, pieces)
    clay = _between(pieces, steps, *levels[:2]) if len(levels) > 1 and _leave_room(flat, *levels[:2]) else []
    return GreyClasses(tuple(sorted(levels + clay)), noise, True, pieces)


def noise_of(pieces: list[np.ndarray]) -> float:
    """From the usual difference between pixels, two apart because a scanner's noise is shared by neighbours."""
    steps = np.concatenate([abs(piece[:, 2:] - piece[:, :-2]).ravel() for piece in pieces])
    steps = steps[np.isfinite(steps)]
    # The lower quartile holds even where many pairs straddle a wall. That of |N(0, 2)| is 0.45.
    return float(np.quantile(steps, 0.25) / 0.45) if steps.size else 0.0


def _smoothed(piece: np.ndarray) -> np.ndarray:
    """With less noise, and walls nearly as sharp. NaN spreads."""
    median = np.where(np.isfinite(piece), ndimage.median_filter(piece, 3), np.nan)
    return filters.gaussian(median, 0.5, preserve_range=True)


def _leave_room(flat: np.ndarray, low: float, high: float) -> bool:
    """Whether greys halfway between two classes are more than their own texture, which their far sides show."""
    sides = (low - flat[flat <= low], flat[flat >= high] - high)
    return bool(_ROOM_FOR_CLAY * min(1.48 * np.median(side) if side.size else 0 for side in sides) < high - low)


def _between(pieces: list[np.ndarray], steps: list[np.ndarray], low: float, high: float) -> list[float]:
    """The grey of clay, which varies too much to have a peak, if there are patches of it wider than a blurred wall."""
    middles = [abs(piece - (low + high) / 2) < (high - low) / 4 for piece in pieces]
    across = np.concatenate([step[middle] for step, middle in zip(steps, middles, strict=True)])
    if not np.isfinite(across).any():
        return []
    # A step spans two pixels, and the middle half of a wall is crossed at about its steepest.
    wall = (high - low) / np.nanquantile(across, 0.9).clip((high - low) / 16)
    side = math.ceil(_CLAY_WIDTH * wall)
    wide = [ndimage.grey_opening(middle, side) for middle in middles]
    greys = np.concatenate([piece[each] for piece, each in zip(pieces, wide, strict=True)])
    return [float(np.median(greys))] if len(greys) > _CLAY_SHARE * len(across) else []


def _peaks(flat: np.ndarray, low: float, high: float, noise: float) -> list[float]:
    from scipy.signal import find_peaks  # It takes most of a second to import.

    if high <= low:
        return []
    width = (high - low) / _BINS
    counts, edges = np.histogram(flat.clip(low, high), _BINS + 1, (low - width / 2, high + width / 2))
    # Finer structure is the comb of whole greys, or one grain that differs from the next.
    blur = max(_BINS / 64, noise / 3 / width)
    margin = int(4 * blur) + 1
    density = ndimage.gaussian_filter1d(np.pad(counts, margin).astype(float), blur)
    peaks, found = find_peaks(density, prominence=0)
    heights, prominences = density[peaks], found["prominences"]
    pixels = prominences * blur * np.sqrt(2 * np.pi)
    # Neighbouring pixels are not independent, so a peak must stand many standard errors high.
    clear = pixels > np.maximum(_RAREST_CLASS * flat.size, 8 * np.sqrt(pixels * heights / prominences))
    kept = np.flatnonzero(clear & (prominences > _LEAST_PROMINENCE * heights))
    kept = np.sort(kept[np.argsort(-prominences[kept])[:_MOST_CLASSES]])
    return [float(edges[0] + (peak - margin + 0.5) * width) for peak in peaks[kept]]


def _dark_tail(smooth: np.ndarray, flat: np.ndarray, levels: list[float], least_spread: float) -> list[float]:
    """The grey of pores that are too narrow to have a peak, if the darkest peak is the grains' and has such a tail."""
    darkest = flat[flat < (levels[0] + levels[1]) / 2] if len(levels) > 1 else flat
    if len(darkest) < len(flat) / 2:
        return []
    spread = max(1.48 * np.median(abs(darkest - levels[0])), least_spread)
    tail = smooth[smooth < levels[0] - _TAIL_WIDTHS * spread]
    return [float(np.quantile(tail, 0.1))] if len(tail) > 2 * _RAREST_CLASS * len(smooth) else []


def _shoulder_in(pieces: list[np.ndarray], levels: Sequence[float], threshold: float) -> float | None:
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


def _cuts_texture(pieces: list[np.ndarray], low: float, high: float) -> bool:
    """Whether the greys halfway between two classes lie in flat patches, and not on walls."""
    greys = np.concatenate([piece.ravel() for piece in pieces])
    slopes = np.concatenate([ndimage.morphological_gradient(piece, 3).ravel() for piece in pieces])
    flat, middle = slopes <= np.nanmedian(slopes), (low + high) / 2
    halfway = abs(greys - middle) < (high - low) / 8
    return bool((flat & halfway).sum() > _FLAT_HALFWAY * max(halfway.sum(), (flat & (greys < middle)).sum()))


def _fringed_threshold(pieces: list[np.ndarray], thresholds: Sequence[float]) -> float | None:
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
