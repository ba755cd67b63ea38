"""A map of a function over all lag vectors, as a Fourier transform gives it."""

import logging

import numpy as np

logger = logging.getLogger(__name__)

SMALLEST_MAP = 5


def along_axes(values: np.ndarray) -> np.ndarray | None:
    """The mean over the axes at the lags 0, 1, 2, ..., or None if this is no map.

    A map peaks at its zero lag, which is at its centre or first, and is the same at opposite lags.
    """
    if values.ndim not in (2, 3) or min(values.shape) < SMALLEST_MAP:
        return None
    peak = float(values.max())
    lags = np.arange((min(values.shape) + 1) // 2)
    for origin in ([length // 2 for length in values.shape], [0] * values.ndim):
        lines = [
            [values[(*origin[:axis], origin[axis] + sign * lags, *origin[axis + 1 :])] for axis in range(values.ndim)]
            for sign in (1, -1)
        ]
        if values[tuple(origin)] == peak and np.allclose(lines[0], lines[1], rtol=0, atol=0.02 * abs(peak)):
            logger.info("the table is a map over all lags; its values along the axes are averaged")
            return np.mean(lines, axis=(0, 1), dtype=float)
    return None
