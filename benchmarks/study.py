"""Whole studies, through the `sweep` command."""

import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.baselines import baseline_seconds_per_step
from benchmarks.harness import Row, time_study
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


def _has_annealed(out: Path) -> bool:
    return any(note.get("fraction") for folder in out.glob("*/commands/*") for note in notes(folder).values())


def _time_from_start(folder: Path, text: str) -> tuple[float, float]:
    """To the end, and to the first sign of annealing; a study too short to show any counts whole."""
    folder.mkdir()
    began, signs = time.perf_counter(), list[float]()

    def watch() -> None:
        if not signs and _has_annealed(folder / "out"):
            signs.append(time.perf_counter() - began)

    seconds = time_study(folder, text, watch=watch).seconds
    return seconds, min([*signs, seconds])


def run(folder: Path, quick: bool) -> Iterator[Row]:
    # The paper solved for no flow.
    paper = _TINY if quick else _PAPER.read_text(encoding="utf-8").partition("[analysis]")[0]
    if not quick:
        # One step of each run, to fill the kernel cache.
        one_step = paper.replace("[reconstruction]", "[reconstruction]\nmax_steps = 1")
        time_study(folder, one_step.replace("0, 1, 2, 3, 4", "0"))
    baseline, whole = baseline_seconds_per_step(quick), time_study(folder, paper)
    yield Row("The paper's study on two workers", whole.seconds, "s")
    yield Row("The same in steps of the textbook", whole.seconds / baseline / 1e6, "million", "at most 200")
    yield Row("A worker's peak memory", whole.worker_megabytes, "MB", "under 600")
    berea = paper.replace("[sweep]", '[sweep]\nsample = "berea"')
    (two, first_slice), one = _time_from_start(folder / "berea", berea), time_study(folder, berea, workers=1)
    yield Row("Its Berea half, the speed of two workers over one's", one.seconds / two, "times", "1.85")
    yield Row("From the command to the end of the first slice", first_slice, "s", "under 8")
