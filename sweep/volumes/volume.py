"""The two-phase volume that every other stage works on."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

AXES = ("z", "y", "x")

Voxels = NDArray[np.bool_]
Region = tuple[slice, slice, slice]


class VoxelSource(Protocol):
    """A boolean (z, y, x) array, True = pore, that may stay on disk until it is sliced."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, region: Any, /) -> Any: ...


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

    def central_region(self, side: int) -> Region:
        """At most `side` voxels along each axis."""
        z, y, x = (slice(start := max(0, (length - side) // 2), start + side) for length in self.shape)
        return z, y, x

    def central_block(self, side: int) -> "Volume":
        """The central region, in memory."""
        return Volume(self.read(self.central_region(side)), self.voxel_size)

    def read(self, region: Region = (slice(None), slice(None), slice(None))) -> Voxels:
        """The voxels of a region, C-contiguous. They may be the volume's own, so do not write to them."""
        return np.ascontiguousarray(self.voxels[region], dtype=np.bool_)
