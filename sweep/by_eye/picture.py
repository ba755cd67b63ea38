"""One image of the page, segmented by the very code that a study uses, at the pixels that are shown."""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.errors import Message
from sweep.io.colours import bytes_of, is_colour
from sweep.samples.appearance.colours import in_colour
from sweep.samples.framing.frame import Frame, frame
from sweep.samples.keys.spec import SampleSpec
from sweep.samples.load import open_scan
from sweep.samples.pipeline import Prepared, segment_scan, stored_view
from sweep.samples.segmentation.marks import ByMarks, features_within
from sweep.volumes.filters import median_filtered
from sweep.volumes.limits import SMALL_VOLUME
from sweep.volumes.view import View

MOST_PIXELS = 1400
"""Along a side, of those that are shown."""
UNKNOWN = 255
_ROUGH_PIXELS = 50_000
"""The classifier's first answer is for so many, which takes about a tenth of a second."""

_STROKE_TILE, _KEPT_STROKE_TILES = 96, 400
_SHOWN_TILE = 640

Cut = tuple[slice, slice]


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
    return view.plane(view.shape[0] // 2)


def _shown(view: View) -> np.ndarray:
    """Of a volume, the middle slice."""
    return _middle(view).part([slice(None), *[slice(None, None, _step_for(view))] * 2]).read()[0]


class FeatureStore:
    """The classifier's features of one plane, kept so that a further stroke costs only what it touches.

    Every `step`-th pixel of the `plane`, of shape (1, y, x), is shown.
    """

    def __init__(self, plane: View, step: int) -> None:
        self._plane, self._step = plane, step
        self._around = functools.lru_cache(_KEPT_STROKE_TILES)(self._stroke_tile)
        self._shown: dict[tuple[int, ...], np.ndarray] = {}

    def _stroke_tile(self, row: int, column: int) -> np.ndarray:
        rows, columns = (slice(at * _STROKE_TILE, (at + 1) * _STROKE_TILE) for at in (row, column))
        return features_within(self._plane, 0, rows, columns).copy()

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """[pixel, feature]"""
        tiles, owners = np.unique([rows // _STROKE_TILE, columns // _STROKE_TILE], axis=1, return_inverse=True)
        parts = [
            self._around(*tile)[rows[owners.ravel() == at] % _STROKE_TILE, columns[owners.ravel() == at] % _STROKE_TILE]
            for at, tile in enumerate(tiles.T.tolist())
        ]
        return np.concatenate(parts)[np.argsort(np.argsort(owners.ravel(), kind="stable"))]

    def tiles(self, only_known: bool = False) -> Iterator[tuple[Cut, np.ndarray]]:
        """Where each lies among the pixels that are shown, and their features. The middle ones come first."""
        edge, (_, height, width) = max(1, _SHOWN_TILE // self._step), self._plane.shape
        corners = itertools.product(*(range(0, -(-side // self._step), edge) for side in (height, width)))
        middle = np.array([height, width]) / self._step / 2 - edge / 2
        for corner in sorted(corners, key=lambda corner: float(np.linalg.norm(corner - middle))):
            if corner not in self._shown and not only_known:
                rows, columns = (slice(at * self._step, (at + edge) * self._step) for at in corner)
                self._shown[corner] = features_within(self._plane, 0, rows, columns)[
                    :: self._step, :: self._step
                ].copy()
            if corner in self._shown:
                yield (slice(corner[0], corner[0] + edge), slice(corner[1], corner[1] + edge)), self._shown[corner]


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
        values = _shown(self.stored.plane(self.plane))
        if is_colour(values.dtype):
            channels = bytes_of(values)
        else:
            low, high = np.nanquantile(values[::3, ::3].astype(float), [0.002, 0.998])
            greys = np.nan_to_num((values.astype(np.float32) - low) / (high - low or 1)).clip(0, 1)
            channels = np.repeat((255 * greys).astype(np.uint8)[..., None], 3, axis=-1)
        return np.dstack([channels, np.full(values.shape, 255, np.uint8)]).view(np.uint32)[..., 0]

    def prepared(self, spec: SampleSpec) -> Prepared:
        return segment_scan(self.scan, spec, self.path.name)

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

    def learn(self, spec: SampleSpec, marks: NDArray[np.uint8]) -> tuple[ByMarks, Message | None]:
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
