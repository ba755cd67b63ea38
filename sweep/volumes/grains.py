"""Consolidated grain packs: the synthetic sandstone, and a start for reconstructions.

Spheres are relaxed into a dense periodic pack, then all grown or shrunk by the same distance until the porosity is right.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from kernels.packing.spheres import LEVELS, draw_gaps, open_widest, push_apart
from sweep.volumes.volume import Voxels

_DENSE_PACKING = {3: 0.64, 2: 0.82}
_NEIGHBOUR_SEARCHES, _ROUNDS_PER_SEARCH = 8, 12


class Pack(NamedTuple):
    radius: float
    spread: float = 0.2
    """Radii are spread evenly over `radius` × (1 ± `spread`)."""
    packing: float = 1.0


def _relax(centres: NDArray[np.float64], radii: NDArray[np.float64], box: NDArray[np.float64]) -> None:
    for _ in range(_NEIGHBOUR_SEARCHES):
        inside = np.minimum(centres % box, np.nextafter(box, 0))
        pairs = cKDTree(inside, boxsize=box).query_pairs(2 * radii.max() + radii.mean() / 2, output_type="ndarray")
        push_apart(centres, radii, box, pairs[np.lexsort(pairs.T)].astype(np.int64), _ROUNDS_PER_SEARCH)
    centres %= box


def grain_pack(shape: tuple[int, int, int], pores: int, pack: Pack, seed: int) -> Voxels:
    """A periodic pack with exactly `pores` pore voxels."""
    radius, spread, packing = pack
    generator = np.random.Generator(np.random.PCG64(seed))
    dimensions = 2 if shape[0] == 1 else 3
    box = np.array(shape, np.float64)
    ball = math.pi * radius * radius * (1 + spread * spread / 3) if dimensions == 2 else 4 / 3 * math.pi * radius**3 * (1 + spread * spread)
    count = max(1, round(_DENSE_PACKING[dimensions] * math.prod(shape) / ball))
    radii = radius * (1 + spread * ((2 * np.arange(count) + 1) / count - 1))
    centres = generator.random((count, 3)) * box
    centres[:, 0] *= dimensions == 3
    _relax(centres, radii * packing ** (1 / 3), box)
    gaps = np.full(shape, LEVELS - 1, np.uint16)
    draw_gaps(gaps, centres, radii, float(radius))
    voxels = np.empty(shape, np.bool_)
    stream = np.uint64(generator.bit_generator.random_raw())
    open_widest(voxels.reshape(-1), gaps.reshape(-1), np.zeros(LEVELS, np.int64), pores, stream)
    return voxels


def synthetic_sandstone(shape: Sequence[int], porosity: float, grain_size: float, seed: int) -> Voxels:
    """A periodic sandstone of the given shape, 2D or 3D, whose grains are `grain_size` voxels across on average."""
    depth, height, width = (1, *shape)[-3:]
    pores = round(porosity * depth * height * width)
    return grain_pack((depth, height, width), pores, Pack(grain_size / 2), seed).reshape(shape)
