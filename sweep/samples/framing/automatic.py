"""Finding the rock in an image unasked: within a plug, inside its margins, and above a data bar."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep.errors import InputError
from sweep.io.microscopes import rows_above_bar
from sweep.samples.appearance.excerpts import every_layer, glimpse, steps_for
from sweep.samples.framing import hull, unimaged
from sweep.samples.framing.margins import Layers
from sweep.samples.framing.outline import box_in_plug
from sweep.samples.framing.rough import SMALLEST_SIDE, Rough, Test, is_micromodel, is_rock, rough_of
from sweep.samples.keys.spec import SampleSpec
from sweep.volumes.filters import mapped, median_filtered
from sweep.volumes.view import View
from sweep.volumes.volume import AXES
from sweep.volumes.wording import setting

IN_PLUG = "cropped to the largest box inside the plug"

_MOST_ROUNDS = 8
"""One crop may lay the next bare: padding around air, around a sleeve, around a plug with open ends."""
_LARGEST_WITH_BAR = 8192**2
"""Pixels. A larger picture is a mosaic, which no instrument letters."""
_ROUND = 0.8
"""The box in a cylinder fills half of the box around it."""
_FILL = "pure black or white that was never imaged"
_ALL = (slice(None),) * 3


@dataclass(frozen=True)
class _Cut:
    box: hull.Box
    what: str = ""
    """Empty for the surroundings of a plug."""


class Rock(NamedTuple):
    kept: View
    lines: list[str]
    """What was done."""
    patches: Sequence[unimaged.Patch] = ()
    """In stored indices."""
    is_settled: bool = False
    """Whether it was cut out, or left whole on purpose, so that it must not be searched again."""
    is_in_plug: bool = False


def bounds_of(kept: View) -> str:
    named = zip(AXES, kept.indices, strict=True)
    flat = kept.shape[0] == 1 and kept.indices[0].start == 0
    return ", ".join(f"{name} {each.start}:{each.stop}" for name, each in list(named)[flat:])


def rock_within(kept: View, spec: SampleSpec, lossy: bool) -> Rock:
    """The part that is rock. Raises InputError if blank layers part it."""
    cuts: list[_Cut] = []
    patches: list[unimaged.Patch] = []
    while sum(side >= SMALLEST_SIDE for side in kept.shape) > 1 and len(cuts) < _MOST_ROUNDS:
        if not (rough := rough_of(kept, spec, lossy)):
            break
        layers = {
            axis: found
            for axis, side in enumerate(kept.shape)
            if side > 2 and (found := Layers.of(every_layer(rough.values, axis), rough))
        }
        if not (cut := _frame(rough, lossy) or _next_cut(rough, layers)):
            _refuse_gaps(rough, layers, kept)
            cut, patches = _fill(rough, kept, lossy)
        if cut:
            kept = kept.part(cut.box)
            cuts.append(cut)
        if patches or not cut:
            break
    margins = "; ".join(dict.fromkeys(cut.what for cut in cuts if cut.what))
    is_in_plug = any(not cut.what for cut in cuts)
    done = filter(None, [f"cut off what is not rock ({margins})" if margins else "", IN_PLUG if is_in_plug else ""])
    lines = [f"{', and '.join(done)}, which leaves {bounds_of(kept)}"] if cuts else []
    if patches:
        share = sum(math.prod(cut.stop - cut.start for cut in box) for box, _ in patches) / math.prod(kept.shape)
        lines.append(f"{_FILL}, {share:.1%} of the image, is replaced by a mirror image of the rock beside it")
    return Rock(kept, lines, patches, bool(cuts), is_in_plug)


def _fill(rough: Rough, kept: View, lossy: bool) -> tuple[_Cut | None, list[unimaged.Patch]]:
    greys, is_photograph = rough.brightness or rough.values, rough.brightness is not None
    if rough.has_labels or not (found := unimaged.fill_of(greys, lossy, is_photograph)):
        return None, []
    if not _holds_rock(rough, _ALL):
        return None, []
    box, patches = unimaged.without_fill(*found, kept.shape)
    cut = _Cut(box, _FILL) if kept.part(box).shape != kept.shape else None
    return cut, [(kept.part(patch).box, kept.part(rock).box) for patch, rock in patches]


def _frame(rough: Rough, lossy: bool) -> _Cut | None:
    _, height, width = rough.values.shape
    if rough.has_labels or height * width > _LARGEST_WITH_BAR or min(height, width) < 3 * SMALLEST_SIDE:
        return None
    first, *others = (unimaged.frame_of(plane, lossy) for plane in _two_planes(rough.brightness or rough.values))
    box = (slice(None), *first)
    is_cut = rough.values.part(box).shape != rough.values.shape and all(other == first for other in others)
    return _Cut(box, "a frame or data bar") if is_cut and _holds_rock(rough, box) else None


def _two_planes(view: View) -> list[np.ndarray]:
    depths = {view.shape[0] // 3, 2 * view.shape[0] // 3}
    return [view.plane(z).read()[0] for z in sorted(depths)]


def _next_cut(rough: Rough, layers: dict[int, Layers]) -> _Cut | None:
    """Margins are placed more exactly than a plug's outline, but the side of a round plug may pass for one."""
    straight, plug = _data_bar(rough) or _margins(rough, layers, may_be_rough=False), _plug(rough)
    if not (straight and plug):
        return straight or plug or _margins(rough, layers, may_be_rough=True)
    outer, inner = (rough.values.part(cut.box) for cut in (straight, plug))
    is_within = all(a[0] in b and a[-1] in b for a, b in zip(inner.indices, outer.indices, strict=True))
    return plug if is_within and math.prod(inner.shape) < _ROUND * math.prod(outer.shape) else straight


def _pores(rough: Rough, box: hull.Box = _ALL) -> np.ndarray:
    """Without noise, which would pass for rock."""
    if rough.has_labels:
        return rough.is_pore(glimpse(rough.values.part(box)))
    return glimpse(median_filtered(mapped(rough.values.part(box), rough.is_pore, bool), 3))


def _holds_rock(rough: Rough, box: hull.Box) -> bool:
    pores = _pores(rough, box)
    return is_rock(pores, rough.values.shape) and not (rough.has_labels and is_micromodel(pores))


def _along(axis: int, cut: slice) -> hull.Box:
    return tuple(cut if each == axis else slice(None) for each in range(3))


def _data_bar(rough: Rough) -> _Cut | None:
    """In greys, where a bar is flatter than any rock, however much is written on it."""
    _, height, width = rough.values.shape
    if rough.has_labels or height * width > _LARGEST_WITH_BAR:
        return None
    planes = _two_planes(rough.brightness or rough.values)
    for flip in (1, -1):
        found = {rows_above_bar(plane[::flip]) for plane in planes}
        if len(found) == 1 and (rows := found.pop()):
            box = _along(1, slice(rows) if flip > 0 else slice(height - rows, None))
            # The air below a plug is as flat, but rock does not start right above it.
            beside = rough.is_pore(_two_planes(rough.values)[0][::flip][max(0, rows - 4) : rows])
            if np.count_nonzero(np.diff(beside), axis=1).max() >= 4 and _holds_rock(rough, box):
                return _Cut(box, f"a data bar or margin of {height - rows} rows")
    return None


def _margins(rough: Rough, layers: dict[int, Layers], may_be_rough: bool) -> _Cut | None:
    box, parts = list(_ALL), []
    for axis, each in layers.items():
        first, last = (each.margin(inward, axis == 1, may_be_rough) for inward in (1, -1))
        if 0 < first + last < len(each.shares) - 1:
            box[axis] = slice(first, len(each.shares) - last)
            parts.append(f"{first} and {last} layers at the ends of {AXES[axis]}")
    if not parts or not _holds_rock(rough, tuple(box)):
        return None
    return _Cut(tuple(box), "a margin of " + ", ".join(parts))


def _plug(rough: Rough) -> _Cut | None:
    values = glimpse(rough.values)
    if any(1 < side < SMALLEST_SIDE for side in values.shape):
        # A few slices of a plug show its outline as one does.
        thin = int(np.argmin(values.shape))
        values = values.take([values.shape[thin] // 2], thin)
    for outside in rough.outsides(values):
        if (box := _box(rough, outside, values)) and _holds_rock(rough, box):
            if rough.has_labels and not outside(values[hull.core_of(values.shape)]).any():
                box = hull.without(mapped(rough.values, outside, bool), box)[0]
            return _Cut(box)
    return None


def _box(rough: Rough, outside: Test, values: np.ndarray) -> hull.Box | None:
    """From the thinned `values`, in the indices of all."""
    shown = values.squeeze()
    if not (found := box_in_plug(~outside(shown), rough.is_pore(shown), None if rough.has_labels else shown)):
        return None
    cuts, box = iter(found), []
    for length, step, side in zip(values.shape, steps_for(rough.values.shape), rough.values.shape, strict=True):
        cut = next(cuts) if length > 1 else slice(0, 1)
        box.append(slice(cut.start * step, side if cut.stop == length else (cut.stop - 1) * step + 1))
    return tuple(box) if rough.values.part(box).shape != rough.values.shape else None


def _refuse_gaps(rough: Rough, layers: dict[int, Layers], kept: View) -> None:
    for axis, each in layers.items():
        if not (gap := each.gap(are_slices=axis == 0)):
            continue
        larger = slice(gap.start) if gap.start > kept.shape[axis] - gap.stop else slice(gap.stop, None)
        if _holds_rock(rough, _along(axis, larger)):
            first, last = kept.indices[axis][gap.start], kept.indices[axis][gap.stop - 1]
            which = f"{AXES[axis]} = {first} is" if first == last else f"{AXES[axis]} = {first} to {last} are"
            raise InputError(
                f"{which} blank, with rock on both sides, as where a slice is missing. Mend it, or keep one side with "
                f"{setting('crop')}; if it is meant so, add {setting('crop', 'none')}"
            )
