"""Local porosity theory: against labelling each cell, and on a volume larger than the workers' memory."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

import sweep
from benchmarks.harness import Row, beside_peer, cpu_seconds, peak_bytes, rock
from sweep.execution.clusters.connect import connect
from sweep.io.write import write_volume
from sweep.samples.arrays import as_volume
from sweep.volumes.volume import Volume

_LABELLED_ALONG_AXIS = 7
_STRIDE = 4


def run(folder: Path, quick: bool) -> Iterator[Row]:
    pores, sizes = rock("ketton", quick), [4, 8] if quick else [30, 60]
    yield from against_labelling(pores, sizes)
    yield from _out_of_core(folder, pores, sizes, copies=2 if quick else 4)


def _percolates(labels: np.ndarray) -> bool:
    return all(np.intersect1d(labels.take(0, axis), labels.take(-1, axis)).any() for axis in range(3))


def against_labelling(pores: np.ndarray, sizes: list[int]) -> Iterator[Row]:
    """SciPy labels only some cells, and the look at their faces is not timed. The answer is their sum of p(L)."""
    counts, seconds, answers = sweep.local_porosity(pores, sizes).cell_count.values, 0.0, np.zeros(2)
    for size, count in zip(sizes, counts, strict=True):
        stride = (len(pores) - size) // (_LABELLED_ALONG_AXIS - 1)
        cells = sliding_window_view(pores, (size,) * 3)[::stride, ::stride, ::stride].reshape(-1, size, size, size)
        began = time.process_time()
        labels = [ndimage.label(cell)[0] for cell in cells]
        seconds += (time.process_time() - began) * count / len(cells)
        ours = sweep.local_porosity(pores, size, stride=stride).percolating_cells.item()
        answers += ours, np.mean([_percolates(each) for each in labels])
    own = cpu_seconds(lambda: sweep.local_porosity(pores, sizes))
    work = f"All cells of {sizes[0]} and {sizes[1]} in Ketton, on one core"
    yield from beside_peer(work, "SciPy's labelling", (own, seconds), answers.tolist(), "200")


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


def _time_on_cluster(store: Path, sizes: list[int], workers: int, repeats: int = 1) -> tuple[float, int]:
    """Wall time, without the workers' start and their loading of the kernels; and a worker's peak in bytes."""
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
    if started - set(peaks):
        raise RuntimeError("a worker was killed")
    return min(timings), max(peaks.values())


def _out_of_core(folder: Path, pores: np.ndarray, sizes: list[int], copies: int) -> Iterator[Row]:
    small, large = folder / "small.zarr", folder / "large.zarr"
    write_volume(Volume(pores), small)
    write_volume(Volume(_Mirrored(pores, copies)), large)
    base, _ = _time_on_cluster(small, sizes, workers=2, repeats=3)
    (two, peak), (one, _) = (_time_on_cluster(large, sizes, workers) for workers in (2, 1))
    yield Row(f"Mirrored to {copies * len(pores)}³ in zarr, stride {_STRIDE}, on two workers of 1 GB", two, "s")
    yield Row("A worker's peak memory", peak / 1e6, "MB")
    yield Row(f"Its time per voxel over that of {len(pores)}³", two / copies**3 / base, "times", "at most 1.5")
    yield Row("Its speed over one worker's", one / two, "times", "1.7")
