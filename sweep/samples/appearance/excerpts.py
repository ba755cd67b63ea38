"""Small parts of an image of any size that stand for the whole. Which are taken depends on its shape alone."""

import itertools
import math

import numpy as np

from sweep.volumes.filters import median_filtered
from sweep.volumes.limits import SMALL_VOLUME
from sweep.volumes.view import View

_SAMPLED_VOXELS = 2**22
_FEWEST_PLANES = 16
_PATCH_PIXELS = 2**21
_PATCH_SIDE = 192

_GLIMPSE_EDGE = {2: 640, 3: 112}
_PLANES_OF_LARGE = 24
_ROWS_OF_LARGE = 64


def float_type(dtype: np.dtype) -> type:
    """One that keeps the greys apart, and their squares finite, whatever their size and offset."""
    return np.float32 if dtype.itemsize <= 2 and dtype.kind != "f" else np.float64


def as_floats(greys: np.ndarray) -> np.ndarray:
    return greys.astype(float_type(greys.dtype))


def spread_over(length: int, count: int) -> list[int]:
    """At most `count` evenly spaced indices."""
    count = min(count, length)
    return [(2 * index + 1) * length // (2 * count) for index in range(count)]


def some_values(view: View, median: int | None = None) -> np.ndarray:
    """All values but NaN or, of a large view, those on a grid in a few planes."""
    view = median_filtered(view, median) if median else view
    depth, height, width = view.shape
    if depth * height * width <= _SAMPLED_VOXELS:
        values = view.read().ravel()
    else:
        planes = spread_over(depth, max(_FEWEST_PLANES, _SAMPLED_VOXELS // (height * width)))
        across = slice(None, None, max(1, math.isqrt(len(planes) * height * width // _SAMPLED_VOXELS)))
        values = np.concatenate([view.part([slice(z, z + 1), across, across]).read().ravel() for z in planes])
    return values[np.isfinite(values)] if values.dtype.kind == "f" else values


def overview(view: View, voxels: int) -> View:
    """Every n-th voxel along each axis, so that about so many are left."""
    rank = sum(length > 1 for length in view.shape)
    step = max(1, math.ceil((math.prod(view.shape) / voxels) ** (1 / max(rank, 1))))
    return view.part([slice(min(step // 2, length // 2), None, step) for length in view.shape])


def patches(view: View) -> list[np.ndarray]:
    """2D pieces at full resolution, for what depends on a pixel's neighbours. A small image is one piece."""
    depth, height, width = view.shape
    planes = spread_over(depth, max(_FEWEST_PLANES, _PATCH_PIXELS // (height * width)))
    rows, columns = [slice(None)], [slice(None)]
    if len(planes) * height * width > _PATCH_PIXELS:
        count = math.isqrt(_PATCH_PIXELS // len(planes)) // _PATCH_SIDE
        rows, columns = (_cuts(length, max(count, 2)) for length in (height, width))
    return [view.part([slice(z, z + 1), y, x]).read()[0] for z, y, x in itertools.product(planes, rows, columns)]


def _cuts(length: int, count: int) -> list[slice]:
    if count * _PATCH_SIDE >= length:
        return [slice(None)]
    return [slice(middle - _PATCH_SIDE // 2, middle + _PATCH_SIDE // 2) for middle in spread_over(length, count)]


def steps_for(shape: tuple[int, ...]) -> list[int]:
    steps = [-(-length // _GLIMPSE_EDGE[2 if shape[0] == 1 else 3]) for length in shape]
    return [-(-shape[0] // _PLANES_OF_LARGE), *steps[1:]] if math.prod(shape) > SMALL_VOLUME else steps


def glimpse(view: View) -> np.ndarray:
    """A thinned copy, which costs little however large the image is."""
    return _read_thinned(view, steps_for(view.shape))


def every_layer(view: View, axis: int) -> np.ndarray:
    """Thinned only across `axis`, which comes first. Of a large volume's planes, only the middle rows are read."""
    if axis == 0 and math.prod(view.shape) > SMALL_VOLUME:
        first = max(0, view.shape[1] - _ROWS_OF_LARGE) // 2
        view = view.part([slice(None), slice(first, first + _ROWS_OF_LARGE), slice(None)])
    steps = [1 if each == axis else step for each, step in enumerate(steps_for(view.shape))]
    return np.moveaxis(_read_thinned(view, steps), axis, 0)


def _read_thinned(view: View, steps: list[int]) -> np.ndarray:
    """Block by block, as a reader may hold all that it steps over."""
    thinned = view.part([slice(None, None, step) for step in steps])
    if math.prod(view.shape) <= SMALL_VOLUME or view.shape[0] == 1:
        return thinned.read()
    count = max(1, SMALL_VOLUME // 8 // math.prod(view.shape[1:])) if steps[0] == 1 else 1
    cuts = (slice(first, first + count) for first in range(0, thinned.shape[0], count))
    return np.concatenate([thinned.part([cut, slice(None), slice(None)]).read() for cut in cuts])
