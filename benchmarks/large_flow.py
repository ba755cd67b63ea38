"""Flow in blocks: beside the whole volume's, and in a volume that no worker could hold."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import zarr
from scipy import ndimage, special

import sweep
from benchmarks.harness import Row, heading, line, rock, time_command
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
workers = 2
memory_limit = "4 GB"
"""
_POROSITIES = {
    "Thin layers of porosity 0.12 and 0.33": lambda z, y: np.where((z + 5) % 22 < 9, 0.12, 0.33),
    "Slanted layers of the same": lambda z, y: np.where((z + y / 2) % 36 < 16, 0.12, 0.33),
    "One layer of porosity 0.08 in 0.3": lambda z, y: np.where(abs(z - 52) < 5, 0.08, 0.3),
    "Porosity that rises from 0.12 to 0.4": lambda z, y: 0.12 + 0.28 * z / z.max(),
}


def _against_whole(name: str, pores: np.ndarray, parts: int = 2) -> str:
    size, names = -(-max(pores.shape) // parts), ("permeability", "formation_factor")
    whole, blocks = (
        sweep.measure(pores, only=names, allow_few_grains=True, flow_block_size=each) for each in (None, size)
    )
    errors = (f"{float(abs(blocks[name] / whole[name] - 1).max()):.1%}" for name in names)
    return line(name, f"{blocks.permeability_blocks.item()} of {size}", *errors)


def _layers(side: int) -> np.ndarray:
    """Of porosities 0.15 and 0.35, whose boundaries are not the blocks'."""
    tight, loose = (np.tile(random_field(side // 2, porosity, 5) > 0, (2, 2, 2)) for porosity in (0.15, 0.35))
    return np.where((abs(np.arange(side) / side - 0.55) < 0.2)[:, None, None], tight, loose)


def _graded(porosity: Callable[..., np.ndarray], side: int = 96) -> np.ndarray:
    """`porosity` is a function of z and y."""
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(side,) * 3), 1.5, mode="wrap")
    return special.ndtr(noise / noise.std()) < porosity(*np.indices(noise.shape, sparse=True)[:2])


def large_volume(pores: np.ndarray, side: int) -> Row:
    """`pores`, mirrored as often as it takes."""
    z, y, x = (np.pad(np.arange(length), (0, side), "symmetric")[:side] for length in pores.shape)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        stored = zarr.create_array(folder / "rock.zarr", shape=(side,) * 3, chunks=(128,) * 3, dtype=bool)
        for first in range(0, side, 128):
            stored[first : first + 128] = pores[z[first : first + 128]][:, y][:, :, x]
        (folder / "study.toml").write_text(_STUDY, encoding="utf-8")
        timing = time_command(folder, "run", "study.toml", "--out", "out")
        found = sweep.open_results(folder / "out")["reference"].permeability.values.ravel()
    measured = f"{timing.seconds:.0f} s, {timing.worker_bytes / 1e9:.1f} GB, {timing.deaths} killed"
    figures = ", ".join(f"{each:.4f}" for each in found)
    return Row(
        f"k of Berea mirrored to {side}³, on two workers of 4 GB", f"{measured}; {figures} voxels²", "none killed"
    )


def blocks_table() -> Iterator[str]:
    yield heading("Volume", "Blocks, and their side", "Error of the permeability", "Of the formation factor")
    yield from (
        _against_whole(name, voxels_of(name)) for name in ("berea", "bentheimer", "gildehauser", "yan", "cathode")
    )
    yield from (_against_whole("Thick layers of porosity 0.15 and 0.35", _layers(128), parts) for parts in (2, 3))
    yield from (_against_whole(name, _graded(porosity)) for name, porosity in _POROSITIES.items())


def run(quick: bool) -> list[Row]:
    return [large_volume(rock("berea", quick), 48 if quick else 1024)]
