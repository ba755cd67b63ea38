"""`sweep init`."""

import argparse
import importlib.resources
import logging
import os
import shlex
from pathlib import Path

from sweep.errors import InputError
from sweep.files import replacing

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", type=Path, help="the file to write, such as study.toml")


def execute(arguments: argparse.Namespace) -> int:
    path = arguments.study
    path.parent.mkdir(parents=True, exist_ok=True)
    if os.path.lexists(path):
        raise InputError(f"{path} exists already; choose another name")
    with replacing(path) as partial:
        partial.write_bytes(importlib.resources.files("sweep.study").joinpath("template.toml").read_bytes())
    logger.info("Wrote %s. Now try: sweep run %s", path, shlex.quote(str(path)))
    return 0
