"""Where the dataset of `sweep measure` or `sweep cells` goes."""

import argparse
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from sweep.files import replacing

if TYPE_CHECKING:
    import xarray as xr

_ENDINGS = (".nc", ".csv", ".json", ".zarr")


def _new_file(text: str) -> Path:
    """Checked as the command line is parsed, so that no work is lost on it."""
    path = Path(text)
    if path.suffix.lower() not in _ENDINGS:
        raise argparse.ArgumentTypeError(f"end the name in {', '.join(_ENDINGS)}")
    if os.path.lexists(path):
        raise argparse.ArgumentTypeError(f"{path} already exists; remove it or choose another name")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"there is no folder {path.parent}")
    return path


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of a table")
    parser.add_argument("--out", metavar="FILE", type=_new_file, help=f"also write a new {', '.join(_ENDINGS)} file")


def emit(dataset: "xr.Dataset", arguments: argparse.Namespace, table: Callable[["xr.Dataset"], str]) -> None:
    from sweep.measures import export

    print(export.as_json(dataset) if arguments.json else table(dataset))
    ending = arguments.out and arguments.out.suffix.lower()
    if ending == ".nc":
        export.write_netcdf(dataset, arguments.out)
    elif ending == ".csv":
        export.write_csv(export.long_frame(dataset), arguments.out)
    elif ending == ".zarr":
        export.write_zarr(dataset, arguments.out)
    elif ending == ".json":
        with replacing(arguments.out) as partial:
            partial.write_text(export.as_json(dataset) + "\n")
