"""One large reconstruction in blocks, through the `sweep` command."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row, berea_file, time_study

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
memory_limit = "2 GB"
"""


def run(folder: Path, quick: bool) -> Iterator[Row]:
    sample, sides = berea_file(folder, quick), (24, 32) if quick else (400, 1024)
    if not quick:
        time_study(folder, _LIMITED.format(sample=sample, side=272))  # Fills the kernel cache.
    usual, huge = (time_study(folder, _LIMITED.format(sample=sample, side=side)) for side in sides)
    per_voxel = huge.seconds / usual.seconds * (sides[0] / sides[1]) ** 3
    yield Row(f"Berea into {sides[1]}³, on two workers of 2 GB", huge.seconds, "s")
    yield Row("A worker's peak memory", huge.worker_megabytes, "MB", "under 1,900")
    yield Row(f"Its time per voxel over that of {sides[0]}³", per_voxel, "times", "at most 1.5")
