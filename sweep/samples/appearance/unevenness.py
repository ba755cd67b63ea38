"""Whether an image's light is so uneven that it must be taken out."""

from collections.abc import Sequence

import numpy as np

from sweep.io.colours import is_colour
from sweep.samples.appearance.excerpts import overview
from sweep.samples.appearance.flicker import uneven_slices
from sweep.samples.appearance.grey_classes import find_classes
from sweep.samples.appearance.lighting import Shading, find_lamp, find_shading
from sweep.samples.appearance.otsu import otsu
from sweep.volumes.view import View

_SMALLEST_SIDE = 16
_FEWEST_GREYS = 12
"""With fewer, they are labels."""
_SLIGHT = 0.2
"""Of the contrast between two classes. A wall then moves by less than a tenth of its blur."""
_SHARPER = 0.9
"""Taking real shade out leaves less than this share of the variance within the classes, and of a peak's width."""
_OTHER_LAMP = 1.1


def shading_to_remove(view: View, flatten: bool | None) -> Shading | None:
    """With `flatten` unset, only shade that matters. An evenly lit image keeps its stored greys."""
    if flatten is not None:
        return find_shading(view, uneven_slices(view)) if flatten else None
    some = overview(view, 2**14).read()
    if sorted(view.shape)[1] < _SMALLEST_SIDE or len(np.unique(some)) < _FEWEST_GREYS:
        return None
    if not (slices := uneven_slices(view)):
        return _smooth_shading(view)
    is_shaded = _smooth_shading(slices.removed_from(view))
    return find_shading(view, slices) if is_shaded else find_shading(view, slices, degree=0)


def _smooth_shading(view: View) -> Shading | None:
    shading = find_shading(view)
    (contrast, scatter), (_, stored_scatter) = _two_classes(shading.flat), _two_classes(shading.greys)
    if np.ptp(np.quantile(shading.shifts, [0.01, 0.99])) <= _SLIGHT * contrast or scatter >= _SHARPER * stored_scatter:
        return None
    # Among a few large grains, the trend follows the grains, and smears the grey of each.
    if _peak_width(shading.flat) >= _SHARPER * _peak_width(shading.greys):
        return None
    # Any smooth field has a trend, but no classes of grey beneath it.
    return shading if len(find_classes(shading.removed_from(view)).levels) > 1 else None


def white_of(view: View) -> np.ndarray | None:
    """The colour of clear grain, if it is a photograph."""
    return find_lamp(view).white if is_colour(view.dtype) else None


def lamps_differ(whites: Sequence[np.ndarray | None]) -> bool:
    known = np.array([white for white in whites if white is not None])
    return len(known) > 1 and bool((known.max(axis=0) > _OTHER_LAMP * known.min(axis=0)).any())


def _peak_width(greys: np.ndarray) -> float:
    """That of the narrowest range that holds a third of them."""
    ordered, third = np.sort(greys), len(greys) // 3
    return float((ordered[third:] - ordered[: len(greys) - third]).min())


def _two_classes(greys: np.ndarray) -> tuple[float, float]:
    """The distance between their means, and the variance within them. Specks of dense minerals count for little."""
    greys = greys.clip(*np.quantile(greys, [0.001, 0.98]))
    dark = greys < otsu(greys).threshold
    if not dark.any():
        return np.inf, 0.0
    low, high = greys[dark], greys[~dark]
    return float(high.mean() - low.mean()), float(low.size * low.var() + high.size * high.var()) / greys.size
