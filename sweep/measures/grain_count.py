"""Whether a volume holds enough grains for its flow to be the rock's, and not that of one random arrangement."""

import math
from collections.abc import Sequence

import numpy as np

from sweep.volumes.volume import Volume, Voxels

FEWEST_GRAINS = 10
"""Two along a side, where one throat decides the flow. It is a round figure, not fitted."""

_LARGEST_SIDE = 256
"""Of the central block on which the grains' size is taken."""
_COMPARED_SIDE = 96
_SHIFT = 0.25
"""Of the volume's side."""
_LIKE_SHIFTED, _LIKE_INVERTED = 0.6, 0.85
"""A duct at any tilt keeps about 0.75 of its correlation over `_SHIFT`, and a symmetry 1 but for the voxels' steps. The
limits are chosen below those."""


def grain_count(volume: Volume) -> float:
    """About how many grains it holds. NaN for a shape that is made on purpose, whose flow holds at any size."""
    # These load every reader, which the command's help does without.
    from sweep.measures.scale import scale_of
    from sweep.samples.sample import Sample

    scale = scale_of(Sample((volume.central_block(_LARGEST_SIDE),)))
    if scale is None:
        return math.nan
    count = scale.grains_in(math.prod(volume.shape))
    return math.nan if count < FEWEST_GRAINS and _is_made(volume) else count


def _is_made(volume: Volume) -> bool:
    if any(not any(volume.layer(axis, end).any() for end in (0, side - 1)) for axis, side in enumerate(volume.shape)):
        return True  # It lies between two walls, as a fracture does.
    z, y, x = (slice(None, None, math.ceil(side / _COMPARED_SIDE)) for side in volume.shape)
    voxels = volume.read((z, y, x))
    return any(_is_drawn_out(np.moveaxis(voxels, axis, 0)) for axis in range(3)) or _is_regular(voxels, volume.shape)


def _is_drawn_out(layers: Voxels) -> bool:
    """Whether all that have pores are the same, as in a micromodel."""
    etched = layers[layers.any(axis=(1, 2))]
    return bool((etched == etched[:1]).all())


def _is_regular(voxels: Voxels, shape: Sequence[int]) -> bool:
    """Whether it is much like itself when it is shifted far, as a duct is, or inverted in a point, as a sphere is.

    `voxels` are thinned from a volume of that `shape`.
    """
    if not (deviation := voxels.std()):
        return True
    spectrum = np.fft.rfftn((voxels - voxels.mean()) / deviation)
    shifted, inverted = (
        np.fft.irfftn(spectrum * other, voxels.shape, (0, 1, 2)) / voxels.size for other in (spectrum.conj(), spectrum)
    )
    # Any rock is like itself across a thin slab, so shifts are measured against the middle one of the three sides.
    sides = zip(voxels.shape, shape, strict=True)
    shifts = np.ix_(*(np.fft.fftfreq(points) * side for points, side in sides))
    is_far = sum(shift**2 for shift in shifts) >= (_SHIFT * np.median(shape)) ** 2
    return bool(shifted.max(where=is_far, initial=0) > _LIKE_SHIFTED or inverted.max() > _LIKE_INVERTED)


def too_few(count: float) -> str:
    """The reason, for after "holds"."""
    about = "about one grain" if count < 2 else f"only about {math.floor(count)} grains"
    return f"{about}, so its flow is a matter of chance"
