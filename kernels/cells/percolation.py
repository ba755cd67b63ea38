"""Which cells percolate along an axis, exactly, at a cost per cell that grows only with its side.

Cells that differ only in their position along the axis share a column. A path in the column that joins two planes
contains a path across every stretch between them. So a cell percolates if and only if some cluster of its column
extends over it, and one labelling of the column decides all its cells.

Columns that differ only in their first layer share a slab, which is shrunk to its patches once (slab.py). Those of
them that contain one pivot layer each consist of a part before the pivot and a part after it. One pass away from
the pivot in each direction grows all these parts, a layer at a time, and a column is put together from its two
parts by looking at the pivot's patches alone.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from kernels.cells.forest import NODE, extend, unite
from kernels.cells.runs import INDEX, Runs
from kernels.cells.slab import Slab, empty_slab, fill_slab
from kernels.jit import inline, lean_kernel, routine


def percolating_planes(runs: Runs, cell: Sequence[int], positions: Sequence[int], stride: int) -> Iterator[np.ndarray]:
    """For each position among the rows in turn, a new array [layer, length] of which cells percolate along the runs.

    `runs` are a block's, from `find_runs`. `cell` is a cell's shape and `positions` their number on each axis, both in
    the order layer, row, length. Positions are `stride` voxels apart.
    """
    layers, rows, length = cell
    slab = empty_slab(runs, (positions[0] - 1) * stride + layers)
    forest = np.empty_like(slab.patches)
    stops = np.empty((positions[0], runs.length), INDEX)
    for first_row in range(0, positions[1] * stride, stride):
        fill_slab(slab, runs, first_row, rows, forest)
        parts = np.empty(((layers - 1) // stride + 1, np.diff(slab.first_patch).max()), NODE)
        stops.fill(0)
        _measure_columns(slab, layers, stride, forest, parts, stops, np.empty(runs.length, INDEX))
        percolates = np.empty((positions[0], positions[2]), np.bool_)
        _decide_cells(stops, length, stride, percolates)
        yield percolates


@inline
def _note(stops: np.ndarray, forest: np.ndarray, node: int) -> None:
    stops[forest[node].start] = max(stops[forest[node].start], forest[node].stop)


@routine
def _grow(slab: Slab, layer: int, pivot: int, forest: np.ndarray, stops: np.ndarray) -> None:
    """Add a layer to the part that grows away from the pivot, or begin anew at the pivot itself.

    The root of a cluster is its patch nearest the pivot, so the pivot's patches have parents only among themselves.
    """
    if layer == pivot:
        for start in range(len(stops)):
            stops[start] = 0
    for patch in range(slab.first_patch[layer], slab.first_patch[layer + 1]):
        forest[patch] = slab.patches[patch]
        _note(stops, forest, patch)
    if layer != pivot:
        later_layer = layer if layer > pivot else layer + 1
        for index in range(slab.first_link[later_layer], slab.first_link[later_layer + 1]):
            _note(stops, forest, unite(forest, slab.links[index].one, slab.links[index].other, layer > pivot))


@inline
def _raise_to(stops: np.ndarray, other: np.ndarray) -> None:
    for start in range(len(stops)):
        stops[start] = max(stops[start], other[start])


@inline
def _join_parts(before: np.ndarray, forest: np.ndarray, first: int, end: int, stops: np.ndarray) -> None:
    """Add to `before`, the pivot's patches `first` to `end` as the part before joins them, what `forest` joins."""
    for patch in range(first, end):
        root = unite(before, patch - first, forest[patch].parent - first, True)
        extend(before, root, forest[patch].start, forest[patch].stop)
        _note(stops, before, root)


@lean_kernel
def _measure_columns(
    slab: Slab,
    layers: int,
    stride: int,
    forest: np.ndarray,
    parts: np.ndarray,
    stops: np.ndarray,
    part_stops: np.ndarray,
) -> None:
    """Raise `stops[column, start]` to the stop of the column's longest cluster that begins at `start`.

    Pieces of clusters are noted too, which does no harm.
    """
    for first_column in range(0, len(stops), len(parts)):
        columns = min(len(parts), len(stops) - first_column)
        pivot = (first_column + columns - 1) * stride
        first, end = slab.first_patch[pivot], slab.first_patch[pivot + 1]
        layer = pivot
        for column in range(columns - 1, -1, -1):
            while layer >= (first_column + column) * stride:
                _grow(slab, layer, pivot, forest, part_stops)
                layer -= 1
            _raise_to(stops[first_column + column], part_stops)
            for patch in range(first, end):
                parts[column, patch - first] = forest[patch]
                parts[column, patch - first].parent -= first
        layer = pivot
        for column in range(columns):
            while layer < (first_column + column) * stride + layers:
                _grow(slab, layer, pivot, forest, part_stops)
                layer += 1
            _raise_to(stops[first_column + column], part_stops)
            _join_parts(parts[column], forest, first, end, stops[first_column + column])


@lean_kernel
def _decide_cells(stops: np.ndarray, length: int, stride: int, percolates: np.ndarray) -> None:
    for column in range(len(stops)):
        farthest = 0
        for position in range(percolates.shape[1]):
            for start in range(max((position - 1) * stride + 1, 0), position * stride + 1):
                farthest = max(farthest, stops[column, start])
            percolates[column, position] = farthest >= position * stride + length
