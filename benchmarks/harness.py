"""What the benchmarks share: their row of the table, a clock and the rocks."""

import contextlib
import multiprocessing
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

import sweep
from sweep.grains.spheres import synthetic_sandstone

DATA = Path(os.environ.get("SWEEP_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")).absolute()

ROCKS: dict[str, dict] = {
    "berea": {"path": "berea/berea.zip", "pore": 0, "voxel_size": "5.345 um"},
    "ketton": {"path": "ketton/ketton.zip", "pore": 0},
}


class Row(NamedTuple):
    work: str
    value: float
    unit: str
    target: str = ""

    @property
    def measured(self) -> str:
        return f"{self.value:,.0f} {self.unit}" if self.value >= 100 else f"{self.value:.3g} {self.unit}"


def beside_peer(
    work: str, peer: str, seconds: Sequence[float], answers: Sequence[float] = (), target: str = ""
) -> Iterator[Row]:
    """`seconds` and `answers` are ours, then the peer's. There are no answers where its job is not quite ours."""
    yield Row(work, seconds[0], "s")
    yield Row(f"Its speed over {peer}", seconds[1] / seconds[0], "times", target)
    if answers:
        yield Row(f"Its answer over {peer}", answers[0] / answers[1], "times", "1")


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
    worker_megabytes: float
    own_megabytes: float


def time_command(folder: Path, *words: object, watch: Callable[[], None] | None = None, **variables: str) -> Timing:
    """Of `sweep`, with the peaks of its memory. `watch` is called again and again while it runs."""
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
            if watch:
                watch()
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(0.2)
    if process.returncode:
        raise RuntimeError(f"the command ended with status {process.returncode}:\n{log.read_text()[-2000:]}")
    return Timing(time.perf_counter() - began, peak / 1e6, own / 1e6)


def time_study(folder: Path, text: str, workers: int = 2, watch: Callable[[], None] | None = None) -> Timing:
    """Its results go to `out` in the folder, in place of any earlier ones."""
    shutil.rmtree(folder / "out", ignore_errors=True)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    words = "run", "study.toml", "--out=out", f"--workers={workers}"
    return time_command(folder, *words, watch=watch, SWEEP_DATA=str(DATA))


def berea_file(folder: Path, quick: bool) -> Path:
    """Its pores are 0."""
    if not quick:
        return DATA / ROCKS["berea"]["path"]
    np.save(folder / "small.npy", ~synthetic_sandstone((40, 40, 40), 0.3, 11, 0))  # With pores that `predict` accepts.
    return folder / "small.npy"
