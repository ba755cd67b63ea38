"""Joining blocks: Darcy's law, or Ohm's, on a grid whose cells each have a figure along each axis."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

_CELLS_PER_SIDE = 12
"""Blocks are divided into about so many in all, as the flow bends round the corners at which unlike blocks meet."""


def joined(figures: NDArray[np.float64], bounds: Sequence[Sequence[int]], axis: int, periodic_sides: bool) -> float:
    """The figure of the whole along an axis, from `figures` [axis, z, y, x] of the blocks between `bounds`."""
    widths: list[NDArray[np.float64]] = []
    for along, ends in enumerate(bounds):
        parts = max(1, _CELLS_PER_SIDE // (len(ends) - 1)) if len(ends) > 2 else 1
        figures, widths = figures.repeat(parts, along + 1), [*widths, np.diff(ends).repeat(parts) / parts]
    sizes = np.meshgrid(*widths, indexing="ij")
    cells = np.arange(sizes[0].size).reshape(sizes[0].shape)
    # From a cell's centre to its face.
    halves = [2 * figure * np.prod(sizes, axis=0) / size**2 for figure, size in zip(figures, sizes, strict=True)]
    links = sparse.csr_array((cells.size, cells.size))
    for along, half in enumerate(halves):
        other = np.roll(half, -1, along)
        in_series = np.divide(half * other, half + other, out=np.zeros_like(half), where=half * other > 0)
        if along == axis or not periodic_sides:
            np.moveaxis(in_series, along, 0)[-1] = 0
        links += sparse.coo_array((in_series.ravel(), (cells.ravel(), np.roll(cells, -1, along).ravel())), links.shape)
    links += links.T
    links.eliminate_zeros()
    layers = np.indices(cells.shape)[axis]
    inlet, outlet = ((halves[axis] * (layers == end)).ravel() for end in (0, layers.max()))
    clusters = connected_components(links, directed=False)[1]
    spans = np.flatnonzero(np.isin(clusters, np.intersect1d(clusters[inlet > 0], clusters[outlet > 0])))
    if not len(spans):
        return 0.0
    matrix = sparse.csc_array(sparse.diags_array(links.sum(axis=1) + inlet + outlet) - links)[spans][:, spans]
    rate = outlet[spans] @ np.atleast_1d(spsolve(matrix, inlet[spans]))
    sides = [ends[-1] for ends in bounds]
    return float(rate * sides[axis] ** 2 / np.prod(sides))
