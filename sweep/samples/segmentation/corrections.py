"""Strokes beside a threshold or a dye: they overrule it on the pixels that they cover, and nowhere else."""

import functools
import itertools
from dataclasses import dataclass, field, replace

import numpy as np

from sweep.errors import InputError
from sweep.samples.appearance.excerpts import some_values
from sweep.samples.segmentation.marks import PORE, marks_within, middle_plane
from sweep.samples.segmentation.method import Framed, Method, Segmented, Step
from sweep.samples.segmentation.rule import PoreRule
from sweep.volumes.filters import mapped_with_places, median_filtered
from sweep.volumes.view import View
from sweep.volumes.wording import setting

SOLID = 2


def corrected(classes: np.ndarray, marks: np.ndarray, pore: tuple[float, ...], count: int) -> np.ndarray:
    """Of `count` classes, a pixel that is wrong gets the first that is pore, or the first that is not."""
    is_pore = np.isin(classes, pore)
    solid = next((each for each in range(count) if each not in pore), 0)
    classes = np.where((marks == PORE) & ~is_pore, np.uint8(min(pore)), classes)
    return np.where((marks == SOLID) & is_pore, np.uint8(solid), classes)


def _marks_at(marks: View, first_plane: int, values: np.ndarray, places: list[np.ndarray]) -> np.ndarray:
    planes, rows, columns = (np.ravel(each) for each in places)
    found = np.zeros(values.shape, np.uint8)
    for at, plane in enumerate(planes - first_plane):
        if 0 <= plane < marks.shape[0]:
            box = [slice(each.min(), each.max() + 1) for each in (rows, columns)]
            around = marks.plane(plane).part([slice(None), *box]).read()[0]
            if not np.isin(around, (0, PORE, SOLID)).all():
                raise InputError(
                    f"beside a threshold or a dye, {setting('marks')} holds only 0 for unmarked, {PORE} for pore and "
                    f"{SOLID} for solid. To have all pixels classified by the marks, give them alone"
                )
            found[at] = around[np.ix_(rows - rows.min(), columns - columns.min())]
    return found


def _overruled(
    rule: PoreRule, levels: np.ndarray, marks: View, values: np.ndarray, places: list[np.ndarray]
) -> np.ndarray:
    before = rule.classes(values)
    after = corrected(before, _marks_at(marks, 0, values, places), rule.labels or (), len(levels))
    return np.where(after == before, values, levels[after])


@dataclass
class Corrected:
    """The marks lie on the first image that it is given. Others are left as `method` finds them."""

    method: Method
    marks: View
    name: str
    pore: tuple[float, ...] | None = None
    """The classes that are pore, where the phases have names."""
    _is_spent: bool = field(default=False, init=False)

    def segment(self, image: Framed) -> Segmented:
        found = self.method.segment(image)
        if self._is_spent:
            return found
        self._is_spent = True
        part = marks_within(self.marks, self.name, middle_plane(image.asked or image.kept), image.stored, image.kept)
        marks = mapped_with_places(image.kept, functools.partial(_marks_at, *part), np.uint8)
        # The filter comes first, as it would wipe out a thin stroke.
        median = image.median or found.median
        numbers = median_filtered(found.numbers, median) if median else found.numbers
        # The numbers are changed, not the classes, so that smooth walls can still be taken from them.
        thresholds, spread = found.rule.thresholds, float(some_values(found.numbers).std()) or 1
        bounds = (thresholds[0] - 2 * spread, *thresholds, thresholds[-1] + 2 * spread)
        kind = np.result_type(numbers.dtype, np.float32)
        levels = np.array([(low + high) / 2 for low, high in itertools.pairwise(bounds)], kind)
        rule = replace(found.rule, labels=self.pore or found.rule.labels)
        overrule = functools.partial(_overruled, rule, levels, image.on_cubes(marks, are_labels=True))
        steps = (*found.steps, Step(f"corrected where {self.name} is painted"))
        return replace(found, numbers=mapped_with_places(numbers, overrule, kind), steps=steps, is_filtered=True)
