"""What an image holds, and the setting that would split it into pore and solid."""

import contextlib
import math
from collections import Counter
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.io.colours import grey_of, is_colour
from sweep.samples.appearance import colours
from sweep.samples.appearance.dyes import PLAIN_DYE, NoDyeError, find_dye
from sweep.samples.appearance.excerpts import overview, some_values
from sweep.samples.appearance.grey_classes import find_classes
from sweep.samples.appearance.otsu import otsu
from sweep.volumes.filters import mapped
from sweep.volumes.view import View
from sweep.volumes.wording import first_few, setting

_MOST_LABELS = 64
LOOK = "`sweep show` draws the image as it is read"


def count_labels(view: View) -> Counter[Any] | None:
    """How often each value but NaN occurs, or None if they are too many to be labels."""
    counts: Counter[Any] = Counter()
    for region in view.regions():
        values = view.part(region).read()
        values = values[~np.isnan(values)] if values.dtype.kind == "f" else values
        common = np.unique(values.ravel()[::1009])
        if len(common) > _MOST_LABELS:
            return None
        # Counting the usual few labels is far quicker than sorting.
        for label in common[:4]:
            rest = values[values != label]
            counts[label] += values.size - rest.size
            values = rest
        found, times = np.unique(values, return_counts=True)
        counts.update(dict(zip(found[: _MOST_LABELS + 1], times.tolist(), strict=False)))
        if len(counts) > _MOST_LABELS:
            return None
    return counts


def census(view: View, lossy: bool = False) -> tuple[str, str]:
    """The values with their shares, and what to add."""
    if is_colour(view.dtype):
        return _of_colours(view)
    counts = count_labels(view)
    if counts is None or (lossy and len(counts) > 2):
        return _of_greys(view)
    # str() keeps a float32's own digits, which compare equal to it again.
    labels = {value: short_number(str(value + 0)) for value in sorted(counts)}
    choices = " or ".join(setting("pore", label) for label in list(labels.values())[:3]) or setting("pore")
    several = f" (a list is allowed), or {setting('threshold')}" if len(labels) > 2 else ""
    return f"the values {_shares(labels, counts, view)}", choices + several


def _shares(labels: dict[Any, Any], counts: Counter[Any], view: View) -> str:
    total = math.prod(view.shape)
    shares = [f"{label} ({100 * counts[value] / total:.1f} %)" for value, label in labels.items()]
    if counts.total() < total:
        shares.append(f"NaN or missing ({100 * (1 - counts.total() / total):.1f} %)")
    return first_few(shares, 16)


def _of_greys(view: View) -> tuple[str, str]:
    values = some_values(view)
    found = f"grey values from {values.min():g} to {values.max():g}"
    automatic = setting("threshold", "auto")
    classes, split = find_classes(view), otsu(values)
    if len(classes.levels) == 1 or not classes.pores_have_a_peak:
        return f"{found}, without two clear peaks", f"a {setting('threshold')} of your choice, below which is pore"
    if classes.is_noisy:
        return f"noisy {found}", automatic
    if len(classes.levels) == 2 and split.is_clear:
        automatic, threshold = setting("threshold", "otsu"), split.threshold
    else:
        threshold = classes.thresholds[0]
    number = setting("threshold", short_number(threshold))
    return found, f"a threshold below which is pore: {automatic}, which here is {number}"


def dye_in(view: View) -> str | None:
    """The commonest dye that it seems to have. Brown minerals pass for yellow, so that is never offered."""
    for colour in ("blue", "green", "red"):
        with contextlib.suppress(NoDyeError):
            if find_dye(view, colour).level >= PLAIN_DYE or colour == "blue":
                return colour
    return None


def _of_colours(view: View) -> tuple[str, str]:
    if counts := count_labels(mapped(view, colours.codes_of, np.uint32)):
        labels = {code: colours.name_of(code) for code, _ in counts.most_common()}
        choices = " or ".join(setting("pore", name) for name in list(labels.values())[:3])
        return f"labels in colour, {_shares(labels, counts, view)}", choices
    if dye := dye_in(view):
        return f"a picture in colour, with what seems {dye} dye", f"{setting('pore', dye)} if that is the pores"
    return "a picture in colour", f"the pores' colour in {setting('pore')}, or strokes in {setting('marks')}"


class WhichPhaseError(InputError):
    """Nothing says what is pore, or not in a way that fits the image."""


def which_phase(view: View, lossy: bool, remark: str) -> WhichPhaseError:
    found, advice = census(view, lossy)
    return WhichPhaseError(f"which phase is pore? It holds {found}{remark and f'; {remark}'}. Add {advice}.", hint=LOOK)


def greys_of(view: View, lossy: bool, remark: str) -> View:
    """The values themselves, or the greys of a picture that is stored in colour but has none."""
    if not is_colour(view.dtype):
        return view
    plane = overview(view.plane(view.shape[0] // 2), 2**22).read()
    if not all(np.array_equal(plane["red"], plane[name]) for name in ("green", "blue")):
        raise which_phase(view, lossy, remark)
    return mapped(view, grey_of, view.dtype[0])


def needs_colours(view: View) -> None:
    if not is_colour(view.dtype):
        raise InputError(f"it has no colours, but {census(view)[0]}; name the pore phase by its value")


def short_number(number: str | float) -> int | float:
    return int(float(number)) if float(number).is_integer() and abs(float(number)) < 2**64 else float(number)
