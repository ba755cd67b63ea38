"""Dyed epoxy in a photograph of a thin section: how deep the dye is at each pixel, and where the pores' walls lie.

A lamp multiplies each channel, so it only shifts a difference of their logarithms. Against the colour of clear grain,
that difference grows in proportion to the dye that the light has passed, and a wall lies where it is half of the
pores' own.
"""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage
from skimage import filters

from sweep.io.colours import CHANNELS
from sweep.samples.appearance.colours import channels_of
from sweep.samples.appearance.excerpts import overview, patches
from sweep.samples.appearance.grey_classes import noise_of
from sweep.samples.appearance.lighting import find_excitation, find_lamp
from sweep.samples.appearance.otsu import otsu
from sweep.volumes.filters import mapped, windowed
from sweep.volumes.view import View

WEIGHTS = {
    "blue": (-1.0, 0.5, 0.5),
    "green": (-0.5, 1.0, -0.5),
    "red": (0.5, -1.0, 0.5),
    "yellow": (-0.75, 1.75, -1.0),
}
"""Of the logarithms of red, green and blue. Red leans to pink and yellow to lemon, so that brown scores low."""

_GLOWS_IN = {"blue": [2], "green": [1], "red": [0], "yellow": [0, 1]}
_BLACK = 0.2
"""Of white, added to each channel. A wall is partly a wedge of dye, which mixes logarithms, and partly the lens's blur,
which mixes the light itself; this puts the depth between the two. Chosen on four photographs and on painted ones."""
_FAINTEST_WALL = 12.0
"""In percent. Clear minerals of one section differ from each other by up to about 10."""
_FAINTEST_DYE = 15.0
PLAIN_DYE = 25.0
_SHADES, _PLAIN_WALL = (0.75, 1.25), 20.0
"""Pores that do not pass through the section come in many shades, and then all that is plainly dyed counts. The spread
was 0.2 to 0.7 in five photographs with open pores, and 2 in two of tight rock."""
_RAREST_DYE = 0.0005
_MARGIN = 4
"""The wall lies this many standard deviations of the noise above clear grain, after any smoothing."""
_LEFT_BY_SMOOTHING = 0.28
"""Of white noise, by a Gaussian of one pixel: 1 / (2 √π)."""
_WIDEST_SMOOTHING = 3.0
_EXTINCT, _MANY_EXTINCT = 1 / 3, (0.12, 0.2)
"""Between crossed polars, so much of a section is darker than a third of its brightest grains. A deep dye raises the
share that it takes. It was 0.25 in the one such photograph that we have."""


class NoDyeError(Exception):
    """Says why none is found."""


@dataclass(frozen=True)
class Dye:
    depth: View
    """For each pixel, in percent."""
    wall: float
    level: float
    """The depth inside the pores."""
    glows: bool = False


def _depth(weights: tuple[float, ...], balanced: np.ndarray) -> np.ndarray:
    # In double precision, so that another processor's rounding does not move a pixel across the threshold.
    logarithms = (np.log(balanced[name] + _BLACK, dtype=float) for name in CHANNELS)
    depth = sum(weight * each for weight, each in zip(weights, logarithms, strict=True))
    return np.asarray(100 * (1 + _BLACK) * depth, np.float32)


def _smooth(width: float, planes: np.ndarray) -> np.ndarray:
    return filters.gaussian(planes, (0, width, width), preserve_range=True)


def find_dye(view: View, colour: str, insist: bool = True) -> Dye:
    """Raises NoDyeError if there is none, unless it need not `insist`."""
    pixels = channels_of(overview(view, 2**18).read()).reshape(-1, 3)
    if glowing := [name for name in WEIGHTS if _glows(pixels, name)]:
        if colour not in glowing:
            raise NoDyeError(f"it glows {glowing[0]} on a dark ground")
        return _fluorescence(view, colour)
    # What the eye calls green is often blue dye under a warm lamp.
    names = ("green", "blue") if colour == "green" else (colour,)
    found = max((_Absorption.of(view, name) for name in names), key=lambda each: each.level)
    if insist:
        _check_polars(found)
        is_outshone = colour in ("red", "yellow") and found.level < min(
            2 * PLAIN_DYE, _Absorption.of(view, "blue").level / 1.5
        )
        if found.level < _FAINTEST_DYE or is_outshone:
            raise NoDyeError(f"nothing in it is clearly more {colour} than its minerals")
    plain = min(found.level / 2, _PLAIN_WALL)
    wall = round(max(float(np.interp(found.spread, _SHADES, [found.level / 2, plain])), _FAINTEST_WALL), 1)
    depth = mapped(found.balanced, functools.partial(_depth, found.weights), np.float32)
    if found.noise * _MARGIN > wall:
        width = float(np.clip(_LEFT_BY_SMOOTHING * found.noise * _MARGIN / wall, 0.5, _WIDEST_SMOOTHING))
        depth = windowed(depth, functools.partial(_smooth, width), 4 * width, np.float32, in_plane=True, costly=False)
    return Dye(depth, wall, found.level)


@dataclass(frozen=True)
class _Absorption:
    """What some patches of a photograph show of one dye."""

    weights: tuple[float, ...]
    balanced: View
    pixels: np.ndarray
    """Balanced, as (pixel, channel)."""
    level: float
    spread: float
    """Between the quartiles of the cores' depth, as a share of `level`."""
    cores: np.ndarray
    noise: float

    @classmethod
    def of(cls, view: View, colour: str) -> Self:
        weights = WEIGHTS[colour]
        absorbed = [channel for channel, weight in enumerate(weights) if weight == min(weights)]
        balanced = find_lamp(view, absorbed).applied_to(view)
        colours = patches(balanced)
        depths = [_depth(weights, piece) for piece in colours]
        smooth = np.concatenate([filters.gaussian(piece, 1, preserve_range=True).ravel() for piece in depths])
        slopes = np.concatenate([ndimage.gaussian_gradient_magnitude(piece, 1).ravel() for piece in depths])
        noise = noise_of(depths)
        level, spread, cores = _level(smooth, slopes, max(_FAINTEST_WALL, _MARGIN * _LEFT_BY_SMOOTHING * noise))
        pixels = np.concatenate([channels_of(piece).reshape(-1, 3) for piece in colours])
        return cls(weights, balanced, pixels, level, spread, cores, noise)


def _level(depths: np.ndarray, slopes: np.ndarray, least: float) -> tuple[float, float, np.ndarray]:
    """The usual depth of the pores' cores, its spread, and which pixels they are: the flatter half of what is dyed."""
    dyed = np.flatnonzero(depths > least)
    if len(dyed) < _RAREST_DYE * len(depths):
        return 0.0, 0.0, dyed[:0]
    steepness = slopes[dyed] / depths[dyed]
    cores = dyed[steepness <= np.median(steepness)]
    low, level, high = np.quantile(depths[cores], [0.25, 0.5, 0.75]).tolist()
    return level, (high - low) / level, cores


def _check_polars(found: _Absorption) -> None:
    """Epoxy is black between crossed polars. Micrite and oxides are dark too, but brown, and leave the dye plain."""
    brightness = found.pixels.max(axis=1)
    brightness = brightness / max(np.quantile(brightness, 0.99), 1e-9)
    dark = brightness < _EXTINCT
    depths = 100 * (1 + _BLACK) * np.log(found.pixels + _BLACK) @ found.weights
    # Quartz turns from white to black through one bluish grey, so that most grains seem dyed, and the dark ones too.
    is_most = found.level < 2 * PLAIN_DYE and np.mean(depths > max(found.level / 2, _FAINTEST_WALL)) > 2 / 3
    if dark.mean() < _MANY_EXTINCT[found.level > 2 * PLAIN_DYE] / (4 if is_most else 1):
        return
    red, _, blue = np.median(found.pixels[dark], axis=0)
    if blue < 0.9 * red and found.level >= _FAINTEST_DYE:
        return
    if found.level >= PLAIN_DYE and _has_one_hue(depths[~dark] / found.level, brightness[~dark]):
        is_lit = np.median(brightness[found.cores]) > 1.25 * _EXTINCT
        stands_alone = np.median(depths[dark]) < found.level / 3 and np.mean(depths[~dark] > found.level / 2) < 1 / 2
        if found.level > 4 * PLAIN_DYE or (is_lit and (stands_alone or found.level > 2 * PLAIN_DYE)):
            return
    raise NoDyeError(
        f"{dark.mean():.0%} of it is nearly black, as between crossed polars, where epoxy is black too and the colours "
        "are the minerals'. Use a photograph in plane-polarised light, and crop off any black surround"
    )


def _has_one_hue(depths: np.ndarray, brightness: np.ndarray) -> bool:
    """Interference colours come in all hues, so as many pixels lie on the far side of white. Brown grains are dim."""
    dyed, opposite = np.mean(depths > 1 / 2), depths < -1 / 2
    return bool(opposite.mean() <= dyed / 4 or np.mean(opposite & (brightness > 3 / 4)) <= dyed / 8)


def _pore_and_ground(pixels: np.ndarray, colour: str) -> tuple[np.ndarray, np.ndarray]:
    """The usual red, green and blue of what is bright in that colour, and of the rest."""
    glow = pixels[:, _GLOWS_IN[colour]].mean(axis=1)
    bright = glow >= otsu(glow).threshold
    return np.median(pixels[bright], axis=0), np.median(pixels[bright if bright.all() else ~bright], axis=0)


def _glows(pixels: np.ndarray, colour: str) -> bool:
    """Under ultraviolet light only the dye shines, so the pores are bright and of a pure colour, on a dark ground."""
    shining, (pore, ground) = _GLOWS_IN[colour], _pore_and_ground(pixels, colour)
    others, glow = np.delete(pore, shining), pore[shining].min()
    is_pure = glow > 2 * others.min() and glow > others.max() and glow > pore.max() / 1.5
    # Dark grains in white light would have other hues than the dye.
    is_unlit = np.delete(ground, shining).max() <= max(ground[shining].max(), glow / 8)
    return bool(is_pure and is_unlit and ground.max() < glow / 2)


def _glow(channels: list[int], scale: float, colours: np.ndarray) -> np.ndarray:
    return channels_of(colours)[..., channels].mean(axis=-1) * np.float32(scale)


def _fluorescence(view: View, colour: str) -> Dye:
    shining = _GLOWS_IN[colour]
    even = find_excitation(view, shining).applied_to(view)
    pore, ground = _pore_and_ground(channels_of(overview(even, 2**18).read()).reshape(-1, 3), colour)
    scale = 100 / float(pore[shining].mean())
    glow = mapped(even, functools.partial(_glow, shining, scale), np.float32)
    return Dye(glow, round((100 + scale * float(ground[shining].mean())) / 2, 1), 100.0, glows=True)
