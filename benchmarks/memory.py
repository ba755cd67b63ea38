"""What annealing a large volume takes, from its start to its summary."""

from collections.abc import Iterator
from pathlib import Path

import psutil

import sweep
from benchmarks.harness import Row, in_new_process, peak_bytes, rock

_CONNECTED = {"measures": "connected", "start": "grains", "moves": "interface", "schedule": "quench"}
_RECIPES = {"LS": {"measures": "LS"}, "PS": {"measures": "PS"}, "connected": _CONNECTED}


def _bytes_before_and_at_peak(recipe: dict, side: int, quick: bool) -> tuple[int, int]:
    sample = rock("berea", quick, subsample=2)
    sweep.reconstruct(sample, (16, 16, 16), max_steps=1, **recipe)
    before = psutil.Process().memory_info().rss
    sweep.reconstruct(sample, (side,) * 3, max_steps=1000 if quick else 5_000_000, **recipe)
    return before, peak_bytes()


def run(folder: Path, quick: bool) -> Iterator[Row]:
    names, side = (["LS"], 32) if quick else (list(_RECIPES), 512)
    for name in names:
        before, peak = in_new_process(_bytes_before_and_at_peak, _RECIPES[name], side, quick)
        yield Row(f"Memory before annealing {side}³ by {name}", before / 1e6, "MB")
        yield Row("At its peak", peak / 1e6, "MB", "under 12 bytes a voxel more")
