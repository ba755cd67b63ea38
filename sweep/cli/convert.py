"""`sweep convert`: write a volume in another format."""

import argparse
import logging
from pathlib import Path

from sweep.cli.volume_options import add_volume_arguments, volume_from

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_volume_arguments(parser)
    parser.add_argument("target", metavar="TARGET", type=Path, help="a new .zarr, .tif, .mhd or .raw, .npy or .vti")


def execute(arguments: argparse.Namespace) -> int:
    from sweep.io.write import check_target, write_volume

    check_target(arguments.target)
    write_volume(volume_from(arguments), arguments.target)
    phases = "True = pore" if arguments.target.suffix.lower() in (".zarr", ".npy") else "1 = pore, 0 = solid"
    logger.info("wrote %s (%s)", arguments.target, phases)
    return 0
