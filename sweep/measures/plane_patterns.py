"""The 512 patterns of 3×3 pixels, in which bit 3 row + column is set for pore."""

import functools

import numpy as np
from numpy.typing import NDArray

_WINDOWS = (np.arange(512)[:, None] >> np.arange(9) & 1).reshape(512, 3, 3)


@functools.cache
def plane_classes(oriented: bool) -> NDArray[np.int64]:
    """A number from 0 that patterns share if they count as one.

    There are 102 classes of turned and mirrored patterns. `oriented` joins a pattern only with its half turn, in 272
    classes: a quarter turn would mix the axes, and a mirror would turn a dip to the left into one to the right.
    """
    sides = (_WINDOWS,) if oriented else (_WINDOWS, _WINDOWS[:, ::-1])
    images = [np.rot90(side, turns, (1, 2)) for side in sides for turns in range(0, 4, 2 if oriented else 1)]
    codes = [image.reshape(512, 9) @ (1 << np.arange(9)) for image in images]
    return np.unique(np.min(codes, axis=0), return_inverse=True)[1]
