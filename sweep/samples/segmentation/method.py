"""What every way to segment is given, what it gives back, and how its classes become named phases."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError, Message
from sweep.samples.appearance import colours
from sweep.samples.appearance.census import LOOK
from sweep.samples.keys.values import NamedLabels
from sweep.samples.segmentation.rule import PoreRule
from sweep.volumes.filters import mapped
from sweep.volumes.phases import pore_index
from sweep.volumes.view import View
from sweep.volumes.wording import first_few, setting

_NONE = 255


@dataclass(frozen=True)
class Framed:
    """An image, and the part of it that is sample."""

    stored: View
    kept: View
    lossy: bool = False
    remark: str = ""
    """What the reader has to say of its values."""
    resample: Callable[..., View] | None = None
    """Puts values of the shape of `kept` on cubic voxels."""
    median: int | None = None
    """The width of the median filter that will follow."""
    asked: View | None = None
    """What was kept before anything was cut off unasked."""

    def on_cubes(self, numbers: View, are_labels: bool = False) -> View:
        return self.resample(numbers, are_labels=are_labels) if self.resample else numbers


class Step(NamedTuple):
    """A line of the record of the preparation."""

    done: str = ""
    pore: str = ""
    """What is pore by it, which goes unsaid where the phases have names."""

    def __str__(self) -> str:
        return "; ".join(filter(None, [self.done, self.pore and f"pore is {self.pore}"]))


@dataclass(frozen=True)
class Segmented:
    numbers: View
    rule: PoreRule
    """Applied to `numbers`, it gives the classes and the pore space."""
    steps: tuple[Step, ...] = ()
    doubt: Message | None = None
    quantity: str = "value"
    """What `numbers` are, for the axis of their histogram."""
    are_colours: bool = False
    """Whether `numbers` are the codes of colours."""
    median: int | None = None
    """The width of a median filter that the method asks for."""
    marks: tuple[int, ...] = ()
    """The classes, if `numbers` are those of a classifier."""
    phases: tuple[tuple[float, ...], ...] = ()
    """The classes of each, if they have names."""
    is_flattened: bool = False
    is_filtered: bool = False
    """Whether `numbers` have been through the median filter already."""
    misses_porosity: bool = False
    """Whether no threshold gives the one that is asked for, so that the walls must move too."""


class Method(Protocol):
    def segment(self, image: Framed) -> Segmented:
        """Greys are put on cubes first. Labels cannot be interpolated, so they are left on the stored voxels."""


def _numbered(
    rule: PoreRule, groups: Sequence[Sequence[float]], kind: str, are_colours: bool, values: np.ndarray
) -> NDArray[np.uint8]:
    classes, numbers = rule.classes(values), np.full(values.shape, _NONE, np.uint8)
    for number, labels in enumerate(groups):
        for label in labels:
            numbers[classes == label] = number
    if numbers.max(initial=0) == _NONE:
        strays = np.unique(classes[numbers == _NONE]).tolist()
        shown = first_few(map(colours.name_of, strays) if are_colours else strays)
        raise InputError(
            f"{setting('phases')} gives the {kind} {shown} to no phase; a phase may list several.", hint=LOOK
        )
    return numbers


def in_phases(segmented: Segmented, phases: NamedLabels) -> tuple[Segmented, View]:
    """`segmented` with a record and a rule that speak of these phases, and each voxel's number."""
    kind = "class" if segmented.rule.thresholds else segmented.quantity
    groups = [[colours.code_of(each) if isinstance(each, str) else each for each in labels] for _, labels in phases]
    if segmented.marks and (absent := [each for labels in groups for each in labels if each not in segmented.marks]):
        raise InputError(
            f"{setting('phases')} names the mark {absent[0]}, but its marks are {first_few(segmented.marks)}"
        )
    named = "; ".join(
        f"{number} is {name} ({kind} {first_few(labels)})" for number, (name, labels) in enumerate(phases)
    )
    steps = (*(Step(step.done) for step in segmented.steps), Step(f"phase {named}"))
    rule = replace(segmented.rule, labels=tuple(groups[pore_index([name for name, _ in phases])]))
    numbers = mapped(
        segmented.numbers, functools.partial(_numbered, rule, groups, kind, segmented.are_colours), np.uint8
    )
    return replace(segmented, steps=steps, rule=rule, phases=tuple(map(tuple, groups))), numbers
