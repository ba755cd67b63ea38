"""`sweep convert`: write a volume in another format."""

import argparse
import logging
from pathlib import Path

from sweep.cli.volume_options import add_volume_arguments, spec_from
from sweep.io.write import ENDINGS, check_space, check_target, meaning_of_values, write_volume, writer_for

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_volume_arguments(parser)
    parser.add_argument("target", metavar="TARGET", type=Path, help=f"a new file: {', '.join(ENDINGS)}")


def execute(arguments: argparse.Namespace) -> int:
    from sweep.samples.load import load_images
    from sweep.samples.sample import Sample, announce
    from sweep.volumes.wording import spelling_options

    check_target(arguments.target)
    spec = spec_from(arguments)
    with spelling_options():
        (volume,) = load_images(spec, Path())
        # Before the porosity is counted, which passes over every voxel.
        check_space(arguments.target, volume.shape)
        writer_for(arguments.target).check(volume, arguments.target)
        announce(Sample((volume,), voxel_size=volume.voxel_size), spec)
    write_volume(volume, arguments.target)
    logger.info("wrote %s (%s)", arguments.target, meaning_of_values(volume, arguments.target))
    return 0
