"""Flow in blocks: beside the whole volume's, and in a volume that no worker could hold."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import zarr
from scipy import ndimage, special

import sweep
from benchmarks.harness import Row, heading, line, rock, time_study
from benchmarks.rocks import voxels_of
from tests.shapes import random_field

_STUDY = """\
[samples.rock]
path = "rock.zarr"
[reconstruction]
shape = [16, 16, 16]
max_steps = 1
[sweep]
measures = "S"
[analysis]
measures = "permeability"
cell_sizes = []
[cluster]
memory_limit = "4 GB"
"""
_POROSITIES = (
    lambda z, y: np.where((z + 5) % 22 < 9, 0.12, 0.33),
    lambda z, y: np.where((z + y / 2) % 36 < 16, 0.12, 0.33),
    lambda z, y: np.where(abs(z - 52) < 5, 0.08, 0.3),
    lambda z, y: 0.12 + 0.28 * z / z.max(),
)
"""Thin layers, slanted ones, one tight layer, and a gradient."""


def _errors(pores: np.ndarray, parts: int = 2) -> list[float]:
    """Of k and F in blocks against the whole volume's, along the worst axis."""
    size, names = -(-max(pores.shape) // parts), ("permeability", "formation_factor")
    whole, blocks = (
        sweep.measure(pores, only=names, allow_few_grains=True, flow_block_size=each) for each in (None, size)
    )
    return [float(abs(blocks[name] / whole[name] - 1).max()) for name in names]


def _layers(side: int) -> np.ndarray:
    """Of porosities 0.15 and 0.35, whose boundaries are not the blocks'."""
    tight, loose = (np.tile(random_field(side // 2, porosity, 5) > 0, (2, 2, 2)) for porosity in (0.15, 0.35))
    return np.where((abs(np.arange(side) / side - 0.55) < 0.2)[:, None, None], tight, loose)


def _graded(porosity: Callable[..., np.ndarray], side: int = 96) -> np.ndarray:
    """`porosity` is a function of z and y."""
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(side,) * 3), 1.5, mode="wrap")
    return special.ndtr(noise / noise.std()) < porosity(*np.indices(noise.shape, sparse=True)[:2])


def blocks_table() -> Iterator[str]:
    yield heading("Volumes", "Error of the permeability", "Of the formation factor")
    scans = [_errors(voxels_of(name)) for name in ("berea", "bentheimer", "gildehauser", "yan", "cathode")]
    layers = [_errors(_layers(128), parts) for parts in (2, 3)] + [_errors(_graded(each)) for each in _POROSITIES]
    for words, errors in (("Five scans", scans), ("Thick, thin and slanted layers, and a gradient", layers)):
        yield line(words, *(f"{worst:.1%}" for worst in np.max(errors, axis=0)))


def run(folder: Path, quick: bool) -> Iterator[Row]:
    pores, side = rock("berea", quick), 48 if quick else 1024
    z, y, x = (np.pad(np.arange(length), (0, side), "symmetric")[:side] for length in pores.shape)
    stored = zarr.create_array(folder / "rock.zarr", shape=(side,) * 3, chunks=(128,) * 3, dtype=bool)
    for first in range(0, side, 128):
        stored[first : first + 128] = pores[z[first : first + 128]][:, y][:, :, x]
    timing = time_study(folder, _STUDY)
    yield Row(f"k of Berea mirrored to {side}³, on two workers of 4 GB", timing.seconds, "s")
    yield Row("A worker's peak memory", timing.worker_megabytes, "MB", "under 3,800")
    yield Row("Its mean", sweep.open_results(folder / "out")["reference"].permeability.mean().item(), "voxels²")
