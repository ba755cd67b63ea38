"""How a sample's keys split its values into pore and solid."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from sweep.errors import InputError
from sweep.io.colours import as_colours, grey_of, is_colour
from sweep.io.formats.scan import Scan
from sweep.samples import colours
from sweep.samples.census import LOOK, census, count_labels, short_number
from sweep.samples.otsu import otsu, some_values
from sweep.samples.phases import PoreRule
from sweep.samples.spec import SampleSpec
from sweep.volumes.filters import mapped
from sweep.volumes.limits import check_memory
from sweep.volumes.view import View
from sweep.volumes.wording import first_few, setting


def in_colour(scan: Scan) -> Scan:
    """An array whose last axis is red, green and blue, as libraries give a picture, seen as colours."""
    shape = scan.values.shape
    if is_colour(np.dtype(scan.values.dtype)) or len(shape) < 3 or shape[-1] not in (3, 4):
        return scan
    check_memory(16 * math.prod(shape))
    return replace(scan, values=as_colours(np.asarray(scan.values[(slice(None),) * len(shape)])), axis_names=())


def as_numbers(view: View, spec: SampleSpec, lossy: bool) -> View:
    """What the pore rule applies to: the values themselves or, for colours, their blueness, code or grey."""
    if not is_colour(view.dtype):
        if spec.by_colour:
            raise InputError(f"it has no colours, but {census(view)[0]}; name the pore phase by its value")
        return view
    if spec.by_dye:
        return mapped(view, colours.blueness, np.uint8)
    if not spec.by_colour:
        return mapped(view, grey_of, view.dtype[0])
    codes = mapped(view, colours.codes_of, np.uint32)
    if not lossy:
        return codes
    named, found = [colours.code_of(str(name)) for name in spec.pore or ()], colours.main_colours(some_values(codes))
    replaced = colours.nearest_of(tuple(found), np.array(named, np.uint32)).tolist()
    labels = (*named, *(code for code in found if code not in replaced))
    return mapped(codes, functools.partial(colours.nearest_of, labels), np.uint32)


def check_keys(stored: View, kept: View, spec: SampleSpec, lossy: bool, remark: str) -> None:
    """Refuse keys that cannot split these values. Labels are sought in all that is stored, until each has been seen."""
    coloured = is_colour(stored.dtype)
    if stored.dtype.kind not in "biuf" and not coloured:
        raise InputError(f"its values are of the type {stored.dtype}, not booleans or real numbers")
    if stored.dtype.kind == "b" and set(spec.pore or ()) <= {0, 1}:
        return
    if coloured and not spec.by_colour:
        middle = kept.part([slice(kept.shape[0] // 2, kept.shape[0] // 2 + 1), slice(None), slice(None)])
        if not all(np.array_equal(middle.read()["red"], middle.read()[name]) for name in ("green", "blue")):
            raise _which_phase(kept, lossy, remark)
        stored = kept = as_numbers(kept, spec, lossy)
    if spec.threshold is not None or spec.by_dye:
        return
    if spec.pore is None:
        raise _which_phase(kept, lossy, remark)
    if lossy and not spec.by_colour and not 0 < len(count_labels(kept) or ()) <= 2:
        raise InputError(
            f"lossy compression has blurred its labels, so {setting('pore')} would miss pixels; "
            f"give {census(kept, lossy)[1]}"
        )
    numbers, missing = as_numbers(stored, spec, lossy), dict(zip(spec.pore, _labels(spec), strict=True))
    for region in numbers.regions():
        values = numbers.part(region).read()
        if not (missing := {name: label for name, label in missing.items() if not (values == label).any()}):
            return
    raise InputError(
        f"{setting('pore')} names {first_few(missing)}, which does not occur: it holds {census(stored)[0]}. {LOOK}"
    )


def _which_phase(view: View, lossy: bool, remark: str) -> InputError:
    found, advice = census(view, lossy)
    return InputError(f"which phase is pore? It holds {found}{remark and f'; {remark}'}. Add {advice}. {LOOK}")


def _labels(spec: SampleSpec) -> tuple[float, ...]:
    return tuple(colours.code_of(label) if isinstance(label, str) else label for label in spec.pore or ())


@dataclass(frozen=True)
class Choice:
    rule: PoreRule
    line: str = ""
    """For the record of the preparation."""
    doubt: str = ""


def choose_rule(numbers: View, spec: SampleSpec) -> Choice:
    """The rule that the keys state, with any threshold that they leave open found from the histogram."""
    given = None if isinstance(spec.threshold, str) else spec.threshold
    if spec.by_dye:
        least = colours.dye_threshold(some_values(numbers, spec.median)) if given is None else given
        line = f"pore is blue epoxy: turquoise to blue, with a saturation of {least:g} % or more"
        return Choice(PoreRule(threshold=least, above=True), line)
    if spec.threshold is None:
        line = f"pore is the colour {first_few(spec.pore or ())}" if spec.by_colour else ""
        return Choice(PoreRule(_labels(spec) or None), line)
    if given is not None:
        return Choice(PoreRule(threshold=given), f"pore is below the threshold {short_number(given)}")
    split = otsu(some_values(numbers, spec.median))
    remedy = "" if spec.median else f"; if noise is the cause, add {setting('median', 3)}"
    return Choice(
        PoreRule(threshold=split.threshold),
        f"pore is below Otsu's threshold, {short_number(split.threshold)}",
        "" if split.is_clear else f"its histogram has no two clear peaks, so Otsu's threshold is doubtful{remedy}",
    )
