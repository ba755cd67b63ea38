"""From the voxels of a tile to integer counts that add up, and from their sum to the labelled functions."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from kernels.cells.percolation import percolating_planes
from kernels.cells.porosity import pore_count_planes, tally_cells
from kernels.cells.runs import find_runs
from sweep.cells.grid import CellGrid
from sweep.cells.variables import CELL_VARIABLES
from sweep.tiling.tiles import Tile
from sweep.variables import Variable
from sweep.volumes.volume import AXES, Voxels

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


def statistics_of(counts: CellCounts, grid: CellGrid) -> xr.Dataset:
    in_bin = counts.cells.sum(axis=2)
    total = in_bin.sum(axis=1)
    voxels = [math.prod(grid.cell(size)) for size in grid.sizes]
    mean, variance, skewness = np.transpose(list(map(_moments, total.tolist(), counts.power_sums, voxels)))
    values = {
        "local_porosity": in_bin * POROSITY_BINS / total[:, None],
        "local_porosity_mean": mean,
        "local_porosity_variance": variance,
        "local_porosity_skewness": skewness,
        "cell_count": total,
    }
    for suffix, counted in _outcomes_counted(grid).items():
        hits = counted @ counts.cells.transpose(0, 2, 1)
        with np.errstate(invalid="ignore"):
            local, overall = hits / in_bin[:, None], hits.sum(axis=2) / total[:, None]
        chosen = slice(None) if suffix == "_by_axis" else 0
        values |= {f"local_percolation{suffix}": local[:, chosen], f"percolating_cells{suffix}": overall[:, chosen]}

    centres = (np.arange(POROSITY_BINS) + 0.5) / POROSITY_BINS
    return xr.Dataset(
        {name: variable.holding(values[name]) for name, variable in CELL_VARIABLES.items()},
        coords={
            "cell_size": Variable("side of a cell, L", ("cell_size",), units="voxel").holding(grid.sizes),
            "cell_porosity": Variable("porosity of a cell, φ", ("cell_porosity",)).holding(centres),
            "axis": list(AXES),
        },
    )


def _outcomes_counted(grid: CellGrid) -> dict[str, np.ndarray]:
    """For each suffix of the variables' names, rows that hold 1 at the outcomes that it counts."""
    outcome = np.arange(OUTCOMES)
    return {
        "": np.array([outcome == grid.full_outcome]),
        "_by_axis": np.array([outcome >> axis & 1 if axis in grid.axes else outcome * np.nan for axis in range(3)]),
        "_any": np.array([outcome != 0]),
        "_none": np.array([outcome == 0]),
    }


def _moments(cells: int, power_sums: np.ndarray, voxels: int) -> tuple[float, float, float]:
    """Mean, variance and skewness of the porosities, in integers until the last division so that nothing cancels."""
    first, second, third = power_sums
    spread = cells * second - first**2
    skew = cells**2 * third - 3 * cells * first * second + 2 * first**3
    return first / (cells * voxels), spread / (cells * voxels) ** 2, skew / spread**1.5 if spread else math.nan
