"""One image of the page, segmented by the very code that a study uses, at the pixels that are shown."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.by_eye.features import FeatureStore
from sweep.io.colours import bytes_of, is_colour
from sweep.samples.appearance.colours import in_colour
from sweep.samples.keys.spec import SampleSpec
from sweep.samples.load import open_scan
from sweep.samples.prepare import Frame, Prepared, frame, prepare, stored_view
from sweep.samples.segmentation.marks import ByMarks
from sweep.volumes.filters import median_filtered
from sweep.volumes.limits import SMALL_VOLUME
from sweep.volumes.view import View

MOST_PIXELS = 1400
"""Along a side, of those that are shown."""
UNKNOWN = 255
_ROUGH_PIXELS = 50_000
"""The classifier's first answer is for so many, which takes about a tenth of a second."""


@dataclass(frozen=True)
class Overlay:
    classes: NDArray[np.uint8]
    """Of every `step`-th pixel of the part that is kept; `UNKNOWN` where the classifier has yet to come."""
    top: int
    left: int
    step: int
    is_final: bool = True


def _step_for(view: View) -> int:
    return math.ceil(max(view.shape[1:]) / MOST_PIXELS)


def _middle(view: View) -> View:
    return view.part([slice(view.shape[0] // 2, view.shape[0] // 2 + 1), slice(None), slice(None)])


def _shown(view: View) -> np.ndarray:
    """Of a volume, the middle slice."""
    return _middle(view).part([slice(None), *[slice(None, None, _step_for(view))] * 2]).read()[0]


class Picture:
    def __init__(self, spec: SampleSpec) -> None:
        """`spec` names one file."""
        self.path, (scan, self._request) = Path(str(spec.path)), open_scan(spec, Path())
        if math.prod(scan.values.shape) <= SMALL_VOLUME:
            scan = replace(scan, values=np.asarray(scan.values[(slice(None),) * len(scan.values.shape)]))
        if isinstance(spec.voxel_size, tuple):
            scan = replace(scan, spacing=scan.spacing.replaced(spec.voxel_size, View.of(scan.values, scan.axis_names)))
        self.scan, self.stored = in_colour(scan), stored_view(in_colour(scan))
        self.step, self.plane = _step_for(self.stored), self.stored.shape[0] // 2
        self._numbers: tuple[Any, np.ndarray, Prepared] | None = None
        self._framed: tuple[Any, Frame] | None = None
        self._features: tuple[Any, FeatureStore] | None = None

    def rgba(self) -> NDArray[np.uint32]:
        values = _shown(self.stored.part([slice(self.plane, self.plane + 1), slice(None), slice(None)]))
        if is_colour(values.dtype):
            channels = bytes_of(values)
        else:
            low, high = np.nanquantile(values[::3, ::3].astype(float), [0.002, 0.998])
            greys = np.nan_to_num((values.astype(np.float32) - low) / (high - low or 1)).clip(0, 1)
            channels = np.repeat((255 * greys).astype(np.uint8)[..., None], 3, axis=-1)
        return np.dstack([channels, np.full(values.shape, 255, np.uint8)]).view(np.uint32)[..., 0]

    def prepared(self, spec: SampleSpec) -> Prepared:
        return prepare(self.scan, spec, self.path.name)

    def numbers(self, spec: SampleSpec) -> tuple[np.ndarray, Prepared]:
        """The greys or the depths of colour that thresholds cut. They are kept while only those move."""
        is_found = not spec.thresholds
        unmoved = spec.model_copy(
            update={"threshold": is_found, "dye_depth": None, "phases": None, "pore": spec.dye, "voxel_size": None}
        )
        if not self._numbers or self._numbers[0] != unmoved:
            prepared = self.prepared(spec)
            # A median and a threshold commute.
            numbers = (
                median_filtered(prepared.segmented.numbers, spec.median) if spec.median else prepared.segmented.numbers
            )
            self._numbers = unmoved, _shown(numbers), prepared
        return self._numbers[1:]

    def by_thresholds(self, spec: SampleSpec) -> Overlay:
        """The classes are those between the thresholds; of a dye, 1 is pore."""
        numbers, prepared = self.numbers(spec)
        rule = replace(prepared.segmented.rule, thresholds=spec.thresholds or prepared.segmented.rule.thresholds)
        return _over(prepared.kept, rule.classes(numbers))

    def by_labels(self, spec: SampleSpec) -> tuple[Overlay, tuple[str, ...]]:
        """With the name of each class."""
        prepared = self.prepared(spec)
        values = _shown(prepared.full)
        classes = values if prepared.phases else ~prepared.rule.apply(values)
        return _over(prepared.kept, classes.astype(np.uint8)), prepared.phases or ("pore", "solid")

    def framed(self, spec: SampleSpec) -> Frame:
        """For strokes, which do not move it."""
        if not self._framed or self._framed[0] != spec.crop:
            self._framed = spec.crop, frame(self.stored, self.scan, spec)
        return self._framed[1]

    def feature_store(self, spec: SampleSpec) -> FeatureStore:
        key = spec.crop, spec.flatten
        if not self._features or self._features[0] != key:
            kept = self.framed(spec).kept
            self._features = key, FeatureStore(_middle(ByMarks.seen(kept, spec.flatten)[0]), _step_for(kept))
        return self._features[1]

    def learn(self, spec: SampleSpec, marks: NDArray[np.uint8]) -> tuple[ByMarks, str]:
        """The classifier, and any doubt of it."""
        store = self.feature_store(spec)
        method = ByMarks(View.of(marks[None]), "the strokes", spec.flatten, lambda _, __, *pixels: store.at(*pixels))
        found = self.framed(spec)
        return method, method.learn(found.stored, found.kept)

    def by_marks(self, spec: SampleSpec, method: ByMarks | None) -> Iterator[Overlay]:
        """A rough overlay, and then better ones tile by tile. Without a `method`, it only works the features out."""
        store, kept = self.feature_store(spec), self.framed(spec).kept
        classes = np.full([-(-side // _step_for(kept)) for side in kept.shape[1:]], UNKNOWN, np.uint8)
        if method and (skip := math.ceil(math.sqrt(classes.size / _ROUGH_PIXELS))) > 1:
            for cut, features in store.tiles(only_known=True):
                rough = method.classified(features[::skip, ::skip]).repeat(skip, 0).repeat(skip, 1)
                classes[cut] = rough[: features.shape[0], : features.shape[1]]
            yield _over(kept, classes.copy(), is_final=False)
        for cut, features in store.tiles():
            classes[cut] = method.classified(features) if method else UNKNOWN
            yield _over(kept, classes.copy(), is_final=False)
        yield _over(kept, classes)


def _over(kept: View, classes: np.ndarray, is_final: bool = True) -> Overlay:
    return Overlay(classes, kept.indices[1].start, kept.indices[2].start, _step_for(kept), is_final)
