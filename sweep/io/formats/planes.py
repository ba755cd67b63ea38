"""A volume that is decoded plane by plane."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.volumes.limits import check_memory


@dataclass(frozen=True)
class Planes:
    decode: Callable[[range], Iterator[np.ndarray]]
    """Yields the planes at the given z; a partial of a module's function, so that it pickles."""
    shape: tuple[int, int, int]
    dtype: np.dtype

    def __getitem__(self, region: Any) -> np.ndarray:
        check_memory(self.shape[1] * self.shape[2] * self.dtype.itemsize)
        depths, rows, columns = (range(length)[cut] for length, cut in zip(self.shape, region, strict=True))
        values = np.empty((len(depths), len(rows), len(columns)), self.dtype)
        for index, plane in enumerate(self.decode(depths)):
            values[index] = plane[region[1:]]
        return values


def grey_of(pixels: np.ndarray) -> np.ndarray:
    """The one value of each pixel of a (y, x) or (y, x, channel) picture, which may be grey saved as colour."""
    if pixels.ndim == 3:
        colours = 3 if pixels.shape[2] >= 3 else 1
        if (pixels[..., 1:colours] != pixels[..., :1]).any():
            raise InputError("it is in colour, so a pixel has no single value; save it as grey values or labels")
        if (pixels[..., colours:] != pixels[:1, :1, colours:]).any():
            raise InputError("it has transparent parts or a second channel; save it as grey values or labels")
        pixels = pixels[..., 0]
    # A 1-bit picture says black and white, not pore and solid.
    return pixels.astype(np.uint8) if pixels.dtype == bool else pixels
