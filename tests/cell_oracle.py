"""Local porosity theory the plain way: label every cell."""

import numpy as np
from scipy import ndimage


def percolation_of(cell):
    """Whether a pore path joins the cell's opposite faces, along z, y and x."""
    labels, _ = ndimage.label(cell)
    return [np.intersect1d(labels.take(0, axis), labels.take(-1, axis)).any() for axis in range(3)]


def label_every_cell(pores, cell, stride=1):
    """The pore voxels of each cell of the shape `cell`, by (z, y, x), and its percolation, by (z, y, x, axis)."""
    cells = np.lib.stride_tricks.sliding_window_view(pores, cell)[::stride, ::stride, ::stride]
    positions = cells.shape[:3]
    percolation = [percolation_of(cells[position]) for position in np.ndindex(positions)]
    return cells.sum(axis=(3, 4, 5)), np.reshape(percolation, (*positions, 3))


def blobs(shape, porosity, blur, seed):
    """Pores that are white noise if `blur` is 0, and smoother the larger it is."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).random(shape), blur)
    return field < np.quantile(field, porosity)
