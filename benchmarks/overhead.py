"""What a run costs beyond its own work, in studies of very many tiny runs."""

import time
from collections.abc import Iterator
from pathlib import Path

import sweep
from benchmarks.harness import Row, time_study

_STUDY = """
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


def run(folder: Path, quick: bool) -> Iterator[Row]:
    counts = (4, 8) if quick else (1_000, 10_000)
    if not quick:
        time_study(folder, _STUDY.format(runs=2))  # Fills the kernel cache.
    yield Row("A study of two tiny runs, on two workers", time_study(folder, _STUDY.format(runs=2)).seconds, "s")
    for runs in counts:
        timing = time_study(folder, _STUDY.format(runs=runs))
        yield Row(f"Each of {runs:,} runs", timing.seconds / runs * 1e3, "ms", "under 50")
    yield Row("Peak memory of client and scheduler", timing.own_megabytes, "MB", "under 1,000")
    open_results = sweep.open_results  # Its import is not timed.
    began = time.perf_counter()
    tree = open_results(folder / "out")
    yield Row("Opening the results", time.perf_counter() - began, "s", "under 2")
    if int((tree["runs"].status == "done").sum()) != runs:
        raise RuntimeError(f"not all of the {runs} runs were done")
