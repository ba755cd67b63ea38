"""From the values, classes, colours or marks that a method finds to phases numbered from 0."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.samples.appearance import colours
from sweep.samples.checks.census import LOOK
from sweep.samples.keys.values import NamedLabels
from sweep.samples.segmentation.method import Segmented
from sweep.samples.segmentation.rule import PoreRule
from sweep.volumes.filters import mapped
from sweep.volumes.phases import pore_index
from sweep.volumes.view import View
from sweep.volumes.wording import first_few, setting

_NONE = 255


def _kind(segmented: Segmented) -> str:
    return "class" if segmented.rule.thresholds else segmented.quantity


def _numbered(rule: PoreRule, kind: str, groups: Sequence[Sequence[float]], values: np.ndarray) -> NDArray[np.uint8]:
    classes, numbers = rule.classes(values), np.full(values.shape, _NONE, np.uint8)
    for number, labels in enumerate(groups):
        for label in labels:
            numbers[classes == label] = number
    if numbers.max(initial=0) == _NONE:
        strays = np.unique(classes[numbers == _NONE]).tolist()
        shown = first_few(map(colours.name_of, strays) if kind == "colour" else strays)
        raise InputError(f"{setting('phases')} gives the {kind} {shown} to no phase; a phase may list several. {LOOK}")
    return numbers


def in_phases(segmented: Segmented, phases: NamedLabels) -> tuple[Segmented, View]:
    """`segmented` with a record and a rule that speak of these phases, and each voxel's number."""
    kind = _kind(segmented)
    groups = [[colours.code_of(each) if isinstance(each, str) else each for each in labels] for _, labels in phases]
    if segmented.marks and (absent := [each for labels in groups for each in labels if each not in segmented.marks]):
        raise InputError(
            f"{setting('phases')} names the mark {absent[0]}, but its marks are {first_few(segmented.marks)}"
        )
    named = "; ".join(
        f"{number} is {name} ({kind} {first_few(labels)})" for number, (name, labels) in enumerate(phases)
    )
    # Each method ends its record by saying what is pore.
    lines = (*(line.partition("pore is")[0].rstrip("; ") for line in segmented.lines), f"phase {named}")
    rule = replace(segmented.rule, labels=tuple(groups[pore_index([name for name, _ in phases])]))
    numbers = mapped(segmented.numbers, functools.partial(_numbered, rule, kind, groups), np.uint8)
    return replace(segmented, lines=lines, rule=rule, phases=tuple(map(tuple, groups))), numbers
