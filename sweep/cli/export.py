"""`sweep export`."""

import argparse
import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep.errors import InputError
from sweep.io.write import ENDINGS

if TYPE_CHECKING:
    from sweep.results.store.manifest import Manifest

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the study's results folder")
    endings = f".csv or .nc for the results; {', '.join(ENDINGS)} for the volumes"
    parser.add_argument("target", metavar="TARGET", type=Path, help=f"a new file: {endings}")
    parser.add_argument(
        "--select", metavar="AXIS=VALUE", action="append", default=[], help="only these volumes; may be repeated"
    )
    parser.add_argument("--variable", metavar="NAME", help="make the CSV a list of this variable, such as two_point")


def execute(arguments: argparse.Namespace) -> int:
    ending = arguments.target.suffix.lower()
    if ending not in (".csv", ".nc", *ENDINGS):
        volumes = ", ".join(ENDINGS)
        raise InputError(f"{arguments.target}: end the name in .csv or .nc for results, or {volumes} for volumes")
    if arguments.variable and ending != ".csv":
        raise InputError("--variable is for a .csv file")
    if arguments.select and ending not in ENDINGS:
        raise InputError("--select is for volumes; a file of results holds every run")
    (_export_volumes if ending in ENDINGS else _export_results)(arguments)
    return 0


def _export_results(arguments: argparse.Namespace) -> None:
    from sweep.measures.export import write_csv, write_netcdf
    from sweep.results.api import open_results
    from sweep.results.export import results_frame

    target = arguments.target
    if os.path.lexists(target):
        raise InputError(f"{target} already exists; remove it or choose another name")
    tree = open_results(arguments.folder)
    target.parent.mkdir(parents=True, exist_ok=True)
    if target.suffix.lower() == ".csv":
        write_csv(results_frame(tree, arguments.variable), target)
    else:
        write_netcdf(tree, target)
    print(target)


def _export_volumes(arguments: argparse.Namespace) -> None:
    from sweep.results.export import export_volumes
    from sweep.results.store.folder import store_at

    store = store_at(arguments.folder)
    written, lacking = export_volumes(store, _labels(arguments.select, store.manifest()), arguments.target)
    print(*written, sep="\n")
    if lacking:
        logger.warning("Runs left out, as they have no volume yet: %d", lacking)


def _labels(selections: list[str], manifest: "Manifest") -> dict[str, Any]:
    labels = {}
    for selection in selections:
        axis, equals, text = selection.partition("=")
        if not equals or axis in labels:
            raise InputError(f"--select {selection}: give one value for each axis, as in seed=0")
        _, choices = manifest.coordinates.get(axis, (axis, []))
        labels[axis] = next((choice for choice in choices if _spells(text, choice)), text)
    return labels


def _spells(text: str, label: Any) -> bool:
    if isinstance(label, str):
        return text == label
    try:
        return text.lower() == str(label).lower() or (isinstance(label, float) and float(text) == label)
    except ValueError:
        return False
