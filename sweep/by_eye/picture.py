"""One image of the page, segmented by the very code that a study uses, at the pixels that are shown."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.by_eye.choices import Choices
from sweep.by_eye.painting import Marks
from sweep.errors import Message
from sweep.io.colours import bytes_of, is_colour
from sweep.samples.appearance.colours import in_colour
from sweep.samples.appearance.excerpts import overview
from sweep.samples.framing.frame import Frame, frame
from sweep.samples.keys.spec import SampleSpec, make_spec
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
_KEPT_PLANES = 4
_SAMPLED_GREYS = 200_000

Cut = tuple[slice, slice]


@dataclass(frozen=True)
class Overlay:
    classes: NDArray[np.uint8]
    """Of every `step`-th pixel of the part that is kept; `UNKNOWN` where the classifier has yet to come."""
    box: tuple[slice, ...]
    """Where that part lies, along z, y and x."""
    step: int
    is_final: bool = True


def _step_for(view: View) -> int:
    return math.ceil(max(view.shape[1:]) / MOST_PIXELS)


def _shown(view: View, plane: int) -> np.ndarray:
    return view.plane(plane).part([slice(None), *[slice(None, None, _step_for(view))] * 2]).read()[0]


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


class Numbers:
    """The greys, or the strengths of a dye, that thresholds cut."""

    def __init__(self, prepared: Prepared, median: int | None) -> None:
        self.prepared, numbers = prepared, prepared.segmented.numbers
        # A median and a threshold commute.
        self._view = median_filtered(numbers, median) if median else numbers
        self.on_plane = functools.lru_cache(_KEPT_PLANES)(self._on_plane)

    def _on_plane(self, z: int) -> np.ndarray:
        return _shown(self._view, z - self.prepared.kept.indices[0].start)

    @functools.cached_property
    def some(self) -> np.ndarray:
        """From all through the part that is kept."""
        planes = self.prepared.kept.indices[0]
        chosen = dict.fromkeys(planes[len(planes) * at // 6] for at in (1, 3, 5))
        values = np.concatenate([self.on_plane(z).ravel() for z in chosen])
        return values[np.isfinite(values)]


class Picture:
    """Wherever a method takes `z`, that is a stored plane within the part that is kept."""

    def __init__(self, spec: SampleSpec) -> None:
        """`spec` names one file."""
        self.path, (scan, self._request) = Path(str(spec.path)), open_scan(spec, Path())
        if math.prod(scan.values.shape) <= SMALL_VOLUME:
            scan = replace(scan, values=np.asarray(scan.values[(slice(None),) * len(scan.values.shape)]))
        if isinstance(spec.voxel_size, tuple):
            scan = replace(scan, spacing=scan.spacing.replaced(spec.voxel_size, View.of(scan.values, scan.axis_names)))
        self.scan, self.stored = in_colour(scan), stored_view(in_colour(scan))
        self.step = _step_for(self.stored)
        self._numbers: tuple[Any, Numbers] | None = None
        self._labels: tuple[Any, Prepared] | None = None
        self._framed: tuple[Any, Frame] | None = None
        self._features: tuple[Any, Callable[[int], FeatureStore]] | None = None
        self._learnt: tuple[Any, ByMarks, Message | None] | None = None

    @functools.cached_property
    def _black_and_white(self) -> np.ndarray:
        """The same for all slices."""
        return np.nanquantile(overview(self.stored, _SAMPLED_GREYS).read().astype(float), [0.002, 0.998])

    def pixels(self, z: int) -> NDArray[np.uint8]:
        """Of any stored plane: [y, x] for greys, and [y, x, channel] for colours."""
        values = _shown(self.stored, z)
        if is_colour(values.dtype):
            return bytes_of(values)
        low, high = self._black_and_white
        return (255 * np.nan_to_num((values - low) / (high - low or 1)).clip(0, 1)).astype(np.uint8)

    def prepared(self, spec: SampleSpec) -> Prepared:
        return segment_scan(self.scan, spec, self.path.name)

    def numbers(self, spec: SampleSpec) -> Numbers:
        """They are kept while only the thresholds move."""
        is_found = not spec.thresholds
        unmoved = spec.model_copy(
            update={"threshold": is_found, "dye_depth": None, "phases": None, "pore": spec.dye, "voxel_size": None}
        )
        if not self._numbers or self._numbers[0] != unmoved:
            self._numbers = unmoved, Numbers(self.prepared(spec), spec.median)
        return self._numbers[1]

    def reframed(self, spec: SampleSpec) -> bool:
        """Whether the rock that these thresholds find is not that of the `numbers`, which are then forgotten."""
        if frame(self.stored, self.scan, spec).kept.box == self.numbers(spec).prepared.kept.box:
            return False
        self._numbers = None
        return True

    def labels(self, spec: SampleSpec) -> Prepared:
        if not self._labels or self._labels[0] != spec:
            self._labels = spec, self.prepared(spec)
        return self._labels[1]

    def by_labels(self, spec: SampleSpec, z: int) -> Overlay:
        """The classes are the phases or, without any, 0 for pore and 1 for solid."""
        prepared = self.labels(spec)
        values = _shown(prepared.full, z - prepared.kept.indices[0].start)
        return over(prepared.kept, (values if prepared.phases else ~prepared.rule.apply(values)).astype(np.uint8))

    def framed(self, crop: list[str] | str | None) -> Frame:
        """For strokes, which do not move it."""
        if not self._framed or self._framed[0] != crop:
            self._framed = crop, frame(self.stored, self.scan, make_spec(path=self.path, crop=crop, marks="strokes"))
        return self._framed[1]

    def _feature_stores(self, choices: Choices) -> Callable[[int], FeatureStore]:
        """By the plane of the part that is kept."""
        key = choices.crop_key, choices.flatten
        if not self._features or self._features[0] != key:
            seen = ByMarks.seen(self.framed(choices.crop_key).kept, choices.flatten)[0]
            stores = functools.lru_cache(_KEPT_PLANES)(lambda at: FeatureStore(seen.plane(at), _step_for(seen)))
            self._features = key, stores
        return self._features[1]

    def learn(self, choices: Choices, marks: Marks) -> tuple[ByMarks, Message | None]:
        """The classifier, and any doubt of it."""
        key = choices.crop_key, choices.flatten, choices.strokes
        if not self._learnt or self._learnt[0] != key:
            stores, found = self._feature_stores(choices), self.framed(choices.crop_key)
            method = ByMarks(
                View.of(marks),
                "the strokes",
                choices.flatten,
                lambda _, plane, *pixels: stores(plane).at(*pixels),
                tuple(marks.planes),
            )
            self._learnt = key, method, method.learn(found.stored, found.kept)
        return self._learnt[1:]

    def by_marks(self, choices: Choices, method: ByMarks | None, z: int) -> Iterator[Overlay]:
        """A rough overlay, and then better ones tile by tile. Without a `method`, it only works the features out."""
        kept = self.framed(choices.crop_key).kept
        store = self._feature_stores(choices)(z - kept.indices[0].start)
        classes = np.full([-(-side // _step_for(kept)) for side in kept.shape[1:]], UNKNOWN, np.uint8)
        if method and (skip := math.ceil(math.sqrt(classes.size / _ROUGH_PIXELS))) > 1:
            for cut, features in store.tiles(only_known=True):
                rough = method.classified(features[::skip, ::skip]).repeat(skip, 0).repeat(skip, 1)
                classes[cut] = rough[: features.shape[0], : features.shape[1]]
        yield over(kept, classes.copy(), is_final=False)
        for cut, features in store.tiles():
            classes[cut] = method.classified(features) if method else UNKNOWN
            yield over(kept, classes.copy(), is_final=False)
        yield over(kept, classes)


def over(kept: View, classes: np.ndarray, is_final: bool = True) -> Overlay:
    return Overlay(classes, kept.box, _step_for(kept), is_final)
