"""The images of one `sweep prepare`, and what the user's choices make of them. It knows nothing of the browser."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweep.by_eye.choices import Choices, Way
from sweep.by_eye.guesses import Guess, completed, guessed
from sweep.by_eye.histogram import Histogram, histogram_of
from sweep.by_eye.opening import common_size, first_choices, given_marks, has_tints
from sweep.by_eye.painting import Marks
from sweep.by_eye.picture import UNKNOWN, Overlay, Picture, over
from sweep.errors import InputError
from sweep.io.text import typed_path
from sweep.samples.keys.spec import SampleSpec, make_spec
from sweep.samples.segmentation.corrections import corrected
from sweep.samples.segmentation.rule import PoreRule
from sweep.volumes.phases import pore_index
from sweep.volumes.view import View
from sweep.volumes.wording import reading, setting

_NOT_SHOWN = ("resample", "subsample", "match_porosity", "sha256")
"""These would make other pores than the page shows."""
_HOW_TO_PAINT = "Paint some pore with brush 1, and some solid with brush 2."
_UNSURE = "The greys alone do not tell where the pores end, so this is a guess. Check it against the picture."
_FAINT = "The dye is faint, and tinted minerals may count as pore. Paint over any that do."


class Shown(NamedTuple):
    overlay: Overlay
    names: dict[int, str]
    """Of the classes."""
    remark: str = ""
    thresholds: tuple[float, ...] = ()
    """Those in use, whether they were chosen or guessed."""
    histogram: Histogram | None = None

    @property
    def pore(self) -> str:
        names = list(dict.fromkeys(self.names.values()))
        return names[pore_index(names)] if names else ""

    def shares(self) -> dict[str, float]:
        """Of each phase, among the pixels whose class is known."""
        counts = np.bincount(self.overlay.classes.ravel(), minlength=UNKNOWN + 1)[:UNKNOWN]
        shares: dict[str, float] = {}
        for each, name in self.names.items() if counts.any() else ():
            shares[name] = shares.get(name, 0) + counts[each] / counts.sum()
        return shares


class Session:
    """Strokes lie on the first image. What is learnt from them serves all, and what they correct only that one."""

    def __init__(self, paths: Sequence[str | os.PathLike[str]], keys: Mapping[str, Any]) -> None:
        given = {
            key: value for key, value in keys.items() if value is not None and (value is not False or key == "flatten")
        }
        if unshown := [key for key in _NOT_SHOWN if key in given]:
            raise InputError(f"the page cannot show {setting(unshown[0])}; add it to the study afterwards")
        if not paths:
            raise InputError("give at least one image")
        is_split = "marks" in given or not given.get("flatten")
        opening = given if is_split else {"threshold": "auto"} | given
        self.pictures = []
        for path in dict.fromkeys(typed_path(os.fspath(path), Path()).absolute() for path in paths):
            with reading(path.name):
                self.pictures.append(Picture(spec := make_spec(path=path, **opening)))
        if len(self.pictures) > 1 and (thick := [one.path.name for one in self.pictures if one.stored.shape[0] > 1]):
            raise InputError(f"several files are separate 2D images, but {thick[0]} is 3D; prepare it by itself")
        first, size = self.pictures[0], common_size(self.pictures, spec)
        if spec.marks and spec.median and not spec.is_graded:
            raise InputError(f"strokes need no {setting('median')}, and the page cannot show it with them")
        marks, blank = given_marks(first, spec), Marks(first.stored.shape, {})
        self._given_strokes, self._given_corrections = (blank, marks) if spec.is_graded else (marks, blank)
        self._guess: tuple[SampleSpec, Guess, np.ndarray] | None = None
        with reading(first.path.name):
            has_colours = has_tints(first)
            self.choices = replace(first_choices(self.pictures, spec, given, has_colours), voxel_size=size)
        by_numbers: Way = "dye" if has_colours else "greys"
        self.ways: list[Way] = ["labels"] if self.choices.way == "labels" else [by_numbers, "strokes"]

    def planes(self, choices: Choices) -> range:
        """The stored ones within the crop."""
        return range(self.pictures[0].stored.shape[0])[slice(*choices.crop[0]) if choices.crop else slice(None)]

    def marks(self, choices: Choices) -> Marks:
        """Those that count in the chosen way."""
        if choices.way == "strokes":
            return self._given_strokes.painted(choices.strokes)
        return self._given_corrections.painted(choices.corrections)

    def settled(self, choices: Choices) -> Choices:
        """With the thresholds that the user has left open guessed from the part that is kept."""
        if choices.way != "greys" or len(choices.thresholds) >= choices.classes - 1:
            return choices
        first, plain = self.pictures[0], replace(choices, thresholds=(0.0,), classes=2, names=("pore", "solid"))
        spec = make_spec(path=first.path, **plain.keys([]) | {"threshold": "auto"})
        unscaled = spec.model_copy(update={"voxel_size": None})
        if not self._guess or self._guess[0] != unscaled:
            found = guessed(first, spec)
            numbers = first.numbers(self._spec(replace(plain, thresholds=found.thresholds[:1]), 0))
            self._guess = unscaled, found, numbers.some
        _, found, greys = self._guess
        return replace(choices, thresholds=completed(choices.thresholds, found.thresholds, greys, choices.classes - 1))

    def keys(self, choices: Choices) -> dict[str, Any]:
        """All but `path` and the file of the marks."""
        if choices.way != "strokes":
            return self.settled(choices).keys([])
        return choices.keys(self.marks(choices).used_within(self.pictures[0].framed(choices.crop_key).kept.box))

    def _spec(self, choices: Choices, index: int) -> SampleSpec:
        return make_spec(path=self.pictures[index].path, **self.keys(choices))

    def overlays(self, choices: Choices, index: int, z: int | None = None) -> Iterator[Shown]:
        """Ever better ones, of that image and plane, by default the middle. Raises InputError if there are none."""
        is_guessed = choices.way == "greys" and not choices.thresholds
        picture, choices = self.pictures[index], self.settled(choices)
        if choices.way == "strokes":
            yield from self._by_strokes(choices, picture, z)
            return
        spec = self._spec(choices, index)
        if choices.way == "labels":
            prepared = picture.labels(spec)
            plane = _kept_plane(prepared.kept, z)
            overlay = _nothing(prepared.kept) if plane is None else picture.by_labels(spec, plane)
            yield Shown(overlay, dict(enumerate(prepared.phases or ("pore", "solid"))))
            return
        remark = _UNSURE if is_guessed and self._guess and not self._guess[1].is_sure else ""
        yield self._by_thresholds(choices, index, spec, z, remark)
        if picture.reframed(spec):
            yield self._by_thresholds(choices, index, spec, z, remark)

    def _by_thresholds(self, choices: Choices, index: int, spec: SampleSpec, z: int | None, remark: str) -> Shown:
        numbers = self.pictures[index].numbers(spec)
        kept, segmented = numbers.prepared.kept, numbers.prepared.segmented
        thresholds = spec.thresholds or segmented.rule.thresholds
        names = {1: "pore", 0: "solid"} if spec.dye else choices.named(range(len(thresholds) + 1), 0)
        overlay = _nothing(kept)
        if (plane := _kept_plane(kept, z)) is not None:
            overlay = over(kept, PoreRule(None, thresholds).classes(numbers.on_plane(plane)))
            if index == 0 and plane in (marks := self.marks(choices)).planes:
                painted = marks.plane(plane)[kept.box[1:]][:: overlay.step, :: overlay.step]
                pore = tuple(each for each, name in names.items() if name == "pore")
                overlay = over(kept, corrected(overlay.classes, painted, pore, len(names)))
        remark = _FAINT if spec.dye and segmented.doubt else remark
        in_order = choices.thresholds if choices.way == "greys" else thresholds
        return Shown(overlay, names, remark, in_order, histogram_of(numbers.some, thresholds))

    def _by_strokes(self, choices: Choices, picture: Picture, z: int | None) -> Iterator[Shown]:
        first, marks, kept = self.pictures[0], self.marks(choices), picture.framed(choices.crop_key).kept
        used = marks.used_within(first.framed(choices.crop_key).kept.box)
        method, names, remark = None, {}, _HOW_TO_PAINT
        if 1 in used and len(used) > 1:
            choices.keys(used)
            method, doubt = first.learn(choices, marks)
            names, remark = choices.named(used, 1), doubt.text if doubt else ""
            if doubt and method.is_guessing:
                # A study would refuse them.
                raise InputError(doubt.text)
        plane = _kept_plane(kept, z)
        for overlay in [_nothing(kept)] if plane is None else picture.by_marks(choices, method, plane):
            yield Shown(overlay, names, remark)


def _kept_plane(kept: View, z: int | None) -> int | None:
    planes = kept.indices[0]
    return planes[len(planes) // 2] if z is None else z if z in planes else None


def _nothing(kept: View) -> Overlay:
    return over(kept, np.full((1, 1), UNKNOWN, np.uint8))
