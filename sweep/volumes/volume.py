"""The volume that every other stage works on: its pore space and, if it has more phases, their labels."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sweep.volumes.phases import pore_index

AXES = ("z", "y", "x")

Voxels = NDArray[np.bool_]
Labels = NDArray[np.uint8]
"""Each voxel's phase, numbered from 0."""
Region = tuple[slice, slice, slice]


class VoxelSource(Protocol):
    """A boolean (z, y, x) array, True = pore, that may stay on disk until it is sliced."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, region: Any, /) -> Any: ...


@dataclass(frozen=True)
class _Recoded:
    """What `table` makes of each value of a source, as it is read."""

    source: VoxelSource
    table: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    @property
    def chunks(self) -> Any:
        return getattr(self.source, "chunks", None)

    def __getitem__(self, region: Any) -> np.ndarray:
        return self.table[np.asarray(self.source[region], np.uint8)]


def _recoded(source: VoxelSource, table: np.ndarray) -> VoxelSource:
    return _Recoded(source, table)[...] if isinstance(source, np.ndarray) else _Recoded(source, table)


@dataclass(frozen=True)
class Volume:
    """Voxels and what is known of them. A 2D image has the shape (1, y, x).

    One whose voxels stay on disk pickles small, so a worker can be sent it and read its own part.
    """

    voxels: VoxelSource
    voxel_size: float | None = None
    """Micrometres."""
    periodic: bool = False
    preparation: tuple[str, ...] = ()
    """What was done to the stored image, a line a step."""
    greys: VoxelSource | None = field(default=None, compare=False, repr=False)
    """Where a threshold made it: the stored values less that threshold, as float32 that is positive in the pores."""
    phases: tuple[str, ...] = ()
    """Their names, if it was split by `phases`. `voxels` are then the one that `pore_index` picks."""
    labels: VoxelSource | None = field(default=None, repr=False)
    """Only with more than two phases, as `voxels` say all of two."""

    def with_stored(self, source: VoxelSource) -> "Volume":
        """With other labels or, unless it has more than two phases, other pores."""
        return self.with_labels(source, self.phases) if len(self.phases) > 2 else replace(self, voxels=source)

    def with_labels(self, labels: VoxelSource, phases: Sequence[str]) -> "Volume":
        pores = _recoded(labels, np.arange(len(phases)) == pore_index(phases))
        return replace(self, voxels=pores, phases=tuple(phases), labels=labels if len(phases) > 2 else None)

    @property
    def stored(self) -> VoxelSource:
        """The least that says all of it."""
        return self.voxels if self.labels is None else self.labels

    @property
    def numbered(self) -> VoxelSource:
        """Its labels, also if it has two phases."""
        pore = pore_index(self.phases)
        return _recoded(self.voxels, np.array([1 - pore, pore], np.uint8)) if self.labels is None else self.labels

    @property
    def shown(self) -> VoxelSource:
        """As users get it: labels if its phases have names, and else True for pore."""
        return self.numbered if self.phases else self.voxels

    def of_phases(self, members: Sequence[int]) -> "Volume":
        """The two-valued volume in which these are pore."""
        is_member = np.isin(np.arange(len(self.phases)), members)
        return Volume(_recoded(self.numbered, is_member), self.voxel_size, self.periodic, self.preparation)

    @property
    def shape(self) -> tuple[int, int, int]:
        depth, height, width = self.voxels.shape
        return depth, height, width

    @property
    def is_2d(self) -> bool:
        return self.shape[0] == 1

    @property
    def in_memory(self) -> bool:
        return isinstance(self.voxels, np.ndarray)

    def layer(self, axis: int, index: int) -> Voxels:
        z, y, x = (slice(index, index + 1) if each == axis else slice(None) for each in range(3))
        return self.read((z, y, x))

    def central_region(self, side: int) -> Region:
        """At most `side` voxels along each axis."""
        z, y, x = (slice(start := max(0, (length - side) // 2), start + side) for length in self.shape)
        return z, y, x

    def central_block(self, side: int) -> "Volume":
        """The central region, in memory."""
        return Volume(self.voxels, self.voxel_size, phases=self.phases).with_stored(
            self.read_stored(self.central_region(side))
        )

    def read(self, region: Region = (slice(None), slice(None), slice(None))) -> Voxels:
        """The voxels of a region, C-contiguous. They may be the volume's own, so do not write to them."""
        return np.ascontiguousarray(self.voxels[region], dtype=np.bool_)

    def read_stored(self, region: Region = (slice(None), slice(None), slice(None))) -> np.ndarray:
        """Like `read`, but the labels if it has more than two phases."""
        return self.read(region) if self.labels is None else np.ascontiguousarray(self.labels[region], dtype=np.uint8)


def periodic_volume(stored: VoxelSource, phases: Sequence[str] = ()) -> Volume:
    """Of a run."""
    return Volume(stored, periodic=True, phases=tuple(phases)).with_stored(stored)
