"""The images of one `sweep prepare`, and what the user's choices make of them. It knows nothing of Bokeh."""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.by_eye.choices import Choices, Way, painted
from sweep.by_eye.picture import UNKNOWN, Overlay, Picture
from sweep.errors import InputError
from sweep.io.colours import is_colour
from sweep.io.spacing import voxel_size_of
from sweep.io.text import typed_path
from sweep.samples.appearance.census import dye_in
from sweep.samples.appearance.colours import in_full_range
from sweep.samples.appearance.lighting import lamps_differ, white_of
from sweep.samples.framing.frame import frame
from sweep.samples.keys.spec import SampleSpec, make_spec
from sweep.samples.load import read_marks
from sweep.volumes.phases import MOST_PHASES, pore_index
from sweep.volumes.view import View
from sweep.volumes.wording import dimensions, reading, setting

_NOT_SHOWN = ("resample", "subsample", "match_porosity", "sha256")
"""These would make other pores than the page shows."""
_STROKES = make_spec(path="image", marks="strokes")
_HOW_TO_PAINT = "Paint some pore with brush 1, and some solid with brush 2."


class Shown(NamedTuple):
    overlay: Overlay
    names: dict[int, str]
    """Of the classes."""
    remark: str = ""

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
    """Strokes lie on the first image, and serve all."""

    def __init__(self, paths: Sequence[str | os.PathLike[str]], keys: Mapping[str, Any]) -> None:
        given = {
            key: value for key, value in keys.items() if value is not None and (value is not False or key == "flatten")
        }
        if unshown := [key for key in _NOT_SHOWN if key in given]:
            raise InputError(f"the page cannot show {setting(unshown[0])}; add it to the study afterwards")
        if not paths:
            raise InputError("give at least one image")
        opening = {"threshold": "auto"} | given if given.get("flatten") and "marks" not in given else given
        self.pictures = []
        for path in dict.fromkeys(typed_path(os.fspath(path), Path()).absolute() for path in paths):
            with reading(path.name):
                self.pictures.append(Picture(spec := make_spec(path=path, **opening)))
        if len(self.pictures) > 1 and (thick := [one.path.name for one in self.pictures if one.stored.shape[0] > 1]):
            raise InputError(f"several files are separate 2D images, but {thick[0]} is 3D; prepare it by itself")
        first = self.pictures[0]
        self._base_marks, self._given_median = self._given_marks(spec), spec.median
        with reading(first.path.name):
            self.has_colours = is_colour(first.stored.dtype) and _has_tints(first)
            self.choices = self._first_choices(spec, given)
            several = self.pictures if len(self.pictures) > 1 else []
            if spec.flatten is None and lamps_differ([white_of(one.framed(_STROKES).kept) for one in several]):
                self.choices = replace(self.choices, given=self.choices.given | {"flatten": True})

    def _given_marks(self, spec: SampleSpec) -> NDArray[np.uint8]:
        shape = self.pictures[0].stored.shape[1:]
        marks = read_marks(spec.marks, Path()).read() if spec.marks else np.zeros((1, *shape), np.uint8)
        if marks.shape != (1, *shape):
            raise InputError(f"{spec.marks} must be one picture of {dimensions(shape)} pixels")
        return marks[0].astype(np.uint8)

    def _first_choices(self, spec: SampleSpec, given: dict[str, Any]) -> Choices:
        """What the keys say; where they say nothing, our best guess."""
        first, rest = (
            self.pictures[0],
            {key: given[key] for key in given if key not in ("crop", "outside", "voxel_size")},
        )
        size = voxel_size_of(first.scan.spacing, first.stored, spec.cube_edge, first.path.name)
        kept, crop, is_exact = self._first_crop(spec)
        first.plane = kept.indices[0][kept.shape[0] // 2]
        edges = len(spec.voxel_size) if isinstance(spec.voxel_size, tuple) else 1
        choices = Choices("strokes", rest, crop=crop, is_exact=is_exact, voxel_size=size, edges=edges)
        if spec.marks:
            return replace(choices, names=_names(spec, 1, choices.names))
        if self.has_colours and (dye := spec.dye or (not spec.named_labels and dye_in(in_full_range(kept)[0]))):
            return replace(choices, way="dye", dye=dye, dye_level=next(iter(spec.thresholds), None))
        is_numbered = first.scan.one_is_pore or first.scan.phases or first.stored.dtype == bool
        if spec.threshold is None and (spec.named_labels or is_numbered):
            return replace(choices, way="labels")
        if self.has_colours:
            return choices
        thresholds, steps = _first_thresholds(first, spec)
        return replace(
            choices, way="greys", thresholds=thresholds, names=_names(spec, 0, choices.names), given=rest | steps
        )

    def _first_crop(self, spec: SampleSpec) -> tuple[View, tuple[tuple[int, int], ...] | None, bool]:
        """The rock that is found in a single image becomes a crop like the user's own, to be changed or undone."""
        first, is_split = self.pictures[0], spec.named_labels or spec.marks or spec.is_graded
        found = frame(first.stored, first.scan, spec if is_split else spec.model_copy(update={"threshold": "auto"}))
        kept = found.kept if len(self.pictures) == 1 else found.asked
        is_exact = spec.is_cropped_as_given or kept.shape != found.asked.shape
        is_cropped = spec.ranges or spec.in_plug or kept.shape != found.asked.shape
        return kept, tuple((each.start, each.stop) for each in kept.indices) if is_cropped else None, is_exact

    def uncropped(self) -> tuple[tuple[int, int | None], ...] | None:
        """Of a volume, the same slices are kept, so that the strokes stay on the middle one."""
        crop, depth = self.choices.crop, self.pictures[0].stored.shape[0]
        return (crop[0], (0, None), (0, None)) if crop and crop[0] not in ((0, None), (0, depth)) else None

    def switched(self, way: Way) -> Choices:
        """The choices, with what that way needs and without what it cannot have."""
        choices = replace(self.choices, way=way, given=self.choices.given | {"median": self._given_median})
        if way != "greys":
            return choices
        keys = {"crop": choices.crop_key, "median": self._given_median, "flatten": choices.given.get("flatten")}
        thresholds, steps = _first_thresholds(
            self.pictures[0], make_spec(path=self.pictures[0].path, threshold="auto", **keys)
        )
        return replace(choices, thresholds=choices.thresholds or thresholds, given=choices.given | steps)

    def marks(self, choices: Choices) -> NDArray[np.uint8]:
        return painted(self._base_marks, choices.strokes)

    def keys(self, choices: Choices) -> dict[str, Any]:
        """All but `path` and the file of the marks."""
        return choices.keys(self._marks_within(choices, self.marks(choices)) if choices.way == "strokes" else [])

    def _marks_within(self, choices: Choices, marks: NDArray[np.uint8]) -> list[int]:
        first = self.pictures[0]
        spec = make_spec(path=first.path, crop=choices.crop_key, marks="strokes")
        kept = marks[first.framed(spec).kept.box[1:]]
        return np.unique(kept[kept > 0]).tolist()

    def spec(self, choices: Choices, index: int = 0) -> SampleSpec:
        marks = {"marks": "strokes"} if choices.way == "strokes" else {}
        return make_spec(path=self.pictures[index].path, **self.keys(choices), **marks)

    def overlays(self, choices: Choices, index: int) -> Iterator[Shown]:
        """Ever better ones, of that image. Raises InputError if the choices give none."""
        picture, spec = self.pictures[index], self.spec(choices, index)
        if choices.way == "labels":
            overlay, names = picture.by_labels(spec)
            yield Shown(overlay, dict(enumerate(names)))
        elif choices.way == "dye":
            doubt = picture.numbers(spec)[1].segmented.doubt
            yield Shown(picture.by_thresholds(spec), {1: "pore", 0: "solid"}, doubt.text if doubt else "")
        elif choices.way == "greys":
            yield Shown(picture.by_thresholds(spec), dict(enumerate(choices.names[: len(choices.thresholds) + 1])))
        else:
            yield from self._by_strokes(choices, picture, spec)

    def _by_strokes(self, choices: Choices, picture: Picture, spec: SampleSpec) -> Iterator[Shown]:
        if spec.median:
            raise InputError(f"strokes need no {setting('median')}, and the page cannot show it with them")
        used = self._marks_within(choices, marks := self.marks(choices))
        if 1 not in used or len(used) < 2:
            yield from (Shown(overlay, {}, _HOW_TO_PAINT) for overlay in picture.by_marks(spec, None))
            return
        method, doubt = self.pictures[0].learn(spec, marks)
        names = {mark: choices.names[min(mark, MOST_PHASES) - 1] for mark in used}
        yield from (Shown(overlay, names, doubt.text if doubt else "") for overlay in picture.by_marks(spec, method))

    def range_of_numbers(self, choices: Choices) -> tuple[float, float, bool, float]:
        """The least and the most that a threshold can usefully be, whether values are whole, and the first in use."""
        numbers, prepared = self.pictures[0].numbers(self.spec(choices))
        low, high = float(np.nanmin(numbers)), float(np.nanmax(numbers))
        return low, max(high, low + 1e-6), numbers.dtype.kind != "f", prepared.segmented.rule.thresholds[0]


def _has_tints(picture: Picture) -> bool:
    channels = picture.rgba()[..., None].view(np.uint8)
    return bool((channels[..., 1:3] != channels[..., :1]).any())


def _first_thresholds(picture: Picture, spec: SampleSpec) -> tuple[tuple[float, ...], dict[str, Any]]:
    """As numbers, with the keys for the steps that "auto" may have added."""
    plain = {"pore": None, "phases": None}
    ways: list[dict[str, Any]] = [
        {"threshold": spec.threshold or "auto"},
        {"threshold": "auto"},
        {"threshold": None, "match_porosity": 0.2},
    ]
    for way in ways:
        with contextlib.suppress(InputError):
            found = picture.prepared(spec.model_copy(update=way | plain))
            steps = {"median": found.median, "flatten": found.segmented.is_flattened or spec.flatten}
            return found.segmented.rule.thresholds[: MOST_PHASES - 1], steps
    raise InputError("it shows only one grey, so there is nothing to segment")


def _names(spec: SampleSpec, first: int, usual: tuple[str, ...]) -> tuple[str, ...]:
    phases = spec.phases or ((("pore", spec.pore),) if spec.pore else ())
    named = {label: name for name, labels in phases for label in labels}
    return tuple(named.get(first + at, "solid") for at in range(len(usual))) if named else usual
