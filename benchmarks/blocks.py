"""One large reconstruction in blocks, through the `sweep` command."""

import math
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import DATA, ROCKS, Row, Timing, rock, time_command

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


def _reconstruct(sample: Path, side: int, recipe: str, workers: int) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        options = "--pore", 0, "--size", side, "--recipe", recipe, "--workers", workers
        return time_command(Path(folder), "reconstruct", sample, "rock.tif", *options)


def _limited(sample: Path, side: int) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(_LIMITED.format(sample=sample, side=side), encoding="utf-8")
        return time_command(Path(folder), "run", "study.toml")


def run(quick: bool) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        small = Path(folder, "small.npy")
        np.save(small, ~rock("berea", quick=True))
        sample, side, large = (small, 24, 32) if quick else (DATA.absolute() / ROCKS["berea"]["path"], 400, 1024)
        if not quick:
            # To fill the kernel cache.
            _reconstruct(sample, 272, "auto", 2)
            _reconstruct(small, 32, "connected", 2)
        connected, two = (_reconstruct(sample, side, recipe, 2) for recipe in ("connected", "auto"))
        usual, huge = _limited(sample, side), _limited(sample, large)
    per_voxel = huge.seconds / usual.seconds / math.pow(large / side, 3)
    return [
        Row(
            f"Berea, native, into {side}³ on two workers, whole command, against `connected`",
            f"{connected.seconds / two.seconds:.1f}× ({two.seconds:.0f} s against {connected.seconds:.0f} s)",
            "4×",
        ),
        Row(
            f"{large}³ on two workers of 2 GB: workers killed, and their peak memory",
            f"{huge.deaths}, {huge.worker_bytes / 1e6:,.0f} MB",
            "none",
        ),
        Row(
            f"Its time per voxel against {side}³",
            f"{per_voxel:.2f}× ({huge.seconds:.0f} s against {usual.seconds:.0f} s)",
            "at most 1.5×",
        ),
    ]
