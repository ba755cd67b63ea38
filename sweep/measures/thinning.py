"""A volume as it looks at a coarser resolution: every n-th voxel along each axis."""

from dataclasses import dataclass
from typing import Any

from sweep.volumes.volume import Region, Volume, VoxelSource


@dataclass(frozen=True)
class _Thinned:
    """Stays on disk, like its source."""

    source: VoxelSource
    ranges: tuple[range, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.ranges))

    def __getitem__(self, region: Region) -> Any:
        kept = [indices[part] for indices, part in zip(self.ranges, region, strict=True)]
        return self.source[tuple(slice(each.start, each.stop, each.step) for each in kept)]


def thinned(volume: Volume, step: int) -> list[Volume]:
    """One volume for each first voxel along the diagonal, as a single one would leave most of the sample unused."""
    periodic = volume.periodic and all(side % step == 0 for side in volume.shape if side > 1)
    volumes = []
    for first in range(min(step, *(side for side in volume.shape if side > 1))):
        source = _Thinned(volume.voxels, tuple(range(first * (side > 1), side, step) for side in volume.shape))
        whole = Volume(source, periodic=periodic)
        volumes.append(Volume(whole.read(), periodic=periodic) if volume.in_memory else whole)
    return volumes
