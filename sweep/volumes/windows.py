"""A filter that needs each voxel's surroundings, computed tile by tile when it is sliced."""

import itertools
import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweep.volumes.view import View

_PLANE_TILE, _CUBE_TILE = 1024, 160

Place = tuple[int, ...]


@dataclass(frozen=True)
class _Windowed:
    """The tiles follow from the shape alone, so a voxel's value does not depend on the slice that asks for it."""

    view: View
    function: Callable[[np.ndarray], np.ndarray]
    halo: tuple[int, int, int]
    dtype: np.dtype
    remembers: bool
    _remembered: dict[Place, bytes] = field(default_factory=dict, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_remembered": {}}

    @property
    def shape(self) -> tuple[int, ...]:
        return self.view.shape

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
    return View.of(_Windowed(view, function, (across, width, width), np.dtype(dtype), costly))
