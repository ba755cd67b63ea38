"""`sweep report`."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the study's results folder")


def execute(arguments: argparse.Namespace) -> int:
    from sweep.report.page import write_report

    print(write_report(arguments.folder))
    return 0
