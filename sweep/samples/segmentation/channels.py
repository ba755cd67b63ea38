"""Arrays with several values for each pixel: a picture as libraries give it, or a classifier's probabilities."""

import functools
import operator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.io.colours import CHANNELS, is_colour
from sweep.io.formats.scan import Scan
from sweep.samples.appearance.colours import in_colour
from sweep.samples.keys.spec import SampleSpec
from sweep.volumes.blocks import chunk_shape
from sweep.volumes.view import names_channels
from sweep.volumes.volume import AXES, Recoded
from sweep.volumes.wording import dimensions, setting

_MOST_IN_PICTURE, _NARROWEST_PICTURE = 4, 32
_MOST_CLASSES = 16
_ROUNDING = 0.02
"""Of the sum of probabilities, which may be stored as bytes."""
_LOOKED_AT = 2**18


@dataclass(frozen=True)
class _Reduced:
    """One value for each pixel, from its channels along `axis`."""

    stored: Any
    axis: int
    function: Any
    """Is given them along the last axis."""
    dtype: np.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return _without(self.axis, self.stored.shape)

    @property
    def chunks(self) -> tuple[int, ...]:
        return _without(self.axis, chunk_shape(self.stored))

    def __getitem__(self, region: Any) -> np.ndarray:
        values = np.asarray(self.stored[(*region[: self.axis], slice(None), *region[self.axis :])])
        return self.function(np.moveaxis(values, self.axis, -1))


def with_channels_settled(scan: Scan, spec: SampleSpec) -> Scan:
    """With one value or colour for each pixel. Raises InputError if it has channels, and the keys do not say which."""
    if spec.channel is not None:
        return _chosen(scan, spec, spec.channel)
    scan = in_colour(scan) if spec.by_colour or spec.marks else scan
    shape, axis = scan.values.shape, _channel_axis(scan)
    if axis is None or shape[axis] == 1 or np.dtype(scan.values.dtype).kind not in "biuf":
        return scan
    is_named = names_channels(_name(scan, axis))
    is_volume = spec.shape or scan.periodic or scan.one_is_pore or scan.phases or any(scan.spacing.lengths)
    if not is_named and (is_volume or sorted(shape)[-2] < _NARROWEST_PICTURE):
        return scan
    some, choose = _some(scan, axis), f"counted from 0, as in {setting('channel', 0)}"
    as_volume = f"give {setting('shape', [*shape])}" if scan.is_bare else "name its axes z, y and x"
    otherwise = f"; if it is a volume, {as_volume}" if len(shape) == 3 else ""
    if _are_probabilities(some):
        raise InputError(
            f"its shape, {dimensions(shape)}, has several channels: the probabilities of {shape[axis]} classes. Name "
            f"that of the pores, {choose}{otherwise}"
        )
    is_last = _name(scan, axis) == "x" if _name(scan, axis) in AXES else axis == len(shape) - 1
    if not (is_named or (is_last and shape[axis] <= _MOST_IN_PICTURE)):
        return scan
    # An opaque alpha follows a grey, or red, green and blue.
    has_alpha = shape[axis] in (2, 4) and bool((some[:, -1] == some.max()).all())
    if (some[:, : shape[axis] - has_alpha] == some[:, :1]).all():
        line = f"took its axis of {shape[axis]} as the channels of a grey picture"
        return _reduced(scan, axis, functools.partial(_taken, 0), scan.values.dtype, line)
    if some.dtype == bool and not is_named:
        return scan
    raise InputError(
        f"its shape, {dimensions(shape)}, has several channels, as a colour picture does. Choose one, {choose}, or "
        f"name a colour in {setting('pore')}{otherwise}"
    )


def _chosen(scan: Scan, spec: SampleSpec, channel: int) -> Scan:
    in_colours, axis = is_colour(np.dtype(scan.values.dtype)), _channel_axis(scan)
    if not in_colours and axis is None:
        raise InputError(f"its shape, {dimensions(scan.values.shape)}, has no channels; drop {setting('channel')}")
    count = len(CHANNELS) if in_colours or axis is None else scan.values.shape[axis]
    if channel >= count:
        raise InputError(f"{setting('channel')} names {channel}, but its channels are 0 to {count - 1}")
    if in_colours or axis is None:
        name = CHANNELS[channel]
        primary = Recoded(scan.values, operator.itemgetter(name), scan.values.dtype[name])
        return replace(scan, values=primary, preparation=(*scan.preparation, f"took its {name} channel"))
    if not (spec.named_labels or spec.is_graded or spec.marks) and _are_probabilities(_some(scan, axis)):
        line = f"pore is where channel {channel} is the likeliest of {count}"
        return replace(_reduced(scan, axis, functools.partial(_is_likeliest, channel), bool, line), one_is_pore=True)
    line = f"took channel {channel} of {count}"
    return _reduced(scan, axis, functools.partial(_taken, channel), scan.values.dtype, line)


def _name(scan: Scan, axis: int) -> str:
    return str(scan.axis_names[axis]).lower() if scan.axis_names else ""


def _channel_axis(scan: Scan) -> int | None:
    """The one that is named so; else the last or the first, if it is short and the shortest."""
    shape = scan.values.shape
    if named := [axis for axis in range(len(shape)) if names_channels(_name(scan, axis))]:
        return named[0]
    long = [axis for axis, length in enumerate(shape) if length > 1]
    if len(long) < 3:
        return None
    axis = min(long[-1], long[0], key=lambda axis: shape[axis])
    is_short = shape[axis] <= min(_MOST_CLASSES, *(shape[each] for each in long))
    # The names of a bare array only tell the order in which it is stored.
    return axis if is_short and (scan.is_bare or _name(scan, axis) not in AXES) else None


def _without(axis: int, each: Any) -> tuple[Any, ...]:
    return (*each[:axis], *each[axis + 1 :])


def _some(scan: Scan, axis: int) -> np.ndarray:
    """As (pixel, channel), from its middle."""
    shape = scan.values.shape
    side = round(_LOOKED_AT ** (1 / sum(length > 1 for length in _without(axis, shape))))
    region = [slice(max(0, length - side) // 2, (length + side) // 2) for length in shape]
    return np.moveaxis(np.asarray(scan.values[tuple(region)]), axis, -1).reshape(-1, shape[axis])


def _are_probabilities(some: np.ndarray) -> bool:
    """Whether they sum to the same everywhere, and somewhere lie mostly in one channel, and elsewhere in another."""
    sums = some.sum(axis=1, dtype=float)
    is_whole = sums.min() > 0 and np.ptp(sums) <= _ROUNDING * sums.max()
    return bool(is_whole and np.count_nonzero(some.max(axis=0) > 0.6 * sums.max()) > 1)


def _taken(channel: int, values: np.ndarray) -> np.ndarray:
    return values[..., channel]


def _is_likeliest(channel: int, values: np.ndarray) -> np.ndarray:
    return values.argmax(axis=-1) == channel


def _reduced(scan: Scan, axis: int, function: Any, dtype: Any, line: str) -> Scan:
    values: Any = _Reduced(scan.values, axis, function, np.dtype(dtype))
    spacing = scan.spacing
    if len(spacing.lengths) == len(scan.values.shape):
        spacing = replace(spacing, lengths=_without(axis, spacing.lengths))
    if type(scan.values) is np.ndarray:
        values = values[(slice(None),) * len(values.shape)]
    names = scan.axis_names[:-1] if _name(scan, axis) in AXES else _without(axis, scan.axis_names)
    lines = (*scan.preparation, line)
    return replace(scan, values=values, spacing=spacing, axis_names=names, is_bare=False, preparation=lines)
