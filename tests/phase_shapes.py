"""Volumes of several phases, for tests."""

import numpy as np
from scipy import ndimage

NAMES = ("pore", "active", "binder", "salt", "clay")


def mixture(shape=(24, 24, 24), count=3, seed=0, width=1.5):
    """Each voxel has the phase whose random field is highest."""
    fields = np.random.default_rng(seed).normal(size=(count, *shape))
    return ndimage.gaussian_filter(fields, (0, *[width] * len(shape)), mode="wrap").argmax(axis=0).astype(np.uint8)


def named(count=3):
    return {name: number for number, name in enumerate(NAMES[:count])}
