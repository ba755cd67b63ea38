"""Smooth walls: a level set that is still positive at every pore voxel's centre, and negative at every other."""

import numpy as np

from kernels.transport.level_set import Level, Wraps, add_blurred, set_shortfall, set_signs
from sweep.volumes.volume import Voxels

_MARGIN, _GAIN, _ROUNDS = 0.3, 3.0, 4
"""Blurring shrinks small features. In each round, what the voxels lack of the margin is blurred and added, so many
times. The margin is what a blurred flat wall has 0.4 voxels away. All three were set by trial: on tubes, a lattice of
spheres, the random field and the packs of seeds 0 and 1 in `tests/shapes.py`, and corners of three scans."""
_LEAST = 1e-3
_SHARP = 0.8
"""Of their plateaus. If the greys beside a wall are so near them, they say no more than the voxels do."""


def level_set(pores: Voxels, wraps: Wraps = (False, False, False), greys: Level | None = None) -> Level:
    """`greys` is the image less its threshold, positive in the pores."""
    pores = np.ascontiguousarray(pores)
    if greys is not None and (level := _from_greys(pores, wraps, greys)) is not None:
        return level
    level, work = np.zeros(pores.shape, np.float32), np.where(pores, np.float32(1), np.float32(-1))
    add_blurred(level, 1.0, work, wraps)
    for _ in range(_ROUNDS):
        set_shortfall(work, level, pores, _MARGIN)
        add_blurred(level, _GAIN, work, wraps)
    set_signs(work, level, pores, _LEAST, wraps)
    return work


def _from_greys(pores: Voxels, wraps: Wraps, greys: Level) -> Level | None:
    if pores.all() or not pores.any():
        return None
    plateau = min(abs(float(np.median(greys[phase]))) for phase in (pores, ~pores))
    # Beyond the nearer plateau, a dense mineral would draw the wall towards the pore.
    clipped = np.ascontiguousarray(np.clip(greys / np.float32(plateau or 1), -1, 1), np.float32)
    beside = []
    for axis in range(3):
        own, values = np.moveaxis(pores, axis, 0), np.moveaxis(clipped, axis, 0)
        beside += [abs(side[own[1:] != own[:-1]]) for side in (values[1:], values[:-1])]
    if not plateau or np.concatenate(beside).mean() > _SHARP:
        return None
    # Blurring, and adding the blurred remainder, takes out noise without shrinking what is curved.
    level = np.zeros_like(clipped)
    add_blurred(level, 1.0, clipped, wraps)
    add_blurred(level, 1.0, clipped - level, wraps)
    np.copyto(level, clipped, where=(level > 0) != pores)
    return np.where(pores, level.clip(min=_LEAST), level.clip(max=-_LEAST))
