"""Local porosity theory the plain way: label every cell."""

import numpy as np
from scipy import ndimage

WITHIN_A_CELL = np.pad(ndimage.generate_binary_structure(3, 1)[None], [(1, 1), (0, 0), (0, 0), (0, 0)])


def percolation_of_each(cells):
    """By (cell, axis). No two cells share a label."""
    labels, _ = ndimage.label(cells, WITHIN_A_CELL)
    faces = [(labels.take(0, axis), labels.take(-1, axis)) for axis in (1, 2, 3)]
    return np.transpose([np.isin(first, last[last > 0]).any(axis=(1, 2)) for first, last in faces])


def percolation_of(cell):
    """Whether a pore path joins the cell's opposite faces, along z, y and x."""
    return list(percolation_of_each(cell[None])[0])


def label_every_cell(pores, cell, stride=1):
    """The pore voxels of each cell of the shape `cell`, by (z, y, x), and its percolation, by (z, y, x, axis)."""
    cells = np.lib.stride_tricks.sliding_window_view(pores, cell)[::stride, ::stride, ::stride]
    positions = cells.shape[:3]
    percolation = [percolation_of_each(plane.reshape(-1, *cell)) for plane in cells]
    return cells.sum(axis=(3, 4, 5)), np.reshape(percolation, (*positions, 3))


def blobs(shape, porosity, blur, seed):
    """Pores that are white noise if `blur` is 0, and smoother the larger it is."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).random(shape), blur)
    return field < np.quantile(field, porosity)
