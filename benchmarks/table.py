"""Runs each benchmark in a process of its own, and prints one Markdown table."""

import argparse
import importlib
import tempfile
from pathlib import Path

from benchmarks.harness import Row, heading, in_new_process, line, peak_bytes

BENCHMARKS = (
    "waits",
    "annealing",
    "own_terms",
    "memory",
    "measures",
    "transport",
    "bandwidth",
    "walls",
    "brinkman",
    "stiffness",
    "large_flow",
    "connected",
    "segmentation",
    "sizing",
    "blocks",
    "study",
    "cells",
    "overhead",
    "scaling",
    "estimates",
)


def rows_of(name: str, quick: bool) -> list[Row]:
    """Each benchmark's `run` is given a folder of its own."""
    with tempfile.TemporaryDirectory() as folder:
        return list(importlib.import_module(f"benchmarks.{name}").run(Path(folder), quick))


def _rows_and_peak(name: str, quick: bool) -> list[Row]:
    rows = rows_of(name, quick)
    return [Row(f"**{name}**, peak memory", peak_bytes() / 1e6, "MB"), *rows]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of {', '.join(BENCHMARKS)}")
    parser.add_argument("--quick", action="store_true", help="only check that they run, on a tiny synthetic sample")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {', '.join(sorted(unknown))}")
    print(heading("Work", "Measured", "Target"))
    for name in arguments.names or BENCHMARKS:
        for row in in_new_process(_rows_and_peak, name, arguments.quick):
            print(line(row.work, row.measured, row.target), flush=True)
