"""`--size auto` on images of coarse and of tight rock: how far the seeds' permeabilities lie apart, and the time."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from scipy import ndimage

import sweep
from benchmarks.harness import DATA, Row
from sweep.grains.spheres import synthetic_sandstone
from sweep.reconstruction.auto.trials import pore_flow

_SEEDS = 3
_GRAIN = 150


def _image(name: str, **keys: Any) -> np.ndarray:
    return np.asarray(sweep.read_volume(DATA / name, **keys))[0]


def _enlarged(pores: np.ndarray, factor: float) -> np.ndarray:
    return ndimage.zoom(ndimage.gaussian_filter(pores.astype(np.float32), 0.6), factor, order=1) > 0.5


def _pack(porosity: float, grains: int = 12) -> np.ndarray:
    """A section that is so many grains wide."""
    return _enlarged(synthetic_sandstone((90, 30 * grains, 30 * grains), porosity, 30, 1)[45], _GRAIN / 30)


def _rows(name: str, pores: np.ndarray, most_apart: str = "1.25", seeds: int = _SEEDS) -> Iterator[Row]:
    seconds, found = [], []
    for seed in range(seeds):
        began = time.perf_counter()
        volume = sweep.reconstruct(pores, "auto", voxel_size=2, seed=seed)
        found.append(pore_flow(volume.values)[1])
        seconds.append(time.perf_counter() - began)
    yield Row(name, max(seconds), "s", "under 120")
    yield Row("Its side", len(volume), "voxels")
    yield Row("Its voxel", volume.voxel_size, "µm")
    yield Row("The seeds' highest permeability over their lowest", max(found) / min(found), "times", most_apart)


def run(folder: Path, quick: bool) -> Iterator[Row]:
    if quick:
        yield from _rows("A small synthetic section", _pack(0.35, 5), seeds=1)
        return
    yield from _rows(f"A synthetic pack of porosity 0.16, with grains of {_GRAIN} pixels", _pack(0.16))
    for name in (114, 442):
        # Their grains are about 45 pixels across.
        mask = tifffile.imread(DATA / f"photographs/{name}_image_labelsubgroups.tif") == 2
        yield from _rows(f"The mask of photograph {name}, enlarged", _enlarged(mask, 3.5))
    yield from _rows("Parker sandstone, enlarged", _enlarged(_image("sandstones/Parker.png", pore=0), 3.75))
    yield from _rows("`comp4.jpg`, which is tight", _image("formats/comp4.jpg", pore="blue"), "2")
