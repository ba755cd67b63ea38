"""A volume between two rounds of a run in blocks: bit-packed blocks on a shelf, read a region at a time."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from sweep.volumes.bits import labels_from, packed
from sweep.volumes.volume import Region

STATE = "state"
"""The name under which a whole snapshot says how far the run has come."""


class Shelf(Protocol):
    """Holds the numbered snapshots of one run. A name's content never changes, so writers may race."""

    def numbers(self) -> list[int]: ...

    def create(self, number: int) -> None: ...

    def remove(self, number: int) -> None: ...

    def put(self, number: int, name: str, content: Any) -> None:
        """Raises FileNotFoundError if the snapshot has been removed."""

    def get(self, number: int, name: str) -> Any:
        """None if it is missing or damaged."""

    def require(self, number: int, name: str) -> Any:
        """Raises FileNotFoundError if it is missing or damaged."""


@dataclass
class MemoryShelf:
    _snapshots: dict[int, dict[str, Any]] = field(default_factory=dict)

    def numbers(self) -> list[int]:
        return list(self._snapshots)

    def create(self, number: int) -> None:
        self._snapshots.setdefault(number, {})

    def remove(self, number: int) -> None:
        del self._snapshots[number]

    def put(self, number: int, name: str, content: Any) -> None:
        self._snapshots[number][name] = content

    def get(self, number: int, name: str) -> Any:
        return self._snapshots[number].get(name)

    def require(self, number: int, name: str) -> Any:
        return self._snapshots[number][name]


@dataclass(frozen=True)
class Snapshot:
    """Slices like an array of booleans, or of labels. Its blocks are numbered in C order."""

    shelf: Shelf
    number: int
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    has_labels: bool = False

    @property
    def _along(self) -> tuple[int, ...]:
        return tuple(-(-side // edge) for side, edge in zip(self.shape, self.chunks, strict=True))

    @property
    def count(self) -> int:
        return math.prod(self._along)

    def region(self, block: int) -> Region:
        places = zip(map(int, np.unravel_index(block, self._along)), self.chunks, self.shape, strict=True)
        z, y, x = (slice(place * edge, min((place + 1) * edge, side)) for place, edge, side in places)
        return z, y, x

    def write(self, block: int, voxels: np.ndarray, outcome: Any = None) -> None:
        """`outcome` is kept with the block, so that a round that was cut short need not do it again."""
        self.shelf.put(self.number, str(block), {"bits": packed(voxels, axis=-1), "outcome": outcome})

    def written(self, block: int) -> dict[str, Any] | None:
        return self.shelf.get(self.number, str(block))

    def is_intact(self) -> bool:
        return all(self.written(block) for block in range(self.count))

    def __getitem__(self, key: Any) -> np.ndarray:
        key = (*(key if isinstance(key, tuple) else [key]), slice(None), slice(None))[:3]
        wanted = [np.arange(side)[part] for side, part in zip(self.shape, key, strict=True)]
        voxels: np.ndarray = np.empty(
            [np.size(indices) for indices in wanted], np.uint8 if self.has_labels else np.bool_
        )
        pieces = [_pieces(np.atleast_1d(indices), edge) for indices, edge in zip(wanted, self.chunks, strict=True)]
        for piece in itertools.product(*pieces):
            place, (z, y, x), into = zip(*piece, strict=True)
            bits = self.shelf.require(self.number, str(np.ravel_multi_index(place, self._along)))["bits"]
            digits = np.unpackbits(bits[..., z, y, :], axis=-1)[..., x]
            voxels[into] = labels_from(list(digits)) if self.has_labels else digits.view(np.bool_)
        return voxels.reshape([len(indices) for indices in wanted if np.ndim(indices)])


def _pieces(indices: np.ndarray, edge: int) -> list[tuple[int, slice, slice]]:
    """For evenly spaced indices along an axis: each block's place, which of its voxels, and where in the result."""
    step = int(indices[1] - indices[0]) if len(indices) > 1 else 1
    pieces = []
    for place, first, count in zip(*np.unique(indices // edge, return_index=True, return_counts=True), strict=True):
        start = indices[first] % edge
        stop = start + count * step
        pieces.append((place, slice(start, stop if stop >= 0 else None, step), slice(first, first + count)))
    return pieces
