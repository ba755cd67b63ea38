"""Painted thin sections and scans whose pores are known."""

import numpy as np
from scipy.ndimage import gaussian_filter


def ranks(width, seed, shape=(256, 256)):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return field.argsort(None).argsort().reshape(field.shape) / field.size


F, H = ranks(5, 0), ranks(9, 1)


def paint(ground, *layers, noise=6, light=1.0):
    """Each layer is a mask and its grey or colour, painted over those before. Then it is blurred, lit and noisy."""
    picture = np.full((*layers[0][0].shape, *np.shape(ground)), ground, float)
    for mask, value in layers:
        picture[mask] = value
    picture = gaussian_filter(picture, 1, axes=(0, 1)) * light
    return (picture + np.random.default_rng(0).normal(0, noise, picture.shape)).clip(0, 255).round().astype("u1")


def uneven(shape=(256, 256)):
    """From 1 at an off-centre spot to a half in the farthest corner."""
    y, x = np.indices(shape) / np.reshape(shape, (2, 1, 1))
    from_spot = (y - 0.3) ** 2 + (x - 0.6) ** 2
    return 1 - 0.5 * from_spot / from_spot.max()


def overlap(volume, truth):
    found = np.asarray(volume).reshape(truth.shape)
    return (found & truth).sum() / (found | truth).sum()
