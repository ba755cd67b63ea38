"""What the benchmarks share: their row of the table, a clock and the rocks."""

import multiprocessing
import os
import re
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import sweep
from sweep.grains.spheres.pack import synthetic_sandstone

DATA = Path(os.environ.get("SWEEP_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))

ROCKS: dict[str, dict] = {
    "berea": {"path": "berea/berea.zip", "pore": 0, "voxel_size": "5.345 um"},
    "ketton": {"path": "ketton/ketton.zip", "pore": 0},
}

CONNECTED: dict[str, Any] = {"measures": "connected", "start": "grains", "moves": "interface", "schedule": "quench"}


@dataclass(frozen=True)
class Row:
    work: str
    measured: str
    target: str = ""


def rock(name: str, quick: bool = False, **options: Any) -> np.ndarray:
    """One of the real rocks, True = pore; with `quick`, a tiny synthetic one in its place."""
    if quick:
        return synthetic_sandstone((32, 32, 32), 0.2, 8, 0)
    keys = {**ROCKS[name], **options}
    return np.asarray(sweep.read_volume(DATA / keys.pop("path"), **keys))


def peak_bytes(pid: int | str = "self") -> int:
    """From Linux's own record, as `getrusage` would count the peak of the process that started this one."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0])


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def least_in_turns(timers: Sequence[Callable[[], float]], rounds: int) -> list[float]:
    """The least that each timer gives. They take turns, so that a slow minute of the machine hits all alike."""
    return np.min([[timer() for timer in timers] for _ in range(rounds)], axis=0).tolist()


def cpu_seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The least processor time that `work` takes."""
    timings = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        timings.append(time.process_time() - start)
    return min(timings)
