"""What the benchmarks share: their row of the table, a clock and the rocks."""

import contextlib
import multiprocessing
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

import sweep
from sweep.grains.spheres import synthetic_sandstone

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


def line(*cells: object) -> str:
    """Of a Markdown table."""
    return f"| {' | '.join(map(str, cells))} |"


def heading(*cells: str) -> str:
    return f"{line(*cells)}\n{'|---' * len(cells)}|"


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


class Timing(NamedTuple):
    seconds: float
    worker_bytes: int
    deaths: int
    own_bytes: int


def time_command(folder: Path, *words: object, **variables: str) -> Timing:
    command = [sys.executable, "-m", "sweep", *map(str, words)]
    log, began, peak, own = folder / "log", time.perf_counter(), 0, 0
    with (
        log.open("w") as errors,
        psutil.Popen(
            command, stdout=subprocess.DEVNULL, stderr=errors, cwd=folder, env=os.environ | variables
        ) as process,
    ):
        while process.poll() is None:
            with contextlib.suppress(psutil.Error, OSError, IndexError):
                own = peak_bytes(process.pid)
                peak = max([peak, *(peak_bytes(worker.pid) for worker in process.children(recursive=True))])
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(0.2)
    if process.returncode:
        raise RuntimeError(f"the command ended with status {process.returncode}:\n{log.read_text()[-2000:]}")
    return Timing(time.perf_counter() - began, peak, log.read_text().count("starting another"), own)
