"""The real volumes on which recipes are scored, and what a user might have of each."""

import functools
import json
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import platformdirs
import xarray as xr

import sweep
from benchmarks import materials
from benchmarks.harness import DATA
from sweep.samples.sample import Sample
from sweep.study.identity import digest
from sweep.study.versions import method_versions
from sweep.summaries.quantities import quantity
from sweep.volumes.volume import Volume, Voxels

SLICES_PER_AXIS = 8
SOURCES = {"slices": "24 slices", "oriented": "24 oriented slices", "scan": "the whole scan", "one": "one slice"}
INDEPENDENT = "Grains that did not guide the model"
GUIDING = "Grains that guided the model"
GRAINLESS, SYNTHETIC = "Scans without grains", "Synthetic materials"


class Rock(NamedTuple):
    path: str | Callable[[], Voxels]
    """Under the folder of real data, or what makes the volume."""
    keys: dict[str, Any]
    group: str | None = None
    """The mean that it counts towards. A rock on which a constant is tuned is independent no longer."""


_MATERIAL, _LABELS = {"dataset": "pore", "pore": 1}, {"dataset": "labels", "pore": 0}

ROCKS = {
    "buff-berea": Rock("sandstones/BB_cube.npz", {**_MATERIAL, "subsample": 2}, INDEPENDENT),
    "sand": Rock("materials/sand.npz", _MATERIAL, INDEPENDENT),
    "coarse-cathode": Rock("materials/coarse_cathode.npz", _MATERIAL, INDEPENDENT),
    "berea": Rock("berea/berea.zip", {"pore": 0, "subsample": 2}, GUIDING),
    "bentheimer": Rock("materials/bentheimer.npz", _MATERIAL, GUIDING),
    "gildehauser": Rock("materials/gildehauser.npz", _MATERIAL, GUIDING),
    "yan": Rock("materials/yan.npz", _MATERIAL, GUIDING),
    "cathode": Rock("materials/cathode.npz", _MATERIAL, GUIDING),
    "berea-native": Rock("berea/berea.zip", {"pore": 0}),
    "ketton": Rock("ketton/ketton.zip", {"pore": 0}),
    "fontainebleau": Rock("fontainebleau/Fontainbleau.raw.tar.gz", {"pore": 0, "shape": (480, 480, 480)}),
    "separator": Rock("materials/separator.npz", _MATERIAL, GRAINLESS),
    "soil": Rock("materials/soil.npz", _MATERIAL, GRAINLESS),
    "A": Rock("formats/A.mat", {"pore": 0}),
    "374_06_00": Rock("formats/374_06_00_256.mat", {"pore": 0}),
    "electrode": Rock("formats/electrode.tiff", {"pore": 0}),
    "bone": Rock("materials/bone.npz", _MATERIAL, GRAINLESS),
    "sandy-soil": Rock("materials/sandy_soil.npz", _MATERIAL, GRAINLESS),
    "cotton": Rock("materials/fibres.npz", _MATERIAL, GRAINLESS),
    "fiberform": Rock("formats/100_fiberform.tif", {"threshold": 90}, GRAINLESS),
    "tight": Rock("materials/tight.npz", _MATERIAL),
    "estaillades": Rock("phases/estaillades.npz", _LABELS),
    "binder": Rock("phases/binder.npz", _LABELS),
    "anode_coarse": Rock("phases/anode_coarse.npz", _LABELS),
    "anode_small": Rock("phases/anode_small.npz", _LABELS),
    "open-foam": Rock(materials.open_foam, {}, SYNTHETIC),
    "window-foam": Rock(materials.window_foam, {}, SYNTHETIC),
    "felt": Rock(materials.felt, {}, SYNTHETIC),
    "moulds": Rock(materials.moulds, {}, SYNTHETIC),
}
GRANULAR = [name for name, rock in ROCKS.items() if rock.group in (INDEPENDENT, GUIDING)] + ["ketton", "A"]


@functools.lru_cache(maxsize=1)
def voxels_of(name: str) -> Voxels:
    path, keys, _ = ROCKS[name]
    return path() if callable(path) else np.ascontiguousarray(sweep.read_volume(DATA / path, **keys))


def measured(voxels: Voxels, names: str) -> xr.Dataset:
    """Under the defaults, to an accuracy that a table of two digits needs. No rock is left out for its few grains."""
    return sweep.measure(voxels, only=names, flow_accuracy=0.01, allow_few_grains=True, crop="none")


def kept(kind: str, voxels: Voxels, work: Callable[[], Any]) -> Any:
    """Between calls, as a large rock takes minutes."""
    name = digest([Sample((Volume(voxels),)).checksum, method_versions()])
    path = platformdirs.user_cache_path("sandsweep") / kind / f"{name}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(work()))
    return json.loads(path.read_text())


def truth_of(voxels: Voxels) -> dict[str, float]:
    """Its porosity, permeability and formation factor, as means over the axes."""

    def solve() -> dict[str, float]:
        found = measured(voxels, ",".join(names := ("porosity", "permeability", "formation_factor")))
        return {name: float(quantity(found, name)) for name in names}

    return kept("pore-flow", voxels, solve)


def sample_of(voxels: Voxels, source: str) -> Sample:
    if source == "scan":
        return Sample((Volume(voxels),))
    if source == "one":
        return Sample((Volume(voxels[None, len(voxels) // 2]),))
    places = (2 * np.arange(SLICES_PER_AXIS) + 1) / (2 * SLICES_PER_AXIS)
    images = [voxels.take(int(place * side), axis) for axis, side in enumerate(voxels.shape) for place in places]
    planes = tuple(plane for plane in ("xy", "xz", "yz") for _ in places) if source == "oriented" else ()
    return Sample(tuple(Volume(image[None]) for image in images), orientations=planes)
