"""One large reconstruction in blocks, through the `sweep` command."""

import contextlib
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.harness import DATA, ROCKS, Row, peak_bytes, rock

_LIMITED = """
[samples.rock]
path = '{sample}'
pore = 0
[reconstruction]
shape = [{side}, {side}, {side}]
[sweep]
recipe = "auto"
[analysis]
measures = "porosity"
cell_sizes = []
[cluster]
workers = 2
memory_limit = "2 GB"
"""


class Timing(NamedTuple):
    seconds: float
    worker_bytes: int
    deaths: int


def _time_command(folder: Path, *words: object) -> Timing:
    command = [sys.executable, "-m", "sweep", *map(str, words)]
    log, began, peak = folder / "log", time.perf_counter(), 0
    with (
        log.open("w") as errors,
        psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=errors, cwd=folder) as process,
    ):
        while process.poll() is None:
            with contextlib.suppress(psutil.Error, OSError, IndexError):
                peak = max([peak, *(peak_bytes(worker.pid) for worker in process.children(recursive=True))])
            time.sleep(0.2)
    if process.returncode:
        raise RuntimeError(f"the command ended with status {process.returncode}:\n{log.read_text()[-2000:]}")
    return Timing(time.perf_counter() - began, peak, log.read_text().count("starting another"))


def _reconstruct(sample: Path, side: int, recipe: str, workers: int) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        options = "--pore", 0, "--size", side, "--recipe", recipe, "--workers", workers
        return _time_command(Path(folder), "reconstruct", sample, "rock.tif", *options)


def _limited(sample: Path, side: int) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(_LIMITED.format(sample=sample, side=side), encoding="utf-8")
        return _time_command(Path(folder), "run", "study.toml")


def run(quick: bool) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        small = Path(folder, "small.npy")
        np.save(small, ~rock("berea", quick=True))
        sample, side, large = (small, 24, 32) if quick else (DATA.absolute() / ROCKS["berea"]["path"], 400, 1024)
        if not quick:
            # To fill the kernel cache.
            _reconstruct(sample, 272, "auto", 2)
            _reconstruct(small, 32, "connected", 2)
        connected, two, one = (_reconstruct(sample, side, *how) for how in (("connected", 2), ("auto", 2), ("auto", 1)))
        usual, huge = _limited(sample, side), _limited(sample, large)
    per_voxel = huge.seconds / usual.seconds / math.pow(large / side, 3)
    return [
        Row(
            f"Berea, native, into {side}³ on two workers, whole command, against `connected`",
            f"{connected.seconds / two.seconds:.1f}× ({two.seconds:.0f} s against {connected.seconds:.0f} s)",
            "4×",
        ),
        Row("The same, two workers against one", f"{one.seconds / two.seconds:.2f}× ({one.seconds:.0f} s)", "1.7×"),
        Row(
            f"{large}³ on two workers of 2 GB: workers killed, and their peak memory",
            f"{huge.deaths}, {huge.worker_bytes / 1e6:,.0f} MB",
            "none",
        ),
        Row(f"Its time per voxel against {side}³", f"{per_voxel:.2f}× ({huge.seconds:.0f} s)", "at most 1.5×"),
    ]
