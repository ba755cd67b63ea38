"""The classifier's features of one plane, kept so that a further stroke costs only what it touches."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from sweep.samples.segmentation.marks import features_within
from sweep.volumes.view import View

_STROKE_TILE, _KEPT_STROKE_TILES = 96, 400
_SHOWN_TILE = 640

Cut = tuple[slice, slice]


class FeatureStore:
    """Every `step`-th pixel of the `plane`, of shape (1, y, x), is shown."""

    def __init__(self, plane: View, step: int) -> None:
        self._plane, self._step = plane, step
        self._around = functools.lru_cache(_KEPT_STROKE_TILES)(self._stroke_tile)
        self._shown: dict[tuple[int, ...], np.ndarray] = {}

    def _stroke_tile(self, row: int, column: int) -> np.ndarray:
        rows, columns = (slice(at * _STROKE_TILE, (at + 1) * _STROKE_TILE) for at in (row, column))
        return features_within(self._plane, 0, rows, columns).copy()

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """[pixel, feature]"""
        tiles, owners = np.unique([rows // _STROKE_TILE, columns // _STROKE_TILE], axis=1, return_inverse=True)
        parts = [
            self._around(*tile)[rows[owners.ravel() == at] % _STROKE_TILE, columns[owners.ravel() == at] % _STROKE_TILE]
            for at, tile in enumerate(tiles.T.tolist())
        ]
        return np.concatenate(parts)[np.argsort(np.argsort(owners.ravel(), kind="stable"))]

    def tiles(self, only_known: bool = False) -> Iterator[tuple[Cut, np.ndarray]]:
        """Where each lies among the pixels that are shown, and their features. The middle ones come first."""
        edge, (_, height, width) = max(1, _SHOWN_TILE // self._step), self._plane.shape
        corners = itertools.product(*(range(0, -(-side // self._step), edge) for side in (height, width)))
        middle = np.array([height, width]) / self._step / 2 - edge / 2
        for corner in sorted(corners, key=lambda corner: float(np.linalg.norm(corner - middle))):
            if corner not in self._shown and not only_known:
                rows, columns = (slice(at * self._step, (at + edge) * self._step) for at in corner)
                self._shown[corner] = features_within(self._plane, 0, rows, columns)[
                    :: self._step, :: self._step
                ].copy()
            if corner in self._shown:
                yield (slice(corner[0], corner[0] + edge), slice(corner[1], corner[1] + edge)), self._shown[corner]
