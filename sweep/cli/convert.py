"""`sweep convert`: write a volume in another format."""

import argparse
import logging
from pathlib import Path

from sweep.cli.volume_options import add_volume_arguments, spec_from

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_volume_arguments(parser)
    parser.add_argument(
        "target", metavar="TARGET", type=Path, help="a new .zarr, .tif, .mhd or .raw, .npy, .vti or .stl"
    )


def execute(arguments: argparse.Namespace) -> int:
    from sweep.io.stl import check_surface
    from sweep.io.write import check_space, check_target, is_surface, meaning_of_values, write_volume
    from sweep.samples.load import load_images
    from sweep.samples.sample import Sample, announce
    from sweep.volumes.wording import spelling_options

    check_target(arguments.target)
    spec = spec_from(arguments)
    with spelling_options():
        (volume,) = load_images(spec, Path())
        # Before the porosity is counted, which passes over every voxel.
        check_space(arguments.target, volume.shape)
        if is_surface(arguments.target):
            check_surface(volume, arguments.target)
        announce(Sample((volume,), voxel_size=volume.voxel_size), spec)
    write_volume(volume, arguments.target)
    logger.info("wrote %s (%s)", arguments.target, meaning_of_values(volume, arguments.target))
    return 0
