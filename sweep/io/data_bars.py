"""Finding an instrument's data bar by its look."""

import numpy as np

_TOLERANCE = 0.02
_RULED, _MOSTLY_FLAT = 0.9, 0.55
_FEWEST_ROWS = 3


def rows_above_bar(grey: np.ndarray) -> int | None:
    """Where a bar starts in the bottom third of a grey picture: a flat row, with little but lettering below it."""
    grey = np.nan_to_num(grey[:, :: max(1, grey.shape[1] // 512)].astype(float))
    height, first = len(grey), 2 * len(grey) // 3
    if min(grey.shape) < 24:
        return None
    tolerance = _TOLERANCE * np.ptp(np.quantile(grey[:first], [0.01, 0.99]))
    flatness = (abs(grey - np.median(grey, axis=1, keepdims=True)) <= tolerance).mean(axis=1)
    if np.median(flatness[:first]) >= _MOSTLY_FLAT:
        return None
    for row in range(first, height - _FEWEST_ROWS + 1):
        if flatness[row] >= _RULED and np.median(flatness[row:]) >= _MOSTLY_FLAT:
            return row
    return None
