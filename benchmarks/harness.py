"""What the benchmarks share: their row of the table, a clock and the rocks."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import sweep

DATA = Path(os.environ.get("SWEEP_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))

ROCKS: dict[str, dict] = {
    "berea": {"path": "berea/berea.zip", "pore": 0, "voxel_size": "5.345 um"},
    "ketton": {"path": "ketton/ketton.zip", "pore": 0},
    "fontainebleau": {
        "path": "fontainebleau/Fontainbleau.raw.tar.gz",
        "pore": 0,
        "voxel_size": "5.7 um",
        "shape": [480, 480, 480],
        "dtype": "uint8",
    },
}


@dataclass(frozen=True)
class Row:
    work: str
    measured: str
    target: str = ""


def rock(name: str, **options: object) -> np.ndarray:
    """One of the real rocks, True = pore."""
    keys = {**ROCKS[name], **options}
    return np.asarray(sweep.read_volume(DATA / keys.pop("path"), **keys))


def cpu_seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The least processor time that `work` takes."""
    timings = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        timings.append(time.process_time() - start)
    return min(timings)
