"""The colours in which the dashboard and the report draw a volume."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

COLOURS = ("#E9E4D8", "#14324F", "#E69F00", "#009E73", "#CC79A7")
"""The solid's and the pores'. Of several phases, the first is drawn like pore and the second like solid."""
_NUMBERS = np.array([1, 0, 2, 3, 4], np.uint8)
_WORDS = ("dark", "pale", "orange", "green", "pink")


def colour_numbers(voxels: np.ndarray) -> NDArray[np.uint8]:
    """Of pores, or of labels."""
    return voxels.astype(np.uint8) if voxels.dtype == bool else _NUMBERS[voxels]


def colour_key(phases: Sequence[str]) -> str:
    if len(phases) < 3:
        return "Pore is dark"
    return "The phase " + ", ".join(f"{name} is {word}" for name, word in zip(phases, _WORDS, strict=False))
