"""Random numbers that depend on a key alone, so that any part of a model can be drawn by itself, on any CPU."""

import numpy as np
from numpy.typing import NDArray

from kernels.packing.facets import keyed_uniforms

Triple = tuple[float, ...]


def uniforms(keys: NDArray[np.int64], draws: int, seed: int) -> NDArray[np.float64]:
    """[key, draw]."""
    values = np.empty((keys.size, draws))
    keyed_uniforms(values, keys.ravel(), np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
    return values


def bell_shaped(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Nearly normal numbers, one from each three uniform ones. Sums, unlike logarithms, are alike on every CPU."""
    return 2 * (values[:, 0::3] + values[:, 1::3] + values[:, 2::3]) - 3


def unit(vectors: NDArray[np.float64]) -> NDArray[np.float64]:
    return vectors / np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True))
