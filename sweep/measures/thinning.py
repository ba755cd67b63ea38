"""A volume as it looks at a coarser resolution: every n-th voxel along each axis."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep.samples.sample import Sample
from sweep.volumes.blocks import blocks, chunk_shape
from sweep.volumes.limits import SMALL_VOLUME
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


def _from(first: int, volume: Volume, step: int) -> Volume:
    periodic = volume.periodic and all(side % step == 0 for side in volume.shape if side > 1)
    source = _Thinned(volume.stored, tuple(range(first * (side > 1), side, step) for side in volume.shape))
    whole = Volume(source, periodic=periodic, phases=volume.phases)
    return whole.with_stored(whole.read_stored()) if volume.in_memory else whole


def thinned(volume: Volume, step: int) -> list[Volume]:
    """One volume for each first voxel along the diagonal, as a single one would leave most of the sample unused."""
    return [_from(first, volume, step) for first in range(min(step, *(side for side in volume.shape if side > 1)))]


def _held(volume: Volume, step: int) -> Volume:
    """In memory if it is small, as each count would otherwise read and segment the whole source again."""
    thin = _from(0, volume, step)
    if thin.in_memory or math.prod(thin.shape) > SMALL_VOLUME:
        return thin
    voxels: np.ndarray = np.empty(thin.shape, np.uint8 if thin.stores_labels else np.bool_)
    for block in blocks(volume.shape, chunk_shape(volume.voxels)):
        z, y, x = (slice(-(-part.start // step), -(-part.stop // step)) for part in block)
        if voxels[z, y, x].size:
            voxels[z, y, x] = thin.read_stored((z, y, x))
    return thin.with_stored(voxels)


def thinned_sample(sample: Sample, step: int, note: str) -> Sample:
    """What `subsample = step` would have given. The `note` joins the lines on each image's preparation."""
    voxel_size, images = sample.voxel_size and sample.voxel_size * step, []
    for image in sample.images:
        thin = _held(image, step) if step > 1 else image
        lines = (*image.preparation, note)
        images.append(replace(thin, voxel_size=voxel_size, preparation=lines, photograph=image.photograph))
    tables = {name: curve[::step] for name, curve in sample.tables.items()}
    return replace(sample, images=tuple(images), tables=tables, voxel_size=voxel_size)
