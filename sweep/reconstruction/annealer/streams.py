"""The random numbers of a run, which follow from its seed alone. Planning imports this, so it loads no kernel."""

from typing import NamedTuple

import numpy as np


class Streams(NamedTuple):
    start: np.uint64
    steps: np.uint64


def random_streams(seed: int) -> Streams:
    return Streams(*np.random.SeedSequence(seed).generate_state(2, np.uint64))


def hashed(places: np.ndarray, stream: np.uint64) -> np.ndarray:
    """Random bits for each of these whole numbers. The highest are the best."""
    from kernels.random import mixed_bits

    in_numpy = getattr(mixed_bits, "py_func", mixed_bits)
    return in_numpy(stream, places.astype(np.uint64))
