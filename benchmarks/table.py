"""Runs each benchmark in a process of its own, and prints one Markdown table."""

import argparse
import importlib

from benchmarks.harness import Row, in_new_process, peak_bytes

BENCHMARKS = (
    "waits",
    "annealing",
    "memory",
    "measures",
    "transport",
    "bandwidth",
    "walls",
    "large_flow",
    "connected",
    "segmentation",
    "sizing",
    "blocks",
    "study",
    "cells",
    "overhead",
)


def _rows_and_peak(name: str, quick: bool) -> tuple[list[Row], int]:
    return importlib.import_module(f"benchmarks.{name}").run(quick), peak_bytes()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of {', '.join(BENCHMARKS)}")
    parser.add_argument("--quick", action="store_true", help="only check that they run, on a tiny synthetic sample")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {', '.join(sorted(unknown))}")
    print("| Work | Measured | Target |\n|---|---|---|")
    for name in arguments.names or BENCHMARKS:
        rows, peak = in_new_process(_rows_and_peak, name, arguments.quick)
        print(f"| **{name}** | peak memory {peak / 1e6:,.0f} MB | |")
        for row in rows:
            print(f"| {row.work} | {row.measured} | {row.target} |", flush=True)
