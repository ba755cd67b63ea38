"""What an image holds, and the setting that would split it into pore and solid."""

import math
from collections import Counter
from typing import Any

import numpy as np

from sweep.io.colours import is_colour
from sweep.samples import colours
from sweep.samples.doubts import empty_corners, glimpse
from sweep.samples.otsu import otsu, some_values
from sweep.volumes.filters import mapped
from sweep.volumes.view import View
from sweep.volumes.volume import Volume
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
    automatic = setting("threshold", "otsu")
    split = otsu(values)
    dark = Volume(mapped(view, lambda greys: ~(greys >= split.threshold), bool).source)
    if any(empty_corners(glimpse(dark))):
        return f"{found}, in what seems a plug", f"{automatic} with {setting('crop', 'inscribed')}"
    if split.is_clear:
        number = setting("threshold", short_number(split.threshold))
        return found, f"a threshold below which is pore: {automatic}, which here is {number}"
    if otsu(some_values(view, 3)).is_clear:
        return f"noisy {found}", f"{automatic} with {setting('median', 3)}"
    return f"{found}, without two clear peaks", f"a {setting('threshold')} of your choice, below which is pore"


def _of_colours(view: View) -> tuple[str, str]:
    if counts := count_labels(mapped(view, colours.codes_of, np.uint32)):
        labels = {code: colours.name_of(code) for code, _ in counts.most_common()}
        choices = " or ".join(setting("pore", name) for name in list(labels.values())[:3])
        return f"labels in colour, {_shares(labels, counts, view)}", choices
    saturations = some_values(mapped(view, colours.blueness, np.uint8))
    if (blue := np.mean(saturations >= colours.dye_threshold(saturations))) > 0.002:
        return f"a picture in colour, {100 * blue:.1f} % of it blue", f"{setting('pore', 'blue')} if that is the pores"
    return "a picture in colour, none of it blue", f"the pores' colour, as #rrggbb, in {setting('pore')}"


def short_number(number: str | float) -> int | float:
    return int(float(number)) if float(number).is_integer() else float(number)
