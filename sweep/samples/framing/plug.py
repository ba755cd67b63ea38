"""Telling a plug from what is around it, roughly, before its pores are told from its grains."""

import functools
import itertools
import math

import numpy as np

from sweep.errors import InputError
from sweep.io.colours import is_colour
from sweep.samples.appearance import colours
from sweep.samples.appearance.excerpts import some_values
from sweep.samples.appearance.otsu import otsu
from sweep.samples.checks.census import greys_of, needs_colours
from sweep.samples.framing import hull
from sweep.samples.framing.ranges import bounds_of
from sweep.samples.keys.spec import SampleSpec
from sweep.volumes.filters import mapped
from sweep.volumes.view import View
from sweep.volumes.wording import setting

_DENSE_MINERALS = 0.25


def _is(label: float, values: np.ndarray) -> np.ndarray:
    return (values == label) | np.isnan(values) if values.dtype.kind == "f" else values == label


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
    # The core has no outside to mislead Otsu.
    core = some_values(numbers.part(hull.core_of(numbers.shape)), spec.median)
    threshold, air = otsu(core).threshold, np.median(np.nan_to_num(_at_corners(numbers)))
    if air < threshold and np.mean(core >= threshold) < _DENSE_MINERALS:
        # If only dense minerals are above it, the commonest grey is the grains', and lies well above the air.
        grains, spread = np.median(core), np.ptp(np.quantile(core, [0.4, 0.6]))
        threshold = (air + grains) / 2 if grains - air > 10 * spread else threshold
    return numbers, float(threshold)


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
        outside = mapped(values, functools.partial(_is, label), bool)
        box, left = hull.without(outside, hull.box_inside(mapped(outside, np.logical_not, bool)))
    inside, doubt = kept.part(box), ""
    if spec.outside is not None and inside.shape == kept.shape and not left:
        doubt = f"{setting('outside')} names a value that does not occur"
    elif left and spec.outside is not None and spec.threshold is None and spec.outside not in (spec.pore or ()):
        doubt = f"{100 * left:.2g} % of the box still has the value of the outside, and is counted as rock"
    return inside, f"cropped to the largest box inside the plug, {bounds_of(inside)}", doubt
