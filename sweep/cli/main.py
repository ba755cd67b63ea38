"""Parses the command line, and turns errors into one line and an exit status."""

import argparse
import atexit
import contextlib
import errno
import gc
import importlib
import io
import logging
import sys
from collections.abc import Iterator, Sequence

from sweep.errors import InputError
from sweep.machine import OBJECTS_BETWEEN_COLLECTIONS, address_limit, is_out_of_addresses, spare_addresses
from sweep.threads import keep_interrupts

# Each is a module of this package with `add_arguments(parser)` and `execute(arguments) -> exit status`.
COMMANDS = {
    "predict": "porosity, permeability and formation factor of an image, with intervals",
    "prepare": "segment an image by eye in the browser, and write its study",
    "init": "write a commented study file that runs",
    "run": "run a study, or resume it",
    "reconstruct": "reconstruct one volume from an image, and compare the two",
    "submit": "run a study as a job in a queue, with nobody logged in",
    "status": "show how far a study has come",
    "report": "write DIR/report.html",
    "export": "write a study's results or volumes in another format",
    "merge": "join results folders into a new one",
    "clean": "list, and with --yes delete, the runs that a study no longer names",
    "show": "draw slices of a volume, to check how it was read",
    "measure": "measure one volume",
    "cells": "local porosity and percolation of one volume",
    "convert": "write a volume in another format",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="sweep", description="Parameter sweeps of stochastic rock reconstruction.")
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser


def _without_command(words: list[str]) -> int:
    parser = _parser()
    if parser.parse_args(words).version:
        print("sandsweep", importlib.import_module("sweep").__version__)
        return 0
    parser.print_help(sys.stderr)
    return 2


@contextlib.contextmanager
def _logging_to_standard_error() -> Iterator[None]:
    from sweep.progress import LogHandler

    logger = logging.getLogger("sweep")
    handlers, level, propagate = logger.handlers, logger.level, logger.propagate
    logger.handlers, logger.propagate = [LogHandler()], False
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.handlers, logger.propagate = handlers, propagate
        logger.setLevel(level)


@contextlib.contextmanager
def _collecting_garbage_less_often() -> Iterator[None]:
    usual = gc.get_threshold()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@_collecting_garbage_less_often()
def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The exit status is 0 when done, 1 if some runs failed, 2 on bad input, 130 on Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected on Windows, it has no Greek letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    if argv is None:
        # Otherwise Python goes through all objects once more as it ends.
        atexit.register(gc.freeze)
    words = list(sys.argv[1:] if argv is None else argv)
    if not words or words[0] not in COMMANDS:
        return _without_command(words)
    try:
        return _execute(words)
    except KeyboardInterrupt:
        print("sweep: interrupted", file=sys.stderr)
        return 130
    except Exception as error:
        if not (refusal := _refusal(error)):
            raise
        print(f"sweep: {refusal}", file=sys.stderr)
        return 2


def _refusal(error: Exception) -> str:
    """Empty if the fault is ours."""
    if isinstance(error, InputError) or (isinstance(error, OSError) and error.errno not in (None, errno.ENOMEM)):
        return str(error)
    is_of_loading = isinstance(error, ImportError | OSError | RuntimeError | SystemError)
    if isinstance(error, MemoryError) or (is_of_loading and is_out_of_addresses()):
        cause = str(error).strip().rpartition("\n")[2] or type(error).__name__
        limit = f" `ulimit -v` allows {size / 1e6:,.0f} MB, libraries included." if (size := address_limit()) else ""
        return f"there is not enough memory ({cause}).{limit} Give it more, or take a smaller volume"
    return str(error) if isinstance(error, OSError) else ""


def _execute(words: list[str]) -> int:
    keep_interrupts()
    spare_addresses()
    command = importlib.import_module(f"sweep.cli.{words[0]}")
    parser = argparse.ArgumentParser(prog=f"sweep {words[0]}", description=COMMANDS[words[0]], allow_abbrev=False)
    command.add_arguments(parser)
    # Options may stand between SAMPLE... and TARGET. That way of parsing mistakes what follows "--".
    parse = parser.parse_args if "--" in words else parser.parse_intermixed_args
    arguments = parse(words[1:])
    with _logging_to_standard_error():
        return command.execute(arguments)
