"""Thresholds to begin with, for as many classes of grey as the user asks."""

import contextlib
import itertools
from typing import Any, NamedTuple

import numpy as np

from sweep.by_eye.picture import Picture
from sweep.errors import InputError
from sweep.samples.appearance.grey_classes import find_classes
from sweep.samples.appearance.otsu import otsu
from sweep.samples.keys.spec import SampleSpec

_USUAL_POROSITY = 0.2


class Guess(NamedTuple):
    thresholds: tuple[float, ...]
    median: int | None
    is_flattened: bool
    is_sure: bool


def guessed(picture: Picture, spec: SampleSpec) -> Guess:
    """As a study finds them. Where a study would refuse to choose, the page needs something to show."""

    def by(**keys: Any) -> Guess:
        found = picture.prepared(spec.model_copy(update={"pore": None, "phases": None, "marks": None} | keys))
        thresholds, is_sure = found.segmented.rule.thresholds, keys["threshold"] is not None
        if not is_sure and len((classes := find_classes(found.segmented.numbers)).levels) > 1:
            thresholds = classes.thresholds if classes.above_fringes is None else (classes.above_fringes,)
        return Guess(thresholds, found.median, found.segmented.is_flattened, is_sure and not found.segmented.doubt)

    for threshold in dict.fromkeys(["auto" if spec.threshold is None else spec.threshold, "auto"]):
        with contextlib.suppress(InputError):
            return by(threshold=threshold)
    with contextlib.suppress(InputError):
        return by(threshold=None, match_porosity=_USUAL_POROSITY)
    raise InputError("it shows only one grey, so there is nothing to segment")


def completed(own: tuple[float, ...], found: tuple[float, ...], greys: np.ndarray, count: int) -> tuple[float, ...]:
    """`count` thresholds: one's `own`, then those `found` that none of them stands for, then splits of the solid."""
    taken = {min(found, key=lambda each: abs(each - threshold)) for threshold in own}
    thresholds = [*own, *(each for each in found if each not in taken)][:count]
    while len(thresholds) < count:
        bounds = itertools.pairwise([*sorted(thresholds), np.inf])
        classes = [greys[(greys >= low) & (greys < high)] for low, high in bounds]
        widest = max(classes, key=lambda values: values.size * values.var(dtype=float) if values.size else 0)
        if not widest.size or widest.min() == widest.max():
            raise InputError(f"it has too few greys for {count + 1} classes; choose fewer")
        thresholds.append(otsu(widest).threshold)
    return tuple(sorted(thresholds))
