"""From the counts of cells to the labelled functions of local porosity theory."""

import math

import numpy as np
import xarray as xr

from sweep.cells.counting import OUTCOMES, POROSITY_BINS, CellCounts
from sweep.cells.grid import CellGrid
from sweep.variables import Variable
from sweep.volumes.volume import AXES

_BY_SIZE = ("cell_size",)
_BY_POROSITY = ("cell_size", "cell_porosity")

VARIABLES = {
    "percolating_cells": Variable("fraction of cells that percolate, p(L)", _BY_SIZE),
    "percolating_cells_by_axis": Variable("fraction of cells that percolate along an axis", ("cell_size", "axis")),
    "percolating_cells_any": Variable("fraction of cells that percolate along some axis", _BY_SIZE),
    "percolating_cells_none": Variable("fraction of cells that percolate along no axis", _BY_SIZE),
    "local_porosity": Variable("local porosity density, μ(φ, L)", _BY_POROSITY),
    "local_porosity_mean": Variable("mean of the cell porosities", _BY_SIZE),
    "local_porosity_variance": Variable("variance of the cell porosities", _BY_SIZE),
    "local_porosity_skewness": Variable("skewness of the cell porosities", _BY_SIZE),
    "local_percolation": Variable("local percolation probability, λ(φ, L)", _BY_POROSITY),
    "local_percolation_by_axis": Variable(
        "local percolation probability by axis", ("cell_size", "axis", "cell_porosity")
    ),
    "local_percolation_any": Variable("local percolation probability along some axis", _BY_POROSITY),
    "local_percolation_none": Variable("local probability of no percolation", _BY_POROSITY),
    "cell_count": Variable("number of cells", _BY_SIZE),
}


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
        {name: variable.holding(values[name]) for name, variable in VARIABLES.items()},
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
