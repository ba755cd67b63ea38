"""A synthetic rock of three phases: a pack of spheres, with cement in patches where the pores are narrowest."""

import numpy as np
from scipy import ndimage

from sweep.grains.spheres.pack import synthetic_sandstone
from sweep.volumes.volume import Labels

PHASES = ("pore", "grain", "cement")

_CEMENT = 0.2
"""Of the solid."""


def cemented_sandstone(shape: tuple[int, int, int], porosity: float, grain_size: float, seed: int) -> Labels:
    between_grains = synthetic_sandstone(shape, porosity + _CEMENT * (1 - porosity), grain_size, seed)
    enclosure = ndimage.gaussian_filter((~between_grains).astype(np.float32), grain_size / 6, mode="wrap")
    noise = np.random.default_rng(seed).standard_normal(shape, np.float32)
    patches = ndimage.gaussian_filter(noise, grain_size / 4, mode="wrap")
    favour = enclosure / enclosure.std() + patches / patches.std()
    is_cement = favour > np.quantile(favour[between_grains], porosity / between_grains.mean().clip(porosity))
    return np.where(between_grains, 2 * is_cement, 1).astype(np.uint8)
