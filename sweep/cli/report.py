"""`sweep report`."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the study's results folder")
    parser.add_argument("--out", metavar="PATH", type=Path, help="a .html file, or a folder (default: DIR/report.html)")
    parser.add_argument(
        "--sample", metavar="NAME", action="append", default=[], help="plot only this one; may be repeated"
    )


def execute(arguments: argparse.Namespace) -> int:
    from sweep.report.page import write_report

    print(write_report(arguments.folder, arguments.out, arguments.sample))
    return 0
