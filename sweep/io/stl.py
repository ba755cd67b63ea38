"""The pores' surface as binary STL: closed, facing out of the pores, and in micrometres.

It is the surface of marching cubes between the voxels' centres, with solid all round the volume. Pores that meet only
at an edge or a corner stay apart, so that every edge of the mesh belongs to exactly two triangles.
"""

import functools
import itertools
import logging
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.files import replacing
from sweep.volumes.limits import in_bytes
from sweep.volumes.phases import pore_index
from sweep.volumes.volume import Volume
from sweep.volumes.wording import setting

logger = logging.getLogger(__name__)

LARGEST_FILE = 2**31
"""Many programs read no more, and a mesher needs several times as much memory."""

_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attributes", "<u2")])
_SAMPLED_LAYERS = 24
_SLAB_VOXELS = 2**21


@functools.cache
def _triangles_by_pattern() -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """For each 2×2×2 pattern, the number of its triangles, and their corners [pattern, triangle, corner, x y z]."""
    from skimage.measure import marching_cubes

    counts, corners = np.zeros(256, np.int64), np.zeros((256, 6, 3, 3))
    for pattern in range(1, 255):
        cell = (pattern >> np.arange(8) & 1).reshape(2, 2, 2).astype(float)
        # At a level near 1, pores that lie diagonally, across a face or the cell, stay apart.
        vertices, faces, _, _ = marching_cubes(cell, 0.9)
        counts[pattern] = len(faces)
        corners[pattern, : len(faces)] = np.where(vertices % 1 == 0, vertices, 0.5)[faces][..., ::-1]
    return counts, corners


def _patterns(volume: Volume, first: int, stop: int) -> NDArray[np.uint8]:
    """Of the cells from `first` to before `stop` along z. Cell z lies between the voxels z − 1 and z."""
    layers = volume.read((slice(max(first - 1, 0), stop), slice(None), slice(None))).view(np.uint8)
    padded = np.pad(layers, [(int(first == 0), int(stop > volume.shape[0])), (1, 1), (1, 1)])
    patterns = np.zeros([side - 1 for side in padded.shape], np.uint8)
    for bit, corner in enumerate(itertools.product((0, 1), repeat=3)):
        patterns |= padded[tuple(slice(at, at + side) for at, side in zip(corner, patterns.shape, strict=True))] << bit
    return patterns


def _estimated_bytes(volume: Volume) -> int:
    """From the two ends and some layers between them, so that a large volume is refused at once."""
    counts, depth = _triangles_by_pattern()[0], volume.shape[0]
    inner = np.unique(np.linspace(1, depth - 1, min(_SAMPLED_LAYERS, depth - 1)).astype(int)).tolist()
    ends, between = ([counts[_patterns(volume, z, z + 1)].sum() for z in layers] for layers in ([0, depth], inner))
    return round(_TRIANGLE.itemsize * (sum(ends) + sum(between) * (depth - 1) / max(1, len(inner))))


def _check_size(size: int, target: Path) -> None:
    disk = shutil.disk_usage(next(folder for folder in target.absolute().parents if folder.is_dir()))
    if size > LARGEST_FILE or (disk.total and size > disk.free):
        limit = (
            f"the limit is {in_bytes(LARGEST_FILE)}"
            if size > LARGEST_FILE
            else f"its disk has {in_bytes(disk.free)} free"
        )
        remedy = f"{setting('crop')} it, or add {setting('subsample', 2)}, which leaves about a quarter"
        raise InputError(f"{target}: the surface would take about {in_bytes(size)}, and {limit}; {remedy}")


def _triangles(volume: Volume) -> Iterator[np.ndarray]:
    (counts, corners), (depth, height, width) = _triangles_by_pattern(), volume.shape
    thickness = max(1, _SLAB_VOXELS // (height * width))
    for first in range(0, depth + 1, thickness):
        patterns = _patterns(volume, first, min(first + thickness, depth + 1))
        cells = np.nonzero(counts[patterns])
        patterns, origins = patterns[cells], np.transpose(cells[::-1]) + np.array([-0.5, -0.5, first - 0.5])
        for number in range(corners.shape[1]):
            has_it = counts[patterns] > number
            own = corners[patterns[has_it], number]
            normals = np.cross(own[:, 1] - own[:, 0], own[:, 2] - own[:, 0])
            triangles = np.zeros(len(own), _TRIANGLE)
            triangles["normal"] = normals / np.linalg.norm(normals, axis=1, keepdims=True)
            triangles["corners"] = (own + origins[has_it, None]) * (volume.voxel_size or 1)
            yield triangles


def check_surface(volume: Volume, target: Path) -> None:
    _check_size(_estimated_bytes(volume), target)


def write_stl(volume: Volume, target: Path) -> None:
    if volume.voxel_size is None:
        logger.warning(
            "%s: no voxel size is known, so its lengths are in voxels; give %s", target, setting("voxel_size")
        )
    if volume.phases:
        logger.info("%s: it is the surface of the phase %s", target, volume.phases[pore_index(volume.phases)])
    with replacing(target) as partial, partial.open("wb") as file:
        file.write(f"Pore space by sandsweep, in {'micrometres' if volume.voxel_size else 'voxels'}".encode().ljust(84))
        count = 0
        for triangles in _triangles(volume):
            count += len(triangles)
            if count * _TRIANGLE.itemsize > LARGEST_FILE:
                _check_size(count * _TRIANGLE.itemsize, target)
            file.write(triangles.tobytes())
        if not count:
            raise InputError(f"{target}: the volume has no pores, so there is no surface to write")
        file.seek(80)
        file.write(count.to_bytes(4, "little"))
