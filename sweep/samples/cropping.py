"""Which part of a stored image is kept: what the user names, above any data bar, inside any plug."""

import functools
import itertools
import math

import numpy as np

from sweep.errors import InputError
from sweep.io.colours import is_colour
from sweep.io.formats.scan import Scan
from sweep.samples import colours
from sweep.samples.phases import PoreRule
from sweep.samples.spec import SampleSpec
from sweep.samples.splitting import as_numbers, choose_rule
from sweep.volumes.filters import mapped
from sweep.volumes.view import View
from sweep.volumes.volume import AXES
from sweep.volumes.wording import setting


def bounds_of(kept: View) -> str:
    named = zip(AXES, kept.indices, strict=True)
    flat = kept.shape[0] == 1 and kept.indices[0].start == 0
    return ", ".join(f"{name} {each.start}:{each.stop}" for name, each in list(named)[flat:])


def framed(stored: View, scan: Scan, spec: SampleSpec) -> tuple[View, list[str]]:
    """The view within the ranges of `crop` and above the data bar, and what was done."""
    kept, lines = stored, []
    if isinstance(spec.crop, tuple):
        kept = stored.cropped(spec.crop)
        lines.append(f"cropped to {bounds_of(kept)}")
    rows = kept.indices[1]
    if scan.data_bar and rows.stop > (picture := stored.shape[1] - scan.data_bar):
        if rows.start >= picture:
            raise InputError(f"{setting('crop')} lies in the data bar, which starts at row {picture}")
        kept = kept.part([slice(None), slice(picture - rows.start), slice(None)])
        lines.append(f"cut off the data bar, the last {scan.data_bar} of {stored.shape[1]} rows")
    return kept, lines


def _is(label: float, values: np.ndarray) -> np.ndarray:
    return (values == label) | np.isnan(values) if values.dtype.kind == "f" else values == label


def _differs(rule: PoreRule, phase: bool, values: np.ndarray) -> np.ndarray:
    return (rule.apply(np.nan_to_num(values)) != phase) & ~np.isnan(values)


def _at_corners(view: View) -> np.ndarray:
    ends = [(slice(0, 1), slice(length - 1, length)) for length in view.shape]
    return np.array([view.part(corner).read().item() for corner in itertools.product(*ends)], view.dtype)


def inscribed(kept: View, spec: SampleSpec, lossy: bool) -> tuple[View, str, str]:
    """The largest box inside the plug, what was done, and any doubt. Unless `outside` is given, the corners show it."""
    from sweep.samples import plug

    numbers = as_numbers(kept, spec, lossy)
    coded = is_colour(kept.dtype) and spec.by_colour
    values = mapped(kept, colours.codes_of, np.uint32) if spec.by_dye else numbers
    if spec.outside is not None and isinstance(spec.outside, str) != coded:
        raise InputError(f"{setting('pore')} and {setting('outside')} must both be colours, or both be values")
    label = colours.code_of(spec.outside) if isinstance(spec.outside, str) else spec.outside
    corners, counts = np.unique(_at_corners(values), return_counts=True)
    usual = corners[counts.argmax()]
    if label is None and (math.isnan(usual) or (spec.threshold is None and (not spec.by_dye or counts.max() > 4))):
        label = usual
    if label is None:
        # Grey air is noisy, so only a threshold tells it from the plug. The core has no outside to mislead Otsu.
        rule = choose_rule(numbers.part(plug.core_of(numbers.shape)), spec).rule
        phase = rule.apply(np.nan_to_num(_at_corners(numbers))).mean() >= 0.5
        box, left = plug.box_inside(mapped(numbers, functools.partial(_differs, rule, phase), bool)), 0.0
    else:
        outside = mapped(values, functools.partial(_is, label), bool)
        box, left = plug.without(outside, plug.box_inside(mapped(outside, np.logical_not, bool)))
    inside, doubt = kept.part(box), ""
    if spec.outside is not None and inside.shape == kept.shape and not left:
        doubt = f"{setting('outside')} names a value that does not occur"
    elif left and spec.outside is not None and spec.threshold is None and spec.outside not in (spec.pore or ()):
        doubt = f"{100 * left:.2g} % of the box still has the value of the outside, and is counted as rock"
    return inside, f"cropped to the largest box inside the plug, {bounds_of(inside)}", doubt
