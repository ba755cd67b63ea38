"""Thinned copies of an image, which cost little however large it is."""

import math

import numpy as np

from sweep.volumes.limits import SMALL_VOLUME
from sweep.volumes.view import View

_EDGE = {2: 640, 3: 112}
_PLANES_OF_LARGE = 24
_ROWS_OF_LARGE = 64


def steps_for(shape: tuple[int, ...]) -> list[int]:
    steps = [-(-length // _EDGE[2 if shape[0] == 1 else 3]) for length in shape]
    return [-(-shape[0] // _PLANES_OF_LARGE), *steps[1:]] if math.prod(shape) > SMALL_VOLUME else steps


def glimpse(view: View) -> np.ndarray:
    return _read(view, steps_for(view.shape))


def every_layer(view: View, axis: int) -> np.ndarray:
    """Thinned only across `axis`, which comes first. Of a large volume's planes, only the middle rows are read."""
    if axis == 0 and math.prod(view.shape) > SMALL_VOLUME:
        first = max(0, view.shape[1] - _ROWS_OF_LARGE) // 2
        view = view.part([slice(None), slice(first, first + _ROWS_OF_LARGE), slice(None)])
    steps = [1 if each == axis else step for each, step in enumerate(steps_for(view.shape))]
    return np.moveaxis(_read(view, steps), axis, 0)


def _read(view: View, steps: list[int]) -> np.ndarray:
    """Block by block, as a reader may hold all that it steps over."""
    thinned = view.part([slice(None, None, step) for step in steps])
    if math.prod(view.shape) <= SMALL_VOLUME or view.shape[0] == 1:
        return thinned.read()
    count = max(1, SMALL_VOLUME // 8 // math.prod(view.shape[1:])) if steps[0] == 1 else 1
    cuts = (slice(first, first + count) for first in range(0, thinned.shape[0], count))
    return np.concatenate([thinned.part([cut, slice(None), slice(None)]).read() for cut in cuts])
