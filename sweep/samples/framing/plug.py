"""Telling a plug from what is around it, roughly, before its pores are told from its grains."""

import functools
import itertools
import math

import numpy as np

from sweep.errors import InputError
from sweep.io.colours import is_colour
from sweep.samples.appearance import colours
from sweep.samples.appearance.excerpts import some_values
from sweep.samples.checks.census import greys_of, needs_colours
from sweep.samples.framing import hull
from sweep.samples.framing.ranges import IN_PLUG, bounds_of
from sweep.samples.framing.rough import is_label, rough_threshold
from sweep.samples.keys.spec import SampleSpec
from sweep.volumes.filters import mapped
from sweep.volumes.view import View
from sweep.volumes.wording import setting


def _on_side(threshold: float, below: bool, values: np.ndarray) -> np.ndarray:
    return values < threshold if below else values >= threshold


def _at_corners(view: View) -> np.ndarray:
    ends = [(slice(0, 1), slice(length - 1, length)) for length in view.shape]
    return np.array([view.part(corner).read().item() for corner in itertools.product(*ends)], view.dtype)


def _rough_split(kept: View, values: View, spec: SampleSpec) -> tuple[View, float]:
    """Numbers, and a threshold that has the outside on one side and much of the plug on the other."""
    numbers = values
    if values.dtype != kept.dtype and (spec.dye or spec.marks):
        numbers = mapped(kept, colours.brightness, np.float32)
    if spec.thresholds and not spec.dye:
        return numbers, spec.thresholds[0]
    core = some_values(numbers.part(hull.core_of(numbers.shape)), spec.median)
    return numbers, rough_threshold(core, _at_corners(numbers))


def _values(kept: View, spec: SampleSpec, lossy: bool, remark: str) -> View:
    """Those by which `outside` and the corners are known: the stored ones, or the codes of colours."""
    if spec.by_colour:
        needs_colours(kept)
    elif not (spec.marks and is_colour(kept.dtype)):
        return greys_of(kept, lossy, remark)
    blurred = lossy and spec.by_colour and not spec.dye
    return colours.label_codes(kept, tuple(map(str, spec.pore or ())) if blurred else ())


def inscribed(kept: View, spec: SampleSpec, lossy: bool, remark: str) -> tuple[View, str, str]:
    """The largest box inside the plug, what was done, and any doubt. Unless `outside` is given, the corners show it."""
    values = _values(kept, spec, lossy, remark)
    coded = is_colour(kept.dtype) and bool(spec.by_colour or spec.marks)
    if spec.outside is not None and isinstance(spec.outside, str) != coded:
        raise InputError(f"{setting('pore')} and {setting('outside')} must both be colours, or both be values")
    label = colours.code_of(spec.outside) if isinstance(spec.outside, str) else spec.outside
    corners, counts = np.unique(_at_corners(values), return_counts=True)
    usual = corners[counts.argmax()]
    has_labels = values.dtype == bool or (spec.pore is not None and not spec.is_graded)
    is_painted_round = coded and spec.threshold is None and counts.max() > 4
    if label is None and (math.isnan(usual) or has_labels or is_painted_round):
        label = usual
    if label is None:
        # Grey air is noisy, so only a threshold tells it from the plug.
        numbers, threshold = _rough_split(kept, values, spec)
        above = np.mean(np.nan_to_num(_at_corners(numbers)) >= threshold)
        outside_is_above = bool(above > 0.5)
        box, left = (
            hull.box_inside(mapped(numbers, functools.partial(_on_side, threshold, outside_is_above), bool)),
            0.0,
        )
    else:
        outside = mapped(values, functools.partial(is_label, label), bool)
        box, left = hull.without(outside, hull.box_inside(mapped(outside, np.logical_not, bool)))
    inside, doubt = kept.part(box), ""
    if spec.outside is not None and inside.shape == kept.shape and not left:
        return kept, f"nothing at its rim has the value of the outside, {spec.outside}", ""
    if left and spec.outside is not None and spec.threshold is None and spec.outside not in (spec.pore or ()):
        doubt = f"{100 * left:.2g} % of the box still has the value of the outside, and is counted as rock"
    return inside, f"{IN_PLUG}, {bounds_of(inside)}", doubt
