"""Parses the command line, and turns errors into one line and an exit status."""

import argparse
import contextlib
import importlib
import logging
import sys
from collections.abc import Iterator, Sequence

from sweep.errors import InputError

# Each is a module of this package with `add_arguments(parser)` and `execute(arguments) -> exit status`.
COMMANDS = {
    "init": "write a commented study file that runs",
    "run": "run a study, or resume it",
    "status": "show how far a study has come",
    "report": "write DIR/report.html",
    "export": "write a study's results or volumes in another format",
    "measure": "measure one volume",
    "cells": "local porosity and percolation of one volume",
    "convert": "write a volume in another format",
}


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="sweep", description="Parameter sweeps of stochastic rock reconstruction.")
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == chosen:
            module = importlib.import_module(f"sweep.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(execute=module.execute)
    return parser


@contextlib.contextmanager
def _logging_to_standard_error() -> Iterator[None]:
    logger = logging.getLogger("sweep")
    handlers, level, propagate = logger.handlers, logger.level, logger.propagate
    logger.handlers, logger.propagate = [logging.StreamHandler(sys.stderr)], False
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.handlers, logger.propagate = handlers, propagate
        logger.setLevel(level)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The exit status is 0 when done, 1 if some runs failed, 2 on bad input, 130 on Ctrl-C."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = _parser(words[0] if words else None)
    arguments = parser.parse_args(words)
    if arguments.version:
        print("sandsweep", importlib.import_module("sweep").__version__)
        return 0
    if "execute" not in arguments:
        parser.print_help(sys.stderr)
        return 2
    try:
        with _logging_to_standard_error():
            return arguments.execute(arguments)
    except (InputError, OSError) as error:
        print(f"sweep: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("sweep: interrupted", file=sys.stderr)
        return 130
