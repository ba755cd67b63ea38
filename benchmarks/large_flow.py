"""Flow in blocks: beside the whole volume's, and in a volume that no worker could hold."""

import tempfile
from pathlib import Path

import numpy as np
import zarr

import sweep
from benchmarks.harness import Row, rock, time_command
from benchmarks.rocks import voxels_of
from tests.shapes import random_field

_STUDY = """\
[samples.rock]
path = "rock.zarr"
[reconstruction]
shape = [16, 16, 16]
max_steps = 1
[analysis]
measures = "permeability"
cell_sizes = []
[cluster]
workers = 2
memory_limit = "4 GB"
"""


def _against_whole(name: str, pores: np.ndarray, parts: int = 2) -> Row:
    size = -(-max(pores.shape) // parts)
    whole, blocks = (
        sweep.measure(pores, only="permeability,formation_factor", flow_block_size=each) for each in (None, size)
    )
    ratios = (
        f"{symbol} " + ", ".join(f"{ratio:.2f}" for ratio in (blocks[variable] / whole[variable]).values)
        for symbol, variable in (("k", "permeability"), ("F", "formation_factor"))
    )
    return Row(
        f"{name} in {blocks.permeability_blocks.item()} blocks of {size}, over the whole", "; ".join(ratios), "10 %"
    )


def _layers(side: int) -> np.ndarray:
    """Of porosities 0.15 and 0.35, whose boundaries are not the blocks'."""
    tight, loose = (np.tile(random_field(side // 2, porosity, 5) > 0, (2, 2, 2)) for porosity in (0.15, 0.35))
    return np.where((abs(np.arange(side) / side - 0.55) < 0.2)[:, None, None], tight, loose)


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


def against_whole() -> list[Row]:
    rows = [_against_whole(name, voxels_of(name)) for name in ("berea", "bentheimer", "gildehauser", "yan", "cathode")]
    return [*rows, *(_against_whole("Thick layers", _layers(128), parts) for parts in (2, 3))]


def run(quick: bool) -> list[Row]:
    if quick:
        return [_against_whole("Thick layers", _layers(48)), large_volume(rock("berea", quick), 48)]
    return [*against_whole(), large_volume(rock("berea"), 1024)]
