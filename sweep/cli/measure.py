"""`sweep measure`."""

import argparse
import contextlib
from typing import TYPE_CHECKING

from sweep.cli.output import add_output_arguments, emit
from sweep.cli.volume_options import add_volume_arguments, volume_from

if TYPE_CHECKING:
    import xarray as xr

_LAGS_SHOWN = (0, 1, 2, 3, 5, 10, 20, 40)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_volume_arguments(parser)
    add = parser.add_argument
    add("--only", metavar="NAME,...", help="these measures, such as porosity,two_point,formation_factor")
    add("--max-lag", metavar="R", type=int, help="the largest lag in voxels (default: 63, or what fits)")
    add("--workers", metavar="N", type=int, help="count the tiles of a large volume on this many workers")
    add("--scheduler", metavar="ADDRESS", help="count them on a running Dask scheduler")
    add_output_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    from sweep.measures.api import chosen_measures, measure

    names = chosen_measures(arguments.only)
    volume = volume_from(arguments)
    with contextlib.ExitStack() as stack:
        client = None
        if arguments.workers is not None or arguments.scheduler:
            from sweep.execution.clusters.connect import connect

            client = stack.enter_context(connect(workers=arguments.workers, scheduler=arguments.scheduler))
        measured = measure(volume, only=names, max_lag=arguments.max_lag, client=client)
    emit(measured, arguments, _table)
    return 0


def _table(measured: "xr.Dataset") -> str:
    from sweep.results.table import aligned

    singles, curves = [], []
    for name, variable in measured.data_vars.items():
        if variable.dims == ("lag",):
            curves.append(variable)
        elif variable.dims in ((), ("axis",)):
            units = "" if variable.units == "1" else variable.units
            remark = "along z, y, x" * variable.ndim + " (sampled)" * ("sampled" in variable.attrs)
            singles.append([str(name), " ".join(f"{value:.6g}" for value in variable.values.flat), units + remark])
    blocks = [aligned(singles)] if singles else []
    if curves:
        lags = [lag for lag in _LAGS_SHOWN if lag in measured.lag]
        rows = [[str(curve.name), *(f"{value:.4g}" for value in curve.sel(lag=lags).values)] for curve in curves]
        blocks.append(aligned([["lag", *map(str, lags)], *rows]))
    if set(measured.dims) - {"axis"}:
        blocks.append("--json or --out gives the whole curves.")
    return "\n\n".join(blocks)
