"""Local porosity theory: against labelling each cell, and on a volume larger than the workers' memory."""

import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

import sweep
from benchmarks.harness import Row, cpu_seconds, peak_bytes, rock
from sweep.execution.clusters.connect import connect
from sweep.io.write import write_volume
from sweep.samples.arrays import as_volume
from sweep.volumes.volume import Volume

_LABELLED_CELLS = 300
_STRIDE = 4


def run(quick: bool) -> list[Row]:
    pores = rock("ketton", quick)
    name, sizes = ("synthetic", [4, 8]) if quick else ("Ketton", [30, 60])
    work = f"Cells of {sizes[0]} and {sizes[1]}, {name}"
    return [_against_labelling(pores, sizes, work), *_out_of_core(pores, sizes, work, copies=2 if quick else 4)]


def _seconds_to_label(pores: np.ndarray, size: int) -> float:
    """For one cell, not counting the look at its faces."""
    corners = np.random.default_rng(0).integers(np.subtract(pores.shape, size - 1), size=(_LABELLED_CELLS, 3))
    cells = [pores[z : z + size, y : y + size, x : x + size] for z, y, x in corners]
    return cpu_seconds(lambda: [ndimage.label(cell)[1] for cell in cells]) / len(cells)


def _against_labelling(pores: np.ndarray, sizes: list[int], work: str) -> Row:
    counts = sweep.local_porosity(pores, sizes).cell_count.values
    ours = cpu_seconds(lambda: sweep.local_porosity(pores, sizes))
    labelling = sum(count * _seconds_to_label(pores, size) for size, count in zip(sizes, counts, strict=True))
    return Row(
        f"{work} {len(pores)}³, all {counts.sum():,}, one core, against labelling each with SciPy",
        f"{labelling / ours:,.0f}× ({ours:.1f} s)",
        "200×",
    )


@dataclass(frozen=True)
class _Mirrored:
    """A rock and its mirror images, so many along each axis that its pores continue across the joins."""

    pores: np.ndarray
    copies: int

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.copies * length for length in self.pores.shape)

    def __getitem__(self, region: tuple[slice, ...]) -> np.ndarray:
        part = self.pores
        for axis, (span, length) in enumerate(zip(region, self.pores.shape, strict=True)):
            part = part.take(np.pad(np.arange(length), (0, self.shape[axis] - length), "symmetric")[span], axis)
        return part


@dataclass(frozen=True)
class _Timing:
    seconds: float
    peak_bytes: int
    workers_lost: int


def _time_on_cluster(store: Path, sizes: list[int], workers: int, repeats: int = 1) -> _Timing:
    """Wall time, without the workers' start and their loading of the kernels."""
    volume = as_volume(store)
    with connect(workers=workers, memory_limit="1GB") as client:
        client.run(sweep.local_porosity, np.ones((2, 2, 2), bool), 1)
        started = set(client.nthreads())
        timings = []
        for _ in range(repeats):
            start = time.perf_counter()
            sweep.local_porosity(volume, sizes, stride=_STRIDE, client=client)
            timings.append(time.perf_counter() - start)
        peaks = client.run(peak_bytes)
    return _Timing(min(timings), max(peaks.values()), len(started - set(peaks)))


def _out_of_core(pores: np.ndarray, sizes: list[int], work: str, copies: int) -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        small, large = Path(scratch, "small.zarr"), Path(scratch, "large.zarr")
        write_volume(Volume(pores), small)
        write_volume(Volume(_Mirrored(pores, copies)), large)
        base = _time_on_cluster(small, sizes, workers=2, repeats=3)
        two, one = (_time_on_cluster(large, sizes, workers) for workers in (2, 1))
    work = f"{work} mirrored to {copies * len(pores)}³ in zarr, stride {_STRIDE}"
    return [
        Row(
            f"{work}, two workers of 1 GB",
            f"{two.seconds:.0f} s, peak {two.peak_bytes / 1e6:.0f} MB a worker, {two.workers_lost} killed",
            "none killed",
        ),
        Row(
            f"The same, time per voxel against {len(pores)}³",
            f"{two.seconds / copies**3 / base.seconds:.2f}×",
            "at most 1.5×",
        ),
        Row("The same, two workers against one", f"{one.seconds / two.seconds:.2f}×", "1.7×"),
    ]
