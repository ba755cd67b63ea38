"""`sweep status`."""

import argparse
import json
from pathlib import Path

_MOST_LISTED = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the study's results folder")
    parser.add_argument("--json", action="store_true", help="print one JSON object, with every run")


def execute(arguments: argparse.Namespace) -> int:
    from sweep.results.status import STATES, study_status
    from sweep.results.store import store_at
    from sweep.study.axes import AXES
    from sweep.study.plan import count_runs, describe

    status = study_status(store_at(arguments.folder))
    if arguments.json:
        print(json.dumps(status))
        return 0
    print(
        f"{status['study']}: {count_runs(status['total'])};", ", ".join(f"{status[state]} {state}" for state in STATES)
    )
    notable = [run for run in status["runs"] if run["status"] == "running" or run["remark"]]
    for run in sorted(notable, key=lambda run: run["status"])[:_MOST_LISTED]:
        labels = describe({axis: value for axis, value in run.items() if axis in AXES})
        print(f"  {run['status']:8} {labels}", *filter(None, [run["remark"]]), sep=": ")
    if len(notable) > _MOST_LISTED:
        print(f"  ... and {len(notable) - _MOST_LISTED} more; --json lists them all")
    return 0
