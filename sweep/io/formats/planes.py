"""A volume that is decoded plane by plane."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.volumes.limits import check_memory


@dataclass(frozen=True)
class DecodedPlanes:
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
