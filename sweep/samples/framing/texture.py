"""Telling rock from shapes that are made on purpose: ducts, slits, fractures, lattices and micromodels."""

import numpy as np
from scipy import ndimage

from sweep.samples.appearance.excerpts import spread_over

SMALLEST_SIDE = 16
"""An axis that is shorter shows too little to judge by."""
_MANY_WALLS, _BUSY_LINES = 3, 0.1
"""A line crosses one tube, sphere or fracture twice. In rock, this share of the lines that meet a wall meet more."""
_FEWEST_PIECES = 4
_FEWEST_LAYERS, _MOST_REPEATS = 6, 5


def is_rock(pores: np.ndarray, stored: tuple[int, ...]) -> bool:
    """Whether it has many pores or grains, in no regular order, along every axis of the image that it is cut from."""
    long = [axis for axis, side in enumerate(pores.shape) if side > 1]
    judged = [axis for axis, side in enumerate(stored) if side >= SMALLEST_SIDE]
    return (
        all(_crosses_many_walls(pores, axis) for axis in judged)
        and all(_is_irregular(pores, axis) for axis in long)
        and _pieces_in_a_section(pores) >= _FEWEST_PIECES
    )


def _crosses_many_walls(pores: np.ndarray, axis: int) -> bool:
    walls = np.count_nonzero(np.diff(pores, axis=axis), axis=axis)
    return bool(walls.any() and np.mean(walls[walls > 0] >= _MANY_WALLS) >= _BUSY_LINES)


def _is_irregular(pores: np.ndarray, axis: int) -> bool:
    """The layers of a lattice, or of a drawing that is drawn out, repeat."""
    layers = [np.packbits(layer).tobytes() for layer in np.moveaxis(pores, axis, 0) if layer.any() and not layer.all()]
    return len(set(layers)) >= max(min(_FEWEST_LAYERS, len(layers)), len(layers) / _MOST_REPEATS)


def _pieces_in_a_section(pores: np.ndarray) -> float:
    """Of pore or of solid, whichever has more, across the shortest axis."""
    sections = np.moveaxis(pores, int(np.argmin(pores.shape)), 0)
    some = sections[spread_over(len(sections), 5)]
    return float(np.mean([max(ndimage.label(each)[1], ndimage.label(~each)[1]) for each in some]))


def is_micromodel(pores: np.ndarray) -> bool:
    """Whether it is a 2D image with one pore space that leads right across, as no section of a rock has."""
    if len(pores) > 1 or not pores.any():
        return False
    pieces, _ = ndimage.label(pores[0])
    sizes = np.bincount(pieces[pores[0]])
    largest = pieces == sizes.argmax()
    return bool(sizes.max() > 0.9 * sizes.sum() and (largest.any(axis=0).all() or largest.any(axis=1).all()))
