"""Layers without any rock: open ends, a solid skin, a data bar, or a slice that is missing."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sweep.samples.framing.rough import Rough

_STRAYS = {True: 1 / 50, False: 1 / 6}
"""Of a phase's usual share, what specks leave in a blank layer of labels, and noise in one of greys."""
_CONSTANT, _BLURRED = 0.01, 0.2
"""Of the contrast."""
_BUSY = {1: 8, 2: 64}
"""With this many walls in a usual row or plane, one without any is hardly chance."""
_FEWEST_ROWS, _LEAST_SHARE = 3, 0.02
"""In a 2D image, a thinner band may be chance."""
_MOST_LOST = 2
"""More open slices in a row than this are a fracture, and not slices that were lost."""
_BAR = 1 / 3
"""A data bar lies within this share of the height from the edge."""


@dataclass(frozen=True)
class Band:
    start: int
    stop: int
    is_pore: bool
    is_constant: bool
    """Whether it has one stored value, without the noise of a measurement."""


@dataclass(frozen=True)
class Layers:
    """Those across one axis."""

    shares: np.ndarray
    """Of pore."""
    means: np.ndarray | None
    """Of greys."""
    contrast: float
    usual: float
    bands: tuple[Band, ...]
    """The runs of blank layers."""
    blur: int
    """How many layers it takes for rock to begin at a sharp edge."""
    is_flat: bool
    walls: float
    """In a usual layer."""

    @classmethod
    def of(cls, values: np.ndarray, rough: Rough) -> Self | None:
        """`values` has the layers first. None if they have too few walls for a blank one to mean anything."""
        is_flat, pores = 1 in values.shape[1:], rough.is_pore(values)
        shares = pores.mean(axis=(1, 2))
        rarer = np.minimum(shares, 1 - shares)
        if not (mixed := rarer > np.quantile(rarer, 0.9) / 4).any():
            return None
        lines = pores[mixed] if values.shape[2] > 1 else pores[mixed].swapaxes(1, 2)
        walls = np.median(np.count_nonzero(np.diff(lines), axis=(1, 2)))
        if walls < _BUSY[2 - is_flat]:
            return None
        usual, strays = float(np.median(shares[mixed])), _STRAYS[rough.has_labels]
        low, high = (extreme(values, axis=(1, 2)).astype(float) for extreme in (np.min, np.max))
        constant = np.isnan(values).all(axis=(1, 2)) | (high - low <= _CONSTANT * rough.contrast)
        blank = constant | (shares <= strays * usual) | (1 - shares <= strays * (1 - usual))
        runs = np.flatnonzero(np.diff(blank, prepend=False, append=False)).reshape(-1, 2).tolist()
        bands = (Band(a, b, bool(shares[a:b].mean() > 0.5), bool(constant[a:b].any())) for a, b in runs)
        means = None if rough.has_labels else values.mean(axis=(1, 2), dtype=float)
        return cls(
            shares, means, rough.contrast, usual, tuple(bands), 1 if rough.has_labels else 3, is_flat, float(walls)
        )

    def _rock_in(self, band: Band, inward: int) -> np.ndarray:
        """From the band on, the share of the phase that it lacks, over the usual share."""
        shares = self.shares[band.stop :] if inward > 0 else self.shares[: band.start][::-1]
        return (1 - shares) / (1 - self.usual) if band.is_pore else shares / self.usual

    def _is_sharp(self, band: Band, inward: int) -> bool:
        """A margin ends at once, whereas pores peter out towards a tight patch of rock."""
        rock = self._rock_in(band, inward)
        at_once, later = rock[: self.blur].max(initial=0), rock[: self.blur + 4].max(initial=0)
        # The rock may well be tighter than usual just there.
        return bool(at_once > 1 / 2 or (band.is_constant and not self.is_flat and at_once > max(1 / 8, 2 / 3 * later)))

    def _is_shade(self, inward: int, blank: int, margin: int) -> bool:
        """Air has one grey, whereas rock that is only lit less, or more, goes on changing."""
        if self.means is None or blank < 2:
            return False
        means = self.means[::inward]
        drift, step = abs(means[blank // 2] - means[0]), abs(means[margin] - means[blank - 1])
        return bool(drift > step / 4 * min(1, (blank // 2) / (margin - blank + 1)))

    def _past_blur(self, inward: int, count: int) -> int:
        """A layer that is blurred into the margin would be a class of grey of its own."""
        if self.means is None or self.is_flat:
            return count
        means = self.means[::inward][count : count + self.blur + 1]
        return count + int(np.argmax(abs(means - means[-1]) <= _BLURRED * self.contrast))

    def _is_wide(self, band: Band) -> bool:
        return not self.is_flat or band.stop - band.start >= max(_FEWEST_ROWS, _LEAST_SHARE * len(self.shares))

    def margin(self, inward: int, may_have_bar: bool, may_be_rough: bool) -> int:
        """How many layers are no rock, at the start if `inward` is 1 and at the end if it is -1.

        The face of a sample in air `may_be_rough`; any other must be sharp.
        """
        length, bands = len(self.shares), self.bands[::inward]

        def reach(band: Band) -> int:
            return band.stop if inward > 0 else length - band.start

        if not bands or reach(bands[0]) > bands[0].stop - bands[0].start:
            return 0
        # A bar has blank rows on both sides of its lettering.
        lettered = [band for band in bands[1:] if may_have_bar and reach(band) <= _BAR * length]
        for band in [*lettered[::-1], bands[0]]:
            # In a felt or a foam, empty layers are pores like the others.
            is_open = may_be_rough and band is bands[0] and band.is_pore and self.usual < 1 / 2
            is_open = is_open and not self.is_flat and reach(band) > 1
            is_sure = band.is_constant and (self.blur > 1 or band is not bands[0] or self.walls >= 2 * _BUSY[1])
            if (is_sure or self._is_wide(band)) and (is_open or self._is_sharp(band, inward)):
                rock = self._rock_in(band, inward)
                count = reach(band) + int(np.argmax(rock > (0.8 if is_open else min(rock[: self.blur].max(), 1) / 2)))
                is_shade = not band.is_constant and self._is_shade(inward, reach(band), count)
                return 0 if is_shade else self._past_blur(inward, count)
        return 0

    def gap(self, are_slices: bool) -> Band | None:
        """A blank band with rock on both sides, unless it may be a fracture or a tight layer."""
        most_lost = _MOST_LOST if are_slices else 1
        for band in self.bands:
            is_sharp = self._is_sharp(band, 1) and self._is_sharp(band, -1)
            if self.blur > 1:
                is_missing = band.is_constant or (are_slices and band.stop - band.start == 1)
            else:
                is_fracture = band.is_pore and (self.is_flat or band.stop - band.start > most_lost)
                is_missing = band.is_constant and not is_fracture
            if is_sharp and is_missing and self._is_wide(band):
                return band
        return None
