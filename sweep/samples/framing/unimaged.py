"""What in a picture was never imaged: its frame, and any fill of pure black or white."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from sweep.errors import InputError
from sweep.io.rims import largest_box
from sweep.samples.appearance.excerpts import spread_over
from sweep.samples.appearance.fills import fill_in
from sweep.samples.framing.hull import Box
from sweep.volumes.filters import mapped_with_places
from sweep.volumes.limits import SMALL_VOLUME
from sweep.volumes.view import View
from sweep.volumes.wording import setting

Patch = tuple[Box, Box]
"""A box, and the rock beside it whose mirror image is to replace it."""

_SEARCHED_PIXELS, _SEARCHED_PLANES = 2**22, 8
_CELLS, _PLANES_OF_LARGE = 256, 64
_BLEND = 2
"""Pixels beside a fill that interpolation may have mixed with it."""
_CHEAP_CROP, _LEAST_CROP = 0.8, 0.2
"""Shares of the image that a crop keeps."""
_MOST_PATCHED = 0.1
_TOLERANCE = {False: 0.01, True: 0.04}
"""Of the range of greys, by whether compression was lossy."""
_RULED, _MOSTLY_FLAT = 0.9, 0.55
_EDGE, _JPEG_BLOCK = 3, 8


def frame_of(plane: np.ndarray, lossy: bool) -> tuple[slice, slice]:
    """The rows and columns inside any mats, rules, shadows and captions."""
    height, width = plane.shape
    core = plane[height // 4 : -(height // 4), width // 4 : -(width // 4)]
    low, high = np.quantile(core, [0.01, 0.99]).tolist()
    sides = (lines[::way] for lines in (plane, plane.T) for way in (1, -1))
    top, bottom, left, right = (_framing(lines, low, high, _TOLERANCE[lossy] * (high - low)) for lines in sides)
    return slice(top, height - bottom), slice(left, width - right)


def _framing(lines: np.ndarray, low: float, high: float, tolerance: float) -> int:
    """How many come before the picture. A frame ends with a line of one grey, at once, as no grain does."""
    length = lines.shape[1]
    lines = lines[: len(lines) // 3 + _EDGE + 2, length // 4 : -(length // 4) : 1 + length // 1024].astype(float)
    greys = np.median(lines, axis=1, keepdims=True)
    flatness = (abs(lines - greys) <= tolerance).mean(axis=1)
    for last in np.flatnonzero(flatness[: -_EDGE - 2] >= _RULED)[::-1].tolist():
        after = slice(last + 2, last + 2 + _EDGE)
        is_edge = (abs(lines[after] - greys[last]) <= tolerance).mean() < 1 / 4 and flatness[after].max() < _RULED
        if is_edge and np.median(flatness[: last + 1]) >= _MOSTLY_FLAT:
            # Compression roughens the last lines of a frame, but leaves them darker or brighter than the picture.
            near = lines[last + 1 : -2][:_JPEG_BLOCK]
            foreign = np.flatnonzero(((near < low) | (near > high)).mean(axis=1) >= _RULED)
            last += int(foreign.max(initial=-1)) + 1
            # Smoothing mixes the next line with the frame.
            toward = np.median(abs(lines[last + 1 : last + 3] - greys[last]), axis=1)
            return last + 1 + int(toward[0] < 0.8 * toward[1])
    return 0


def fill_of(greys: View, lossy: bool, is_photograph: bool) -> tuple[np.ndarray, list[int]] | None:
    """The cells that hold any fill, and their edges in voxels. A large image is searched in some of its pixels."""
    depth, height, width = greys.shape
    step = math.ceil(math.sqrt(height * width / _SEARCHED_PIXELS))
    edge = math.ceil(max(height, width) / step / _CELLS)

    @functools.cache
    def cells_of(z: int) -> np.ndarray:
        plane = greys.part([slice(z, z + 1), *[slice(None, None, step)] * 2]).read()[0]
        # Thinning makes every edge sharp, and an opaque mineral is as black as ink.
        fill = fill_in(plane, lossy, by_shape_alone=step > 1 or is_photograph)
        fill = ndimage.maximum_filter(fill, 2 * _BLEND + 1) if fill.any() else fill
        for axis, length in enumerate(fill.shape):
            fill = np.logical_or.reduceat(fill, range(0, length, edge), axis)
        return fill

    # In one slice of many, it may be the cap of a clipped pore.
    if sum(cells_of(z).any() for z in spread_over(depth, _SEARCHED_PLANES)) < min(2, depth):
        return None
    apart = 1 if math.prod(greys.shape) <= SMALL_VOLUME else math.ceil(depth / _PLANES_OF_LARGE)
    return np.stack([cells_of(z) for z in range(0, depth, apart)]), [apart, edge * step, edge * step]


def without_fill(cells: np.ndarray, edges: Sequence[int], shape: Sequence[int]) -> tuple[Box, list[Patch]]:
    """The box to keep, and the patches within it."""

    def in_voxels(box: Box) -> Box:
        return tuple(
            slice(cut.start * n, min(cut.stop * n, end)) for cut, n, end in zip(box, edges, shape, strict=True)
        )

    clear = _clear_box(cells)
    if cells[clear].size < _CHEAP_CROP * cells.size:
        # A patch in the middle would cost half of the image.
        pieces, _ = ndimage.label(ndimage.maximum_filter(cells, (1, 5, 5)))
        boxes = ndimage.find_objects(pieces * cells)
        small = [at for at, box in enumerate(boxes, start=1) if cells[box].size <= _MOST_PATCHED * cells.size]
        kept = _clear_box(cells & ~np.isin(pieces, small))
        within = np.pad(np.zeros(cells[kept].shape, bool), _beyond(kept, cells.shape), constant_values=True)
        patches = ndimage.find_objects(pieces * (cells & ~within))
        mirrors = [(box, _mirror_of(box, cells | within)) for box in patches if box]
        is_little = sum(cells[box].size for box, _ in mirrors) <= _MOST_PATCHED * cells[kept].size
        if is_little and all(rock for _, rock in mirrors) and cells[kept].size >= _LEAST_CROP * cells.size:
            return in_voxels(kept), [(in_voxels(box), in_voxels(rock)) for box, rock in mirrors]
    if cells[clear].size < _LEAST_CROP * cells.size:
        raise InputError(
            f"pure black or white that was never imaged lies all over it. Keep a clear part by {setting('crop')}; "
            f"if that is pore or solid, add {setting('crop', 'none')} and give a number in {setting('threshold')}"
        )
    return in_voxels(clear), []


def _beyond(box: Box, shape: Sequence[int]) -> list[tuple[int, int]]:
    return [(cut.start, length - cut.stop) for cut, length in zip(box, shape, strict=True)]


def _mirror_of(box: Box, taken: np.ndarray) -> Box:
    """A box of its size beside it that is all rock, or none. Across its shorter side is nearest."""
    for axis, way in itertools.product(sorted((1, 2), key=lambda axis: taken[box].shape[axis]), (-1, 1)):
        shift = way * taken[box].shape[axis]
        cut = slice(box[axis].start + shift, box[axis].stop + shift)
        beside = (*box[:axis], cut, *box[axis + 1 :])
        # The last cell may be a partial one.
        if cut.start >= 0 and cut.stop < taken.shape[axis] and not taken[beside].any():
            return beside
    return ()


def _clear_box(cells: np.ndarray) -> Box:
    """The largest without any of them. Of a volume's ends, only a few cuts are tried."""
    depth = len(cells)
    clear = np.flatnonzero(~cells.all(axis=(1, 2)))
    trims = {0, *clear[:1], *(depth - 1 - clear[-1:]), *(depth * eighths // 32 for eighths in (1, 2, 4, 8))}
    boxes = [
        (slice(first, depth - last), *largest_box(~cells[first : depth - last].max(axis=0)))
        for first, last in itertools.product(sorted(map(int, trims)), repeat=2)
        if first < depth - last
    ]
    return max(boxes, key=lambda box: cells[box].size)


def patched(stored: View, patches: Sequence[Patch]) -> View:
    return mapped_with_places(stored, functools.partial(_patch, stored, patches), stored.dtype)


def _patch(stored: View, patches: Sequence[Patch], values: np.ndarray, at: list[np.ndarray]) -> np.ndarray:
    values = values.copy()
    for box, rock in patches:
        inside = [np.flatnonzero((each >= cut.start) & (each < cut.stop)) for each, cut in zip(at, box, strict=True)]
        if all(map(len, inside)):
            sources = [
                each[some] if cut == other else 2 * max(cut.start, other.start) - 1 - each[some]
                for each, some, cut, other in zip(at, inside, box, rock, strict=True)
            ]
            read = stored.part([slice(each.min(), each.max() + 1) for each in sources]).read()
            values[np.ix_(*inside)] = read[np.ix_(*(each - each.min() for each in sources))]
    return values
