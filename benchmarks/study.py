"""Whole studies, through the `sweep` command."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.baseline import baseline_seconds_per_step
from benchmarks.harness import DATA, Row, peak_bytes
from sweep.results.store.activity import notes

_PAPER = Path(__file__).parents[1] / "studies" / "paper.toml"
_TINY = """
[samples.rock]
generator = "grains"
shape = [32, 32, 32]
grain_size = 8
[reconstruction]
shape = [32, 32, 32]
"""


class Timing(NamedTuple):
    seconds: float
    first_slice_seconds: float
    worker_bytes: int


def _has_annealed(out: Path) -> bool:
    return any(note.get("fraction") for folder in out.glob("*/commands/*") for note in notes(folder).values())


def _time_study(text: str, workers: int) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        study, out = Path(folder, "study.toml"), Path(folder, "out")
        study.write_text(text, encoding="utf-8")
        words = [sys.executable, "-m", "sweep", "run", study, "--out", out, "--workers", str(workers)]
        environment = {**os.environ, "SWEEP_DATA": str(DATA)}
        began, first_slice, peak = time.perf_counter(), 0.0, 0
        with psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment) as command:
            while command.poll() is None:
                if not first_slice and _has_annealed(out):
                    first_slice = time.perf_counter() - began
                with contextlib.suppress(psutil.Error, OSError, IndexError):
                    peak = max([peak, *(peak_bytes(worker.pid) for worker in command.children(recursive=True))])
                time.sleep(0.5 if first_slice else 0.05)
        if command.returncode:
            raise RuntimeError(f"the study ended with status {command.returncode}")
        return Timing(time.perf_counter() - began, first_slice, peak)


def run(quick: bool) -> list[Row]:
    paper = _TINY if quick else _PAPER.read_text(encoding="utf-8")
    # The paper solved for no flow.
    paper = paper.partition("[analysis]")[0]
    # One step of each run, to fill the kernel cache.
    _time_study(paper.replace("[reconstruction]", "[reconstruction]\nmax_steps = 1").replace("0, 1, 2, 3, 4", "0"), 2)
    baseline = baseline_seconds_per_step(quick)
    whole = _time_study(paper, 2)
    berea = paper.replace("[sweep]", '[sweep]\nsample = "berea"')
    two, one = _time_study(berea, 2), _time_study(berea, 1)
    return [
        Row(
            "The paper's study on two workers, in baseline steps",
            f"{whole.seconds / baseline / 1e6:.0f} million ({whole.seconds:.0f} s)",
            "at most 200 million",
        ),
        Row("Its Berea half, two workers against one", f"{one.seconds / two.seconds:.2f}×", "1.85×"),
        Row(
            "The same, from the command to the end of the first slice", f"{two.first_slice_seconds:.1f} s", "under 8 s"
        ),
        Row(
            "A worker's peak memory in the whole study",
            f"{whole.worker_bytes / 1e6:.0f} MB",
            "under 600 MB",
        ),
    ]
