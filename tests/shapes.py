"""Smooth shapes as level sets, positive in the pores, which can be drawn at any resolution."""

import math

import numpy as np
from scipy.spatial import cKDTree

SPHERE_LATTICES = {0.125: 0.03985, 0.216: 0.01915, 0.343: 0.00793, 0.45: 0.00397}
"""Zick and Homsy's permeability, in cells², by the solid's share of a cubic lattice."""


def centres(*shape):
    return np.indices(shape) + 0.5


def random_field(side, porosity=0.2, seed=0, waves=3.2):
    """Periodic, and Gaussian with about so many waves along a side."""
    random, numbers = np.random.default_rng(seed), np.arange(-8, 9)
    squares = sum(each**2 for each in np.ix_(numbers, numbers, numbers))
    amplitudes = (random.normal(size=squares.shape) + 1j * random.normal(size=squares.shape)) * np.exp(
        -squares / 2 / waves**2
    )

    def drawn(side):
        wave = np.exp(2j * np.pi * np.outer(centres(side)[0] / side, numbers))
        return np.einsum("abc,ia,jb,kc->ijk", amplitudes, wave, wave, wave, optimize=True).real

    return ((np.quantile(drawn(64), porosity) - drawn(side)) / drawn(64).std()).astype("f4")


def cemented_pack(side, porosity=0.2, seed=0, count=60):
    """A periodic random close pack of equal spheres, grown to that porosity."""
    points, diameter = np.random.default_rng(seed).random((count, 3)), (6 * 0.62 / math.pi / count) ** (1 / 3)
    for _ in range(300):
        apart = points[:, None] - points
        apart -= np.rint(apart)
        lengths = np.linalg.norm(apart, axis=2, keepdims=True) + np.eye(count)[..., None]
        points = (points + 0.3 * (apart / lengths * (diameter - lengths).clip(0)).sum(axis=1)) % 1

    def distances(side):
        return cKDTree(points, boxsize=1).query(np.moveaxis(centres(side, side, side), 0, -1) / side)[0]

    return ((distances(side) - np.quantile(distances(48), 1 - porosity)) * side).astype("f4")


def tube(radius, offset=(0.2, 0.35)):
    """Along z. Its permeability times its cross-section is π radius⁴ / 8."""
    side = 2 * math.ceil(radius) + 8
    _, y, x = centres(3, side, side) - side / 2
    return (radius - np.hypot(y - offset[0], x - offset[1])).astype("f4")


def tilted_slits(side, porosity=0.4, offset=0.3):
    """Periodic, across (1, 2, 0). Returns the level set, the slits' width and their unit normal."""
    normal, (z, y, _) = np.array([1, 2, 0]) / math.sqrt(5), centres(side, side, 2)
    period = side / math.sqrt(5)
    across = (normal[0] * z + normal[1] * y + offset) % period - period / 2
    return (porosity * period / 2 - abs(across)).astype("f4"), porosity * period, normal


def sphere_cell(side, solid):
    radius = (3 * solid / (4 * math.pi)) ** (1 / 3) * side
    return (np.linalg.norm(centres(side, side, side) - side / 2, axis=0) - radius).astype("f4")


def mean_chord(pores):
    return pores.mean() / np.mean([(pores & ~np.roll(pores, 1, axis)).mean() for axis in range(3)])
