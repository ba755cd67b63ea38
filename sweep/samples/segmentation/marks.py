"""A pixel classifier that learns from a few strokes, as ilastik's does (Berg et al., Nature Methods 16, 1226, 2019)."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from skimage.feature import multiscale_basic_features
from skimage.filters import gaussian

from sweep.errors import InputError, Message
from sweep.io.colours import is_colour
from sweep.samples.appearance.census import LOOK
from sweep.samples.appearance.colours import channels_of
from sweep.samples.appearance.excerpts import as_floats
from sweep.samples.appearance.lighting import find_lamp, shading_to_remove
from sweep.samples.segmentation.method import Framed, Segmented, Step
from sweep.samples.segmentation.rule import PoreRule
from sweep.threads import side_by_side
from sweep.volumes.filters import windowed
from sweep.volumes.view import View
from sweep.volumes.wording import dimensions, first_few, setting

PORE = 1

_SCALES = (1, 2, 4, 8)
_HALO = 4 * _SCALES[-1] + 4
_TRAINING_TILE = 512
_MOST_EXAMPLES = 30_000
_MOST_CLASSES = 16
_FOREST = {"n_estimators": 30, "max_depth": 12, "min_samples_leaf": 3, "max_features": 0.3, "max_samples": 0.5}
_CONFUSED = 0.85


def features(plane: np.ndarray) -> np.ndarray:
    """As (y, x, feature): the brightness, its edges and its texture at several scales, and any colour likewise."""
    if is_colour(plane.dtype):
        channels = channels_of(plane).clip(0)
        grey = channels.mean(axis=-1)
        tints = [(channels[..., each] - channels[..., 0]) / (grey + np.float32(1e-6)) for each in (1, 2)]
    else:
        grey, tints = as_floats(plane), []
    if not np.isfinite(grey).all():
        raise InputError(f"it holds NaN or missing values; crop them off, as with {setting('crop', 'inscribed')}")
    roughness = abs(grey - gaussian(grey, 1, preserve_range=True))
    wanted = [(image, scale, image is grey) for image in (grey, roughness, *tints) for scale in _SCALES]
    return np.concatenate([np.dstack([grey, *tints]), *side_by_side(_at_one_scale, wanted)], axis=-1, dtype=grey.dtype)


def _at_one_scale(wanted: tuple[np.ndarray, int, bool]) -> np.ndarray:
    """Given several, scikit-image would start a thread for each."""
    image, scale, in_full = wanted
    # It works in single precision, which holds the greys of 8 or 16 bits as they are.
    offset, unit = (image.min(), np.ptp(image) or 1) if image.dtype == np.float64 else (0, 1)
    found = unit * multiscale_basic_features(
        (image - offset) / unit, edges=in_full, texture=in_full, sigma_min=scale, sigma_max=scale, num_sigma=1
    ).astype(image.dtype, copy=False)
    found[..., 0] += offset
    return found


def features_within(view: View, plane: int, rows: slice, columns: slice) -> np.ndarray:
    """Those of a box of one plane, as the whole plane would give them."""
    top, left = max(rows.start - _HALO, 0), max(columns.start - _HALO, 0)
    around = view.part([slice(plane, plane + 1), slice(top, rows.stop + _HALO), slice(left, columns.stop + _HALO)])
    return features(around.read()[0])[rows.start - top : rows.stop - top, columns.start - left : columns.stop - left]


def _features_at(view: View, plane: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    box = features_within(view, plane, slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1))
    return box[rows - rows.min(), columns - columns.min()]


FeaturesAt = Callable[[View, int, np.ndarray, np.ndarray], np.ndarray]


def _predicted(forest: Any, found: np.ndarray) -> np.ndarray:
    return forest.predict(found.reshape(-1, found.shape[-1])).reshape(found.shape[:-1])


def _classify(forest: Any, planes: np.ndarray) -> np.ndarray:
    return _predicted(forest, features(planes[0]))[None]


@dataclass
class ByMarks:
    """It learns from the first image that it is given, and then serves any other."""

    marks: View
    name: str
    flatten: bool | None
    features_at: FeaturesAt = _features_at
    painted_planes: tuple[int, ...] = ()
    """The stored ones that hold marks. If these are known, no others are searched."""
    _forest: Any = field(default=None, init=False)
    _learnt_from: View | None = field(default=None, init=False)
    _plane: int = field(default=0, init=False)
    """The stored one on which 2D marks lie."""
    is_guessing: bool = field(default=False, init=False)

    @staticmethod
    def seen(view: View, flatten: bool | None) -> tuple[View, list[Step]]:
        """What the features are taken of, and what was done to get it."""
        if not is_colour(view.dtype):
            shading = shading_to_remove(view, flatten)
            return (shading.removed_from(view), [Step(shading.line)]) if shading else (view, [])
        if not flatten:
            return view, []
        return find_lamp(view).applied_to(view), [Step("flattened, and balanced so that clear grain is white")]

    def learn(self, stored: View, kept: View, seen: View | None = None, asked: View | None = None) -> Message | None:
        """Returns any doubt."""
        self._plane = middle_plane(asked or kept)
        within, first = marks_within(self.marks, self.name, self._plane, stored, kept)
        painted = self.painted_planes or kept.indices[0][first : first + within.shape[0]]
        planes = [z - kept.indices[0].start - first for z in sorted(painted) if z in kept.indices[0]]
        examples, marks = _examples(seen or kept, within, first, planes, self.features_at)
        self._forest = _trained(examples, marks)
        right, by_guessing = self._forest[-1].oob_score_, np.bincount(marks).max() / len(marks)
        self.is_guessing = right < min(_CONFUSED, (1 + by_guessing) / 2)
        doubt = f"only {right:.0%} of the marked pixels get their own mark. Do the strokes lie right?"
        return Message(doubt, hint=LOOK) if right < _CONFUSED else None

    def classified(self, found: np.ndarray) -> np.ndarray:
        """The marks of pixels with these features."""
        return _predicted(self._forest, found)

    def segment(self, image: Framed) -> Segmented:
        (view, steps), doubt = self.seen(image.kept, self.flatten), None
        if self._forest is None:
            doubt, self._learnt_from = self.learn(image.stored, image.kept, view, image.asked), image.kept
            if doubt and self.is_guessing:
                raise InputError(doubt.text, hint=doubt.hint)
        elif self._learnt_from:
            self._check_likeness(self._learnt_from, image.kept)
        classify = functools.partial(_classify, self._forest)
        classes = windowed(view, classify, _HALO, np.uint8, in_plane=True, costly=True)
        steps.append(Step(f"classified by the marks {first_few(self._forest.classes_)} of {self.name}", str(PORE)))
        if self.marks.shape[0] < image.stored.shape[0]:
            steps.append(Step(f"the marks are taken to lie on the middle slice, z = {self._plane}"))
        return Segmented(
            classes, PoreRule((PORE,)), tuple(steps), doubt, "mark", marks=(*self._forest.classes_.tolist(),)
        )

    def _check_likeness(self, marked: View, other: View) -> None:
        if other.dtype != marked.dtype and not (self.flatten and is_colour(other.dtype) and is_colour(marked.dtype)):
            raise InputError(f"its colours or bits differ from those of the image that {self.name} marks")


def marks_within(marks: View, name: str, plane: int, stored: View, kept: View) -> tuple[View, int]:
    """The marks on the part that is kept, and which of its planes their first is. 2D ones lie on the stored `plane`."""
    if marks.shape not in (stored.shape, (1, *stored.shape[1:])):
        sizes = (dimensions(view.shape[view.shape[0] == 1 :]) for view in (marks, stored))
        raise InputError("{} is {}, but the image is {}; marks must have its size".format(name, *sizes))
    z, y, x = kept.box
    if marks.shape == stored.shape:
        return marks.part([z, y, x]), 0
    if plane not in kept.indices[0]:
        raise InputError(f"{name} lies on the middle slice, z = {plane}, which is not rock")
    return marks.part([slice(None), y, x]), plane - z.start


def middle_plane(kept: View) -> int:
    return kept.indices[0][kept.shape[0] // 2]


def _examples(
    view: View, marks: View, first_plane: int, planes: list[int], features_at: FeaturesAt
) -> tuple[np.ndarray, np.ndarray]:
    """The features and the marks of marked pixels. Only the tiles that hold any are looked at."""
    corners = itertools.product(planes, *(range(0, side, _TRAINING_TILE) for side in marks.shape[1:]))
    random, tiles = np.random.default_rng(0), {}
    for z, y, x in corners:
        tile = marks.part([slice(z, z + 1), slice(y, y + _TRAINING_TILE), slice(x, x + _TRAINING_TILE)]).read()[0]
        rows, columns = np.nonzero(tile)
        if len(rows):
            tiles[z, y, x] = rows.astype(np.int16), columns.astype(np.int16), tile[rows, columns]
    counts = _check_marks([labels for _, _, labels in tiles.values()])
    # A rare class keeps all its examples, or enough of them.
    quota = np.maximum(_MOST_EXAMPLES / counts.sum(), _MOST_EXAMPLES / 20 / counts.clip(1))
    found, wanted = [], []
    for (z, y, x), (down, across, labels) in tiles.items():
        chosen = random.random(len(labels)) < quota[labels.astype(int)]
        rows, columns = down[chosen].astype(int) + y, across[chosen].astype(int) + x
        if len(rows):
            found.append(features_at(view, first_plane + z, rows, columns))
            wanted.append(labels[chosen])
    return np.concatenate(found), np.concatenate(wanted).astype(np.uint8)


def _check_marks(parts: list[np.ndarray]) -> np.ndarray:
    """How often each mark occurs."""
    labels, counts = np.unique(np.concatenate([np.zeros(0, np.uint8), *parts]), return_counts=True)
    meaning = f"In {setting('marks')}, 0 is unmarked, {PORE} is pore, and 2 and up are other phases"
    if len(labels) > _MOST_CLASSES or (labels % 1).any() or labels.min(initial=1) < 0 or labels.max(initial=0) > 255:
        raise InputError(f"its marks are blurred; paint with a hard pencil, and save as PNG or TIFF. {meaning}")
    if PORE not in labels or len(labels) < 2:
        held = first_few(map(int, labels)) or "none"
        raise InputError(
            f"both pore and solid must be marked in the part that is kept, whose marks are {held}. {meaning}"
        )
    return np.bincount(labels.astype(int), counts)


def _trained(examples: np.ndarray, marks: np.ndarray) -> Any:
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    # The trees hold single precision, and take values within 1e-7 as equal.
    forest = make_pipeline(StandardScaler(), RandomForestClassifier(**_FOREST, oob_score=True, random_state=0))
    # The forest goes to workers, which need no record of its examples.
    del forest.fit(examples, marks)[-1].oob_decision_function_
    return forest
