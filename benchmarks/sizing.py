"""`--size auto` on images of coarse and of tight rock: how far the seeds' permeabilities lie apart, and the time."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from scipy import ndimage

import sweep
from benchmarks.harness import DATA, Row
from sweep.grains.spheres import synthetic_sandstone

_SEEDS = 3
_GRAIN = 150
_COARSE = "within 25 %, each in under 120 s"


def _image(name: str, **keys: Any) -> np.ndarray:
    return np.asarray(sweep.read_volume(DATA / name, **keys))[0]


def _enlarged(pores: np.ndarray, factor: float) -> np.ndarray:
    return ndimage.zoom(ndimage.gaussian_filter(pores.astype(np.float32), 0.6), factor, order=1) > 0.5


def _pack(porosity: float, grains: int = 12) -> np.ndarray:
    """A section that is so many grains wide."""
    return _enlarged(synthetic_sandstone((90, 30 * grains, 30 * grains), porosity, 30, 1)[45], _GRAIN / 30)


def _command(image: Path, target: Path, seed: int) -> tuple[float, float, float, str]:
    """The permeability in mD, the wall and the processor time, and the choice."""
    words = ["reconstruct", image, target, "--size", "auto", "--voxel-size", "2um", "--seed", seed]
    start, before = time.perf_counter(), sum(os.times()[2:4])
    done = subprocess.run([sys.executable, "-m", "sweep", *map(str, words)], capture_output=True, text=True, check=True)
    (permeability,) = re.findall(r"permeability \[mD\] +- +(\S+)", done.stdout)
    ((side, voxel),) = re.findall(r"auto size: (\d+) .* voxels of (\S+) um", done.stderr)
    return float(permeability), time.perf_counter() - start, sum(os.times()[2:4]) - before, f"{side}³ at {voxel} µm"


def _row(name: str, pores: np.ndarray, target: str, seeds: int = _SEEDS) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        np.save(image := Path(folder, "pores.npy"), pores)
        runs = [_command(image, Path(folder, f"{seed}.zarr"), seed) for seed in range(seeds)]
    found, wall, processor, choices = zip(*runs, strict=True)
    figures = f"{', '.join(f'{each:.4g}' for each in found)} mD, {max(found) / min(found):.2f}× apart"
    return Row(f"{name}: {choices[0]}", f"{figures}; {max(wall):.0f} s, {max(processor):.0f} s of processor", target)


def run(quick: bool) -> list[Row]:
    if quick:
        return [_row("A small synthetic section", _pack(0.35, 5), _COARSE, seeds=1)]
    # Their grains are about 45 pixels across.
    masks = {name: tifffile.imread(DATA / f"photographs/{name}_image_labelsubgroups.tif") == 2 for name in (114, 442)}
    return [
        _row(f"A synthetic pack of porosity 0.16, with grains of {_GRAIN} pixels", _pack(0.16), _COARSE),
        *(_row(f"The mask of photograph {name}, enlarged", _enlarged(masks[name], 3.5), _COARSE) for name in masks),
        _row("Parker sandstone, enlarged", _enlarged(_image("sandstones/Parker.png", pore=0), 3.75), _COARSE),
        _row(
            "`comp4.jpg`, which is tight",
            _image("formats/comp4.jpg", pore="blue"),
            "within a factor of 2",
        ),
    ]
