"""What a run costs beyond its own work, in studies of very many tiny runs."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

import sweep
from benchmarks.harness import Row

WORKERS = 2
STUDY = """
[samples.rock]
generator = "grains"
shape = [32, 32, 32]
grain_size = 8

[reconstruction]
shape = [16, 16, 16]
max_steps = 100

[sweep]
measures = "S"
seed = {{ count = {runs} }}

[analysis]
measures = ["porosity", "two_point"]
cell_sizes = []
"""


class Timing(NamedTuple):
    seconds: float
    client_bytes: int
    open_seconds: float


def _time_study(runs: int) -> Timing:
    """The whole command, whose process also holds the scheduler."""
    with tempfile.TemporaryDirectory() as folder:
        study, out = Path(folder, "study.toml"), Path(folder, "out")
        study.write_text(STUDY.format(runs=runs))
        words = [sys.executable, "-m", "sweep", "run", study, "--out", out, "--workers", str(WORKERS)]
        began, peak = time.perf_counter(), 0
        with psutil.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as command:
            while command.poll() is None:
                peak = max(peak, command.memory_info().rss)
                time.sleep(0.05)
        seconds = time.perf_counter() - began
        open_results = sweep.open_results
        began = time.perf_counter()
        tree = open_results(out)
        open_seconds = time.perf_counter() - began
        if int((tree["runs"].status == "done").sum()) != runs:
            raise RuntimeError(f"not all of the {runs} runs were done")
        return Timing(seconds, peak, open_seconds)


def run(quick: bool) -> list[Row]:
    few, many = (4, 8) if quick else (1_000, 10_000)
    if not quick:
        _time_study(WORKERS)  # Fills the kernel cache.
    least, small, large = _time_study(WORKERS), _time_study(few), _time_study(many)

    def per_run(fixed_seconds: float) -> str:
        of_few, of_many = (small.seconds - fixed_seconds) / few, (large.seconds - fixed_seconds) / many
        return f"{of_few * 1e3:.1f} ms and {of_many * 1e3:.1f} ms ({of_many / of_few:.2f}×)"

    return [
        Row(f"Wall time per tiny run, {WORKERS} workers: {few:,} and {many:,} runs", per_run(0), "under 50 ms"),
        Row(
            f"The same, less the {least.seconds:.1f} s that a study of {WORKERS} runs takes",
            per_run(least.seconds),
            "within 1.3×",
        ),
        Row(f"Peak memory of client and scheduler, {many:,} runs", f"{large.client_bytes / 1e6:.0f} MB", "under 1 GB"),
        Row(f"Opening the results of {many:,} runs", f"{large.open_seconds:.2f} s", "under 2 s"),
    ]
