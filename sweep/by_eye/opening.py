"""The choices with which the page opens: what the keys say and, where they say nothing, our best guess."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sweep.by_eye.choices import Choices, Crop, phase_names
from sweep.by_eye.guesses import guessed
from sweep.by_eye.painting import Marks
from sweep.by_eye.picture import Picture
from sweep.errors import InputError
from sweep.io.colours import is_colour
from sweep.io.spacing import voxel_size_of
from sweep.samples.appearance.census import dye_in
from sweep.samples.appearance.colours import in_full_range
from sweep.samples.appearance.lighting import lamps_differ, white_of
from sweep.samples.framing.frame import frame
from sweep.samples.keys.spec import SampleSpec
from sweep.samples.load import read_marks
from sweep.samples.segmentation.marks import ByMarks, middle_plane
from sweep.volumes.phases import MOST_PHASES
from sweep.volumes.view import View
from sweep.volumes.wording import dimensions, reading, setting

_SAME_SIZE = 0.01
_SET_IN_THE_PAGE = ("crop", "outside", "voxel_size", "median", "flatten")


def common_size(pictures: list[Picture], spec: SampleSpec) -> float | None:
    """A study has one pixel size, so images that state several cannot share it."""
    sizes = {}
    for each in pictures:
        with reading(each.path.name):
            if size := voxel_size_of(each.scan.spacing, each.stored, spec.cube_edge, each.path.name):
                sizes[each.path.name] = size
    if sizes and not math.isclose(min(sizes.values()), max(sizes.values()), rel_tol=_SAME_SIZE):
        stated = " and ".join(f"{size:g} um in {name}" for name, size in sizes.items())
        raise InputError(
            f"the images state different pixel sizes, {stated}, and a study has only one. Prepare each by itself or, "
            f"if what they state is wrong, give {setting('voxel_size')}"
        )
    return next(iter(sizes.values()), None)


def has_tints(picture: Picture) -> bool:
    if not is_colour(picture.stored.dtype):
        return False
    channels = picture.pixels(picture.stored.shape[0] // 2)
    return bool((channels[..., 1:3] != channels[..., :1]).any())


def given_marks(picture: Picture, spec: SampleSpec) -> Marks:
    shape = picture.stored.shape
    if not spec.marks:
        return Marks(shape, {})
    marks = read_marks(spec.marks, Path())
    if marks.shape not in (shape, (1, *shape[1:])):
        raise InputError(f"{spec.marks} must have the image's size, {dimensions(shape[shape[0] == 1 :])}")
    first = 0 if marks.shape == shape else middle_plane(frame(picture.stored, picture.scan, spec).asked)
    planes = ((first + z, marks.plane(z).read()[0].astype(np.uint8)) for z in range(marks.shape[0]))
    return Marks(shape, {z: plane for z, plane in planes if plane.any()})


def first_choices(pictures: list[Picture], spec: SampleSpec, given: dict[str, Any], has_colours: bool) -> Choices:
    first, rest = pictures[0], {key: given[key] for key in given if key not in _SET_IN_THE_PAGE}
    kept, crop, is_exact = _first_crop(pictures, spec)
    edges = len(spec.voxel_size) if isinstance(spec.voxel_size, tuple) else 1
    flatten = spec.flatten
    if flatten is None and len(pictures) > 1:
        flatten = lamps_differ([white_of(each.framed(None).kept) for each in pictures]) or None
    choices = Choices("strokes", rest, median=spec.median, flatten=bool(flatten), crop=crop, is_exact=is_exact)
    choices = replace(choices, edges=edges)
    if spec.marks and not spec.is_graded:
        is_flattened = bool(ByMarks.seen(kept, flatten)[1])
        return replace(choices, names=_names(spec, 1, choices.names), flatten=is_flattened)
    if has_colours and (dye := spec.dye or (not spec.named_labels and dye_in(in_full_range(kept)[0]))):
        return replace(choices, way="dye", dye=dye, dye_level=next(iter(spec.thresholds), None))
    is_numbered = first.scan.one_is_pore or first.scan.phases or first.stored.dtype == bool
    if spec.threshold is None and (spec.named_labels or is_numbered):
        phases: dict[str, list[Any]] = {}
        for name, (_, labels) in zip(phase_names(spec.phase_names), spec.phases or (), strict=True):
            phases.setdefault(name, []).extend(labels)
        return replace(choices, way="labels", given=rest | {"phases": phases or None})
    if has_colours:
        return choices
    found = guessed(first, spec)
    thresholds = found.thresholds[: MOST_PHASES - 1]
    return replace(
        choices,
        way="greys",
        thresholds=() if spec.threshold in (None, "auto") else thresholds,
        classes=len(thresholds) + 1,
        names=_names(spec, 0, choices.names),
        median=found.median,
        flatten=found.is_flattened or choices.flatten,
    )


def _first_crop(pictures: list[Picture], spec: SampleSpec) -> tuple[View, Crop | None, bool]:
    """The rock that is found in a single image becomes a crop like the user's own, to be changed or undone."""
    first, is_split = pictures[0], spec.named_labels or spec.marks or spec.is_graded
    found = frame(first.stored, first.scan, spec if is_split else spec.model_copy(update={"threshold": "auto"}))
    kept = found.kept if len(pictures) == 1 else found.asked
    is_exact = spec.is_cropped_as_given or kept.shape != found.asked.shape
    is_cropped = spec.ranges or spec.in_plug or kept.shape != found.asked.shape
    return kept, tuple((each.start, each.stop) for each in kept.indices) if is_cropped else None, is_exact


def _names(spec: SampleSpec, first: int, usual: tuple[str, ...]) -> tuple[str, ...]:
    phases = spec.phases or ((("pore", spec.pore),) if spec.pore else ())
    named = {label: name for name, labels in phases for label in labels}
    return tuple(named.get(first + at, "solid") for at in range(len(usual))) if named else usual
