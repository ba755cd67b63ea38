"""Passing over an array of any size in blocks of bounded memory."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from sweep.volumes.volume import Region

BLOCK_VOXELS = 2**24


def chunk_shape(array: Any) -> tuple[int, ...]:
    """The unit in which an array is best read: its chunks (zarr, HDF5 or Dask), or else one plane."""
    chunks = getattr(array, "chunks", None)
    if chunks:
        return tuple(max(chunk) if isinstance(chunk, tuple) else chunk for chunk in chunks)
    return (*[1] * (len(array.shape) - 2), *array.shape[-2:])


def blocks(shape: Sequence[int], chunk: Sequence[int], budget: int = BLOCK_VOXELS) -> Iterator[Region]:
    """Regions of whole rows that cover `shape` in order, made of whole chunks and of about `budget` voxels."""
    depth, height, width = shape
    planes, rows = min(chunk[0], depth), min(chunk[1], height)
    if planes * height * width <= budget:
        planes, rows = planes * (budget // (planes * height * width)), height
    else:
        rows *= max(1, budget // (planes * rows * width))
        # A store with huge chunks is read more than once rather than held whole.
        planes = min(planes, max(1, 16 * budget // (rows * width)))
    for z, y in itertools.product(range(0, depth, planes), range(0, height, rows)):
        yield slice(z, min(z + planes, depth)), slice(y, min(y + rows, height)), slice(0, width)
