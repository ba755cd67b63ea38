"""`sweep cells`."""

import argparse
import contextlib
import math
from pathlib import Path
from typing import TYPE_CHECKING

from sweep.cli.output import add_output_arguments, emit
from sweep.cli.volume_options import add_volume_arguments, volume_from

if TYPE_CHECKING:
    import xarray as xr

# A smaller volume is done in about the time that a cluster takes to start.
_MOST_VOXELS_WITHOUT_CLUSTER = 400**3


def _sizes(text: str) -> list[int]:
    try:
        return [int(size) for size in text.replace(",", " ").split()]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected whole numbers such as 10,30,60, not {text!r}") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_volume_arguments(parser)
    add = parser.add_argument
    add("--sizes", metavar="L[,L...]", type=_sizes, action="extend", required=True, help="the cells' sides, in voxels")
    add("--stride", metavar="K", type=int, default=1, help="use every K-th position on each axis (default: 1)")
    add("--phase", metavar="NAME,...", help="only these phases, or unions such as pore+micro (default: each)")
    add("--maps", metavar="DIR", type=Path, help="write each cell's porosity and percolation to this new zarr store")
    add("--tile", metavar="EDGE", type=int, help="voxels along a task's tile (default: what fits the memory)")
    add("--workers", metavar="N", type=int, help="how many workers to start (default: one a core for a large volume)")
    add("--memory-limit", metavar="SIZE", help="of each worker, such as 1GB")
    add("--scheduler", metavar="ADDRESS", help="use a running Dask scheduler")
    add_output_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    from sweep.cells.api import cells_of_phases
    from sweep.cells.grid import CellGrid
    from sweep.volumes.phases import listed

    volume = volume_from(arguments)
    grid = CellGrid.checked(volume.shape, arguments.sizes, arguments.stride)
    cluster = {key: getattr(arguments, key) for key in ("workers", "memory_limit", "scheduler")}
    with contextlib.ExitStack() as stack:
        client = None
        if set(cluster.values()) != {None} or math.prod(volume.shape) > _MOST_VOXELS_WITHOUT_CLUSTER:
            from sweep.execution.clusters.connect import connect

            client = stack.enter_context(connect(**cluster))
        cells = cells_of_phases(
            volume,
            listed(arguments.phase or ()),
            grid.sizes,
            grid.stride,
            client=client,
            tile=arguments.tile,
            maps=arguments.maps,
        )
    emit(cells, arguments, table=_table)
    return 0


def _table(cells: "xr.Dataset") -> str:
    from sweep.summaries.text import aligned

    if "phase" in cells.dims:
        return "\n\n".join(f"{phase}\n{_table(cells.sel(phase=phase))}" for phase in cells.phase.values)
    by_axis = cells.percolating_cells_by_axis.dropna("axis")
    columns = {
        "L": (cells.cell_size, "d"),
        "cells": (cells.cell_count, ",d"),
        "p(L)": (cells.percolating_cells, ".4f"),
        **{f"along {axis}": (by_axis.sel(axis=axis), ".4f") for axis in by_axis.axis.values},
        "mean porosity": (cells.local_porosity_mean, ".4f"),
        "variance": (cells.local_porosity_variance, ".3e"),
        "skewness": (cells.local_porosity_skewness, ".3f"),
    }
    texts = [[format(value, style) for value in column.values] for column, style in columns.values()]
    return aligned([list(columns), *zip(*texts, strict=True)])
