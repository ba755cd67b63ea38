"""Arrays that are computed from a view when they are sliced, in blocks of bounded memory."""

import itertools
import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sweep.volumes.blocks import BLOCK_VOXELS, blocks
from sweep.volumes.view import View

_PLACED_VOXELS = 2**18
_PLANE_TILE, _CUBE_TILE = 1024, 160

Place = tuple[int, ...]


@dataclass(frozen=True)
class _Filter:
    view: View

    @property
    def shape(self) -> tuple[int, ...]:
        return self.view.shape

    @property
    def dtype(self) -> np.dtype:
        return self.view.dtype

    @property
    def chunks(self) -> tuple[int, ...]:
        return self.view.chunks

    def _cost(self, wanted: Sequence[range]) -> float:
        """How many values are held for each one that is computed."""
        return 1

    def _compute(self, wanted: Sequence[range]) -> np.ndarray:
        raise NotImplementedError

    def __getitem__(self, region: Any) -> np.ndarray:
        wanted = [range(length)[cut] for length, cut in zip(self.shape, region, strict=True)]
        values = np.empty([len(each) for each in wanted], self.dtype)
        budget = max(1, int(BLOCK_VOXELS / self._cost(wanted)))
        for block in blocks(values.shape, (self.chunks[0], 1, 1), budget) if values.size else ():
            values[block] = self._compute([each[cut] for each, cut in zip(wanted, block, strict=True)])
        return values


@dataclass(frozen=True)
class _Mapped(_Filter):
    function: Callable[[np.ndarray], np.ndarray]
    result: np.dtype

    @property
    def dtype(self) -> np.dtype:
        return self.result

    def _compute(self, wanted: Sequence[range]) -> np.ndarray:
        return self.function(self.view.part([slice(each.start, each.stop, each.step) for each in wanted]).read())


@dataclass(frozen=True)
class _Placed(_Mapped):
    function: Callable[..., np.ndarray]

    def __getitem__(self, region: Any) -> np.ndarray:
        # The stored values are small beside the function's floats, so they are read in larger blocks.
        wanted = [range(length)[cut] for length, cut in zip(self.shape, region, strict=True)]
        stored = self.view.part(region)
        values = np.empty([len(each) for each in wanted], self.dtype)
        for block in blocks(values.shape, stored.chunks) if values.size else ():
            read, indices = stored.part(block).read(), [each[cut] for each, cut in zip(wanted, block, strict=True)]
            for part in blocks(read.shape, (1, 1, 1), _PLACED_VOXELS):
                at = [np.array(each[cut]) for each, cut in zip(indices, part, strict=True)]
                values[block][part] = self.function(read[part], at)
        return values


@dataclass(frozen=True)
class _Median(_Filter):
    size: int

    @property
    def _window(self) -> list[int]:
        return [self.size if length > 1 else 1 for length in self.shape]

    def _cost(self, wanted: Sequence[range]) -> float:
        return math.prod(each.step for each in wanted) * (1 if self.dtype == bool else math.prod(self._window))

    def _compute(self, wanted: Sequence[range]) -> np.ndarray:
        spans = [
            (each[0] - side // 2, each[-1] + side // 2 + 1) for each, side in zip(wanted, self._window, strict=True)
        ]
        values = self.view.part([slice(max(start, 0), stop) for start, stop in spans]).read()
        beyond = [(max(-start, 0), max(stop - end, 0)) for (start, stop), end in zip(spans, self.shape, strict=True)]
        values = np.pad(values, beyond, "symmetric")
        steps, middle = tuple(slice(None, None, each.step) for each in wanted), math.prod(self._window) // 2
        if self.dtype != bool:
            windows = sliding_window_view(values, self._window)[steps]
            return np.partition(windows.reshape(*windows.shape[:3], -1), middle)[..., middle]
        # The median of booleans is their majority, which three short sums give.
        counts = values.astype(np.min_scalar_type(2 * middle + 1))
        for axis, side in enumerate(self._window):
            counts = sum(np.moveaxis(sliding_window_view(counts, side, axis), -1, 0))  # type: ignore[assignment]
        return counts[steps] > middle


@dataclass(frozen=True)
class _Resampled(_Filter):
    steps: tuple[float, ...]
    nearest: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(max(1, round(length / step)) for length, step in zip(self.view.shape, self.steps, strict=True))

    @property
    def dtype(self) -> np.dtype:
        return self.view.dtype if self.nearest else np.result_type(self.view.dtype, np.float32)

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(math.ceil(chunk / step) for chunk, step in zip(self.view.chunks, self.steps, strict=True))

    def _cost(self, wanted: Sequence[range]) -> float:
        return 2 * math.prod(max(1, step * each.step) for step, each in zip(self.steps, wanted, strict=True))

    def _taps(self, axis: int, wanted: range) -> tuple[np.ndarray, np.ndarray]:
        """The old voxels that make each new one, and their weights, both as (tap, new voxel)."""
        step, last = self.steps[axis], self.view.shape[axis] - 1
        centres = (np.array(wanted) + 0.5) * step
        if self.nearest or step == 1:
            return centres.astype(int).clip(0, last)[None], np.ones((1, len(wanted)))
        # Averaging over a box as wide as an old voxel is linear interpolation.
        width = max(step, 1)
        low, high = centres - width / 2, centres + width / 2
        old = np.floor(low).astype(int) + np.arange(math.ceil(width) + 1)[:, None]
        return old.clip(0, last), (np.minimum(old + 1, high) - np.maximum(old, low)).clip(0) / width

    def _compute(self, wanted: Sequence[range]) -> np.ndarray:
        taps = [self._taps(axis, each) for axis, each in enumerate(wanted)]
        values = self.view.part([slice(old.min(), old.max() + 1) for old, _ in taps]).read()
        for axis in np.argsort(self.steps)[::-1]:
            old, weights = taps[axis]
            parts = (values.take(each - old.min(), axis) for each in old)
            shaped = weights.astype(self.dtype).reshape(len(old), -1, *[1] * (2 - axis))
            values = sum(map(np.multiply, parts, shaped)) if len(old) > 1 else next(parts)  # type: ignore[assignment]
        return values


def mapped(view: View, function: Callable[[np.ndarray], np.ndarray], dtype: Any) -> View:
    """A function of each voxel's own value. It must pickle."""
    return View.of(_Mapped(view, function, np.dtype(dtype)))


def mapped_with_places(view: View, function: Callable[[np.ndarray, list[np.ndarray]], np.ndarray], dtype: Any) -> View:
    """Like `mapped`, but the function is also given the indices of its values along z, y and x."""
    return View.of(_Placed(view, function, np.dtype(dtype)))


def median_filtered(view: View, size: int) -> View:
    """The median in a cube, or a square, of an odd edge. The faces are mirrors."""
    return View.of(_Median(view, size))


def resampled(view: View, steps: Sequence[float], are_labels: bool = False) -> View:
    """On voxels that are `steps` old ones long. Greys are interpolated or averaged; labels take the nearest."""
    return View.of(_Resampled(view, tuple(steps), are_labels or view.dtype == bool))


@dataclass(frozen=True)
class _Windowed(_Mapped):
    """A function of each voxel's surroundings, computed tile by tile.

    The tiles follow from the shape alone, so a voxel's value does not depend on the slice that asks for it.
    """

    halo: tuple[int, int, int]
    remembers: bool
    _remembered: dict[Place, bytes] = field(default_factory=dict, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_remembered": {}}

    @property
    def chunks(self) -> tuple[int, ...]:
        return (_CUBE_TILE,) * 3 if self.halo[0] else (1, _PLANE_TILE, _PLANE_TILE)

    def __getitem__(self, region: Any) -> np.ndarray:
        wanted = [np.arange(length)[cut] for length, cut in zip(self.shape, region, strict=True)]
        values = np.empty([len(indices) for indices in wanted], self.dtype)
        owners = [indices // edge for indices, edge in zip(wanted, self.chunks, strict=True)]
        for place in itertools.product(*(np.unique(each).tolist() for each in owners)):
            into = [np.flatnonzero(each == at) for each, at in zip(owners, place, strict=True)]
            within = [indices[some] % edge for indices, some, edge in zip(wanted, into, self.chunks, strict=True)]
            values[_slices(into)] = self._tile(place)[_slices(within)]
        return values

    def _tile(self, place: Place) -> np.ndarray:
        spans = [
            range(at * edge, min((at + 1) * edge, length))
            for at, edge, length in zip(place, self.chunks, self.shape, strict=True)
        ]
        if place in self._remembered:
            return np.frombuffer(zlib.decompress(self._remembered[place]), self.dtype).reshape([*map(len, spans)])
        outer, inner = [], []
        for span, halo in zip(spans, self.halo, strict=True):
            before = min(halo, span.start)
            outer.append(slice(span.start - before, span.stop + halo))
            inner.append(slice(before, before + len(span)))
        tile = np.ascontiguousarray(self.function(self.view.part(outer).read())[tuple(inner)], self.dtype)
        if self.remembers:
            self._remembered[place] = zlib.compress(tile.tobytes(), 1)
        return tile


def _slices(indices: Sequence[np.ndarray]) -> tuple[slice, ...]:
    """For indices that are evenly spaced along each axis."""
    steps = [int(each[1] - each[0]) if len(each) > 1 else 1 for each in indices]
    stops = [int(each[-1]) + step for each, step in zip(indices, steps, strict=True)]
    return tuple(
        slice(int(each[0]), stop if stop >= 0 else None, step)
        for each, stop, step in zip(indices, stops, steps, strict=True)
    )


def windowed(
    view: View, function: Callable[[np.ndarray], np.ndarray], halo: float, dtype: Any, *, in_plane: bool, costly: bool
) -> View:
    """`function`, which must pickle, maps a (z, y, x) array to one of the same shape, and looks `halo` voxels far.

    With `in_plane`, it is given one plane at a time. The tiles of a `costly` one are kept, compressed, in this process.
    """
    width = math.ceil(halo)
    across = 0 if in_plane or view.shape[0] == 1 else width
    return View.of(_Windowed(view, function, np.dtype(dtype), (across, width, width), costly))
