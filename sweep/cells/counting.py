"""The work on one tile: from its voxels to integer counts that add up."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kernels.cells.percolation import percolating_planes
from kernels.cells.porosity import pore_count_planes, tally_cells
from kernels.cells.runs import find_runs
from sweep.cells.grid import CellGrid
from sweep.tiling.tiles import Tile
from sweep.volumes.volume import Voxels

if TYPE_CHECKING:
    from sweep.cells.maps import Maps

POROSITY_BINS = 100
OUTCOMES = 8

# For each axis, the order of axes that makes it the runs'. The rows are z where they can be: a 2D image has one.
_LAYER_ROW_LENGTH = ((2, 1, 0), (2, 0, 1), (1, 0, 2))
# The block, and its runs if it is as rough as noise; a rock needs a third of this.
_BYTES_PER_VOXEL = 10
_MAP_BYTES_PER_POSITION = 14


@dataclass(frozen=True)
class CellCounts:
    cells: np.ndarray
    """By size, porosity bin and outcome."""
    power_sums: np.ndarray
    """By size, the sums of a cell's pore voxels, their square and their cube, as Python's unbounded integers."""

    def __add__(self, other: "CellCounts") -> "CellCounts":
        return CellCounts(self.cells + other.cells, self.power_sums + other.power_sums)


def bytes_per_voxel(grid: CellGrid, with_maps: bool) -> float:
    """The most memory that `count_cells` takes for a voxel of its block."""
    per_position = len(grid.sizes) + with_maps * _MAP_BYTES_PER_POSITION
    return _BYTES_PER_VOXEL + per_position / grid.stride ** len(grid.axes)


def count_cells(block: Voxels, tile: Tile, grid: CellGrid, maps: "Maps | None") -> CellCounts:
    """Count the cells whose corner lies in the tile's core, and write the tile's part of the maps."""
    # The last tiles may hold no position of the larger sizes.
    outcomes = {size: np.zeros(shape, np.uint8) for size in grid.sizes if all(shape := grid.positions(size, tile))}
    for axis in grid.axes:
        _mark_percolating(block, axis, grid, outcomes)

    cells = np.zeros((len(grid.sizes), POROSITY_BINS, OUTCOMES), np.int64)
    power_sums = np.zeros((len(grid.sizes), 3), object)
    for index, (size, outcome) in enumerate(outcomes.items()):
        voxels = math.prod(grid.cell(size))
        porosity = np.empty(outcome.shape if maps else 0, np.float32)
        for z, counts in enumerate(pore_count_planes(block, grid.cell(size), outcome.shape, grid.stride)):
            power_sums[index] += np.array(tally_cells(counts, outcome[z], voxels, cells[index]), object)
            if maps:
                porosity[z] = counts / voxels
        if maps:
            maps.write(size, tile, porosity, outcome)
    return CellCounts(cells, power_sums)


def _mark_percolating(block: Voxels, axis: int, grid: CellGrid, outcomes: dict[int, np.ndarray]) -> None:
    order = _LAYER_ROW_LENGTH[axis]
    runs = find_runs(block.transpose(order))
    for size, outcome in outcomes.items():
        cell = tuple(grid.cell(size)[index] for index in order)
        turned = outcome.transpose(order)
        for row, percolates in enumerate(percolating_planes(runs, cell, turned.shape, grid.stride)):
            turned[:, row] |= percolates * np.uint8(1 << axis)
