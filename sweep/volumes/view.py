"""A stored array seen as (z, y, x), cropped and subsampled, without reading it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sweep.errors import InputError
from sweep.volumes.blocks import blocks, chunk_shape
from sweep.volumes.volume import AXES
from sweep.volumes.wording import dimensions, setting

_AXIS_NAME = re.compile(r"(?:^|_)n?([zyx])(?:_?dim)?(?:$|_)")
_CHANNEL_NAME = re.compile(r"c|ch|channels?|bands?|rgba?|colou?r|components?")


def _axis_of(name: object) -> str | None:
    match = _AXIS_NAME.search(str(name).lower())
    return match[1] if match else None


def names_channels(name: object) -> bool:
    return _CHANNEL_NAME.fullmatch(str(name).lower()) is not None


def spatial_axes(shape: Sequence[int], names: Sequence[object] = ()) -> list[int]:
    """The stored axes that are z, y and x (or y and x), by their names where these tell, else in stored order."""
    if len(shape) < 2 or 0 in shape:
        raise InputError(f"expected a 2D or 3D array, but the shape is {tuple(shape)}")
    axes = list(range(len(shape)))
    for axis in sorted(axes, key=lambda axis: bool(names) and _axis_of(names[axis]) is not None):
        if len(axes) > 3 and shape[axis] == 1:
            axes.remove(axis)
    channels = names and any(shape[axis] > 1 and names_channels(names[axis]) for axis in axes)
    if len(axes) > 3 or channels:
        raise InputError(f"its shape is {dimensions(shape)}: several channels or times, where one volume is expected")
    named = {_axis_of(names[axis]): axis for axis in axes if names and _axis_of(names[axis])}
    others = [axis for axis in axes if axis not in named.values()]
    if len(axes) == 2 and "z" in named:
        return sorted(axes, key=lambda axis: AXES.index(_axis_of(names[axis]) or "x"))
    return [named[name] if name in named else others.pop(0) for name in AXES[-len(axes) :]]


@dataclass(frozen=True)
class View:
    source: Any
    """Anything with `shape` and `dtype` that can be indexed by a tuple of slices."""
    ranges: tuple[range, ...]
    """The indices in view along each stored axis."""
    axes: tuple[int | None, ...]
    """The stored axis that is z, y and x; None for one that is added."""

    @classmethod
    def of(cls, source: Any, names: Sequence[object] = ()) -> Self:
        axes = (None, *spatial_axes(source.shape, names))[-3:]
        return cls(source, tuple(range(length) for length in source.shape), axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(1 if axis is None else len(self.ranges[axis]) for axis in self.axes)

    @property
    def indices(self) -> tuple[range, ...]:
        """The stored indices in view along z, y and x."""
        return tuple(range(1) if axis is None else self.ranges[axis] for axis in self.axes)

    @property
    def box(self) -> tuple[slice, ...]:
        """Where it lies in the stored array, along z, y and x."""
        return tuple(slice(each.start, each.stop) for each in self.indices)

    @property
    def stored_order(self) -> np.ndarray:
        """Its axes, from the slowest in the stored array."""
        return np.argsort([-1 if axis is None else axis for axis in self.axes])

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.source.dtype)

    @property
    def chunks(self) -> tuple[int, ...]:
        stored = chunk_shape(self.source)
        return tuple(1 if axis is None else -(-stored[axis] // self.ranges[axis].step) for axis in self.axes)

    def part(self, region: Sequence[slice]) -> Self:
        ranges = list(self.ranges)
        for axis, cut in zip(self.axes, region, strict=True):
            if axis is not None:
                ranges[axis] = ranges[axis][cut]
        return replace(self, ranges=tuple(ranges))

    def plane(self, z: int) -> Self:
        return self.part([slice(z, z + 1), slice(None), slice(None)])

    def regions(self) -> Iterator[tuple[slice, ...]]:
        """Blocks that cover the view, in the order of the stored array."""
        order = self.stored_order
        for region in blocks([self.shape[axis] for axis in order], [self.chunks[axis] for axis in order]):
            yield tuple(region[axis] for axis in np.argsort(order))

    def laid_flat(self) -> Self:
        """A single slice across any axis becomes a 2D image, (1, y, x)."""
        if 1 not in self.shape:
            return self
        thin = self.shape.index(1)
        return replace(self, axes=(self.axes[thin], *self.axes[:thin], *self.axes[thin + 1 :]))

    def cropped(self, crop: Sequence[tuple[int, int | None]]) -> Self:
        lengths = self.shape[1:] if self.shape[0] == 1 and len(crop) < 3 else self.shape
        bounds = list(crop) * len(lengths) if len(crop) == 1 else list(crop)
        if len(bounds) != len(lengths):
            raise InputError(f"{setting('crop')} needs a range for each of z, y and x, or one for all")
        for name, (start, stop), length in zip(AXES[-len(lengths) :], bounds, lengths, strict=True):
            if start >= length or (stop or 0) > length:
                raise InputError(
                    f"{setting('crop')} {start}:{stop or ''} along {name} lies beyond the shape, {dimensions(lengths)}"
                )
        return self.part([slice(None), *(slice(*pair) for pair in bounds)][-3:])

    def read(self) -> np.ndarray:
        stored = np.asarray(self.source[tuple(slice(each.start, each.stop, each.step) for each in self.ranges)])
        shown = [axis for axis in self.axes if axis is not None]
        return stored.transpose([*(axis for axis in range(stored.ndim) if axis not in shown), *shown]).reshape(
            self.shape
        )
