"""Consolidated grain packs: the synthetic sandstone, and a start for reconstructions.

Spheres are relaxed into a dense periodic pack, then all grown or shrunk by one distance to the porosity asked for.

Unless a constant or a default says more, it is a choice, with no recorded fit or derivation.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from kernels.packing.spheres import LEVELS, draw_gaps, flatten_faces, open_widest
from sweep.grains.relaxation import relax
from sweep.volumes.volume import Labels, Voxels

_DENSE_PACKING = {3: 0.64, 2: 0.82}
"""The random close packing of spheres and of discs, by the dimensions."""
_SPREAD = 0.2
"""Radii are spread evenly over this much either side of the mean, which keeps the pack from crystallising."""
_NEIGHBOUR_SEARCHES, _ROUNDS_PER_SEARCH = 8, 12
_SKIN = 0.5
"""Of the neighbour list, in mean radii: how far beyond the largest contact it looks."""

PHASES = ("pore", "grain", "cement")

_CEMENT = 0.2
"""Of the solid."""


class Pack(NamedTuple):
    radius: float
    flatness: float = 0.0
    """Above 0, grains have flat faces with slits between them. Below 0, cement closes their contacts."""
    compaction: float = 1.03
    """Spheres are relaxed at this multiple of their size: above 1 the pack jams evenly, below it stays patchy."""


def grain_count(shape: tuple[int, int, int], radius: float) -> int:
    if shape[0] == 1:
        count = _DENSE_PACKING[2] * math.prod(shape) / (math.pi * radius * radius * (1 + _SPREAD**2 / 3))
    else:
        count = _DENSE_PACKING[3] * math.prod(shape) / (4 / 3 * math.pi * radius * radius * radius * (1 + _SPREAD**2))
    return max(1, round(count))


def grain_pack(shape: tuple[int, int, int], porosity: float, pack: Pack, seed: int, coarsening: int = 1) -> Voxels:
    """A periodic pack with round(`porosity` × voxels) pores. `coarsening` draws the same pack on larger voxels."""
    generator = np.random.Generator(np.random.PCG64(seed))
    box, count = np.array(shape, np.float64), grain_count(shape, pack.radius)
    radii = pack.radius * (1 + _SPREAD * ((2 * np.arange(count) + 1) / count - 1))
    centres = generator.random((count, 3)) * box
    centres[:, 0] *= shape[0] > 1
    swollen = radii * pack.compaction
    cutoff = 2 * swollen.max() + _SKIN * swollen.mean()
    relax(centres, swollen, box, cutoff, _NEIGHBOUR_SEARCHES, _ROUNDS_PER_SEARCH)

    voxels = np.empty([-(-side // coarsening) for side in shape], np.bool_)
    gaps = np.full((2, *voxels.shape), LEVELS - 1, np.uint16)
    draw_gaps(gaps, centres / coarsening, radii / coarsening, pack.radius / coarsening)
    nearest, next_nearest = gaps.reshape(2, -1)
    if pack.flatness:
        flatten_faces(nearest, next_nearest, float(pack.flatness))
    stream = np.uint64(generator.bit_generator.random_raw())
    open_widest(voxels.reshape(-1), nearest, np.zeros(LEVELS, np.int64), round(porosity * voxels.size), stream)
    return voxels


def synthetic_sandstone(shape: Sequence[int], porosity: float, grain_size: float, seed: int) -> Voxels:
    """A periodic sandstone of the given shape, 2D or 3D, whose grains are `grain_size` voxels across on average."""
    depth, height, width = (1, *shape)[-3:]
    return grain_pack((depth, height, width), porosity, Pack(grain_size / 2), seed).reshape(shape)


def cemented_sandstone(shape: tuple[int, int, int], porosity: float, grain_size: float, seed: int) -> Labels:
    """A synthetic rock of three `PHASES`, with cement in patches where the pores are narrowest."""
    between_grains = synthetic_sandstone(shape, porosity + _CEMENT * (1 - porosity), grain_size, seed)
    enclosure = ndimage.gaussian_filter((~between_grains).astype(np.float32), grain_size / 6, mode="wrap")
    noise = np.random.default_rng(seed).standard_normal(shape, np.float32)
    patches = ndimage.gaussian_filter(noise, grain_size / 4, mode="wrap")
    favour = enclosure / enclosure.std() + patches / patches.std()
    is_cement = favour > np.quantile(favour[between_grains], porosity / between_grains.mean().clip(porosity))
    return np.where(between_grains, 2 * is_cement, 1).astype(np.uint8)
