"""A first guess at pore and solid.

It is good enough to tell rock from what is around it, and from shapes that are made on purpose: ducts, slits,
fractures, lattices and micromodels.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from sweep.io.colours import grey_of, is_colour
from sweep.samples.appearance import colours
from sweep.samples.appearance.dyes import WEIGHTS
from sweep.samples.appearance.excerpts import as_floats, glimpse, spread_over
from sweep.samples.appearance.flicker import uneven_slices
from sweep.samples.appearance.grey_classes import find_classes
from sweep.samples.appearance.otsu import otsu
from sweep.samples.framing.hull import core_of
from sweep.samples.keys.spec import SampleSpec
from sweep.volumes.filters import mapped
from sweep.volumes.phases import pore_index
from sweep.volumes.view import View

Test = Callable[[np.ndarray], np.ndarray]

_DENSE_MINERALS = 0.25
_BLACK = 0.15
"""Of white."""
_ONLY_NOISE = 3
"""If the whole image has so many times the contrast of its core, that lies in one phase, as in a tube."""

SMALLEST_SIDE = 16
"""An axis that is shorter shows too little to judge by."""
_MANY_WALLS, _BUSY_LINES = 3, 0.1
"""A line crosses one tube, sphere or fracture twice. In rock, this share of the lines that meet a wall meet more."""
_FEWEST_PIECES = 4
_FEWEST_LAYERS, _MOST_REPEATS = 6, 5


def is_label(label: float, values: np.ndarray) -> np.ndarray:
    return (values == label) | np.isnan(values) if values.dtype.kind == "f" else values == label


def _at_corners(values: np.ndarray) -> np.ndarray:
    return values[np.ix_(*[[0, -1]] * 3)].ravel()


def rough_threshold(core: np.ndarray, corners: np.ndarray) -> float:
    """One that has any air on one side and much of the plug on the other. The core has no air to mislead Otsu."""
    threshold, air = otsu(core).threshold, np.median(np.nan_to_num(corners))
    if air < threshold and np.mean(core >= threshold) < _DENSE_MINERALS:
        # If only dense minerals are above it, the commonest grey is the grains', and lies well above the air.
        grains, spread = np.median(core), np.ptp(np.quantile(core, [0.4, 0.6]))
        threshold = (air + grains) / 2 if grains - air > 10 * spread else threshold
    return float(threshold)


@dataclass(frozen=True)
class Rough:
    values: View
    """Labels, the codes of colours, or greys."""
    pore: tuple[float, ...] = ()
    """Of labels."""
    threshold: float | None = None
    """Of greys."""
    contrast: float = 0
    """Between the mean greys on its two sides."""
    brightness: View | None = None
    """Of a photograph."""

    @property
    def has_labels(self) -> bool:
        return self.threshold is None

    def is_pore(self, values: np.ndarray) -> np.ndarray:
        if self.threshold is not None:
            return values < self.threshold
        # Other programs store True as any byte but zero.
        return np.isin(values.view(np.uint8) != 0 if values.dtype == bool else values, self.pore)

    def outsides(self, values: np.ndarray) -> Iterator[Test]:
        """What the outside may be, by the corners of these values."""
        corners = _at_corners(values)
        if self.threshold is None:
            yield from (functools.partial(is_label, label) for label in np.unique(corners))
            return
        yield from (self.is_pore, lambda greys: ~self.is_pore(greys))
        # Resin, water or a painted mask may lie between pore and grain.
        usual = float(np.median(corners))
        if abs(usual - self.threshold) < self.contrast / 3:
            yield lambda greys: abs(greys - usual) < self.contrast / 4


def rough_of(kept: View, spec: SampleSpec, lossy: bool) -> Rough | None:
    """None if the keys do not fit the image, which its segmentation will say."""
    in_colour = is_colour(kept.dtype)
    if spec.by_colour and not in_colour:
        return None
    if spec.by_colour and not spec.dye:
        named = tuple(map(str, spec.named_labels or ()))
        codes = colours.label_codes(kept, named if lossy else ())
        return Rough(codes, tuple(colours.code_of(str(name)) for name in _pore_labels(spec)))
    # Where no key says what is pore, the advice is to be for the rock alone, which is sought as in greys.
    if not (spec.is_graded or spec.marks) and (spec.named_labels or kept.dtype == bool):
        values = mapped(kept, grey_of, kept.dtype[0]) if in_colour else kept
        return Rough(values, tuple(map(float, _pore_labels(spec))))
    if in_colour and not (spec.is_graded or spec.marks or spec.dye):
        # Any colour may be the pores', and the advice is to list them all.
        return None
    if not in_colour:
        # Else the brighter slices of a stack would pass for a solid skin.
        slices = None if spec.thresholds or spec.flatten is False else uneven_slices(kept)
        return _of_greys(slices.removed_from(kept) if slices else kept, () if spec.dye else spec.thresholds)
    brightness = mapped(kept, colours.brightness, np.float32)
    found = _of_greys(_lack_of_dye(kept, spec.dye), ()) if spec.dye else _of_greys(brightness, spec.thresholds)
    return found and replace(found, brightness=brightness)


def _lack_of_dye(photograph: View, dye: str) -> View:
    """A mineral may be as dark as the dye, so brightness would not do. A black surround counts as dyed, like air."""
    some = colours.channels_of(glimpse(photograph.part(core_of(photograph.shape))))
    white = max(float(np.nanquantile(some, 0.99)), 1e-9)
    # The ground of a fluorescent picture is black too.
    black = _BLACK if np.mean(some.max(axis=-1) < _BLACK * white) < 1 / 4 else 0.0

    def lack(values: np.ndarray) -> np.ndarray:
        channels = colours.channels_of(values).clip(0) / white
        return np.where(channels.max(axis=-1) < black, -1, -np.log(channels + _BLACK) @ WEIGHTS[dye])

    return mapped(photograph, lack, np.float32)


def _pore_labels(spec: SampleSpec) -> Sequence[float | str]:
    return spec.phases[pore_index(spec.phase_names)][1] if spec.phases else spec.pore or (1,)


def _of_greys(values: View, given: tuple[float, ...]) -> Rough | None:
    greys = as_floats(glimpse(values))
    middle = greys[core_of(greys.shape)]
    core, known = middle[np.isfinite(middle)], greys[np.isfinite(greys)]
    if not core.size:
        return None
    threshold = given[0] if given else rough_threshold(core, _at_corners(greys))
    if not given and _contrast(core, threshold) < _contrast(known, whole := otsu(known).threshold) / _ONLY_NOISE:
        threshold = whole
    elif not given and core.size == middle.size and min(middle.shape[1:]) >= SMALLEST_SIDE:
        classes = find_classes(View.of(middle))
        if len(classes.levels) > 2 and classes.pores_have_a_peak and classes.levels[1] < threshold:
            # Else a layer of a dark mineral would pass for air.
            darkest = classes.thresholds[0]
            threshold = darkest if is_rock(middle < darkest, middle.shape) else threshold
    dark = known < threshold
    if len(labels := np.unique(known[:: 1 + known.size // 2**16])) == 2 and labels[0] < threshold <= labels[1]:
        return Rough(values, (float(labels[0]),))
    contrast = _contrast(core, threshold) or _contrast(known, threshold)
    return Rough(values, (), threshold, contrast) if dark.any() and not dark.all() else None


def _contrast(greys: np.ndarray, threshold: float) -> float:
    dark = greys < threshold
    return float(greys[~dark].mean() - greys[dark].mean()) if dark.any() and not dark.all() else 0.0


def is_rock(pores: np.ndarray, stored: tuple[int, ...]) -> bool:
    """Whether it has many pores or grains, in no regular order, along every axis of the image that it is cut from."""
    long = [axis for axis, side in enumerate(pores.shape) if side > 1]
    judged = [axis for axis, side in enumerate(stored) if side >= SMALLEST_SIDE]
    return (
        all(_crosses_many_walls(pores, axis) for axis in judged)
        and all(_is_irregular(pores, axis) for axis in long)
        and _pieces_in_a_section(pores) >= _FEWEST_PIECES
    )


def _crosses_many_walls(pores: np.ndarray, axis: int) -> bool:
    walls = np.count_nonzero(np.diff(pores, axis=axis), axis=axis)
    return bool(walls.any() and np.mean(walls[walls > 0] >= _MANY_WALLS) >= _BUSY_LINES)


def _is_irregular(pores: np.ndarray, axis: int) -> bool:
    """The layers of a lattice, or of a drawing that is drawn out, repeat."""
    layers = [np.packbits(layer).tobytes() for layer in np.moveaxis(pores, axis, 0) if layer.any() and not layer.all()]
    return len(set(layers)) >= max(min(_FEWEST_LAYERS, len(layers)), len(layers) / _MOST_REPEATS)


def _pieces_in_a_section(pores: np.ndarray) -> float:
    """Of pore or of solid, whichever has more, across the shortest axis."""
    sections = np.moveaxis(pores, int(np.argmin(pores.shape)), 0)
    some = sections[spread_over(len(sections), 5)]
    return float(np.mean([max(ndimage.label(each)[1], ndimage.label(~each)[1]) for each in some]))


def is_micromodel(pores: np.ndarray) -> bool:
    """Whether it is a 2D image with one pore space that leads right across, as no section of a rock has."""
    if len(pores) > 1 or not pores.any():
        return False
    pieces, _ = ndimage.label(pores[0])
    sizes = np.bincount(pieces[pores[0]])
    largest = pieces == sizes.argmax()
    return bool(sizes.max() > 0.9 * sizes.sum() and (largest.any(axis=0).all() or largest.any(axis=1).all()))
