"""The part of a sample or of a run's volume that pictures show."""

from collections.abc import Callable

import numpy as np

from sweep.results.store.folder import VOLUME, Store
from sweep.results.store.packing import pack_voxels, unpack_voxels
from sweep.results.store.volumes import run_volume
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume, Voxels

LARGEST_VIEW = 256
"""Voxels along a side."""

_VIEWS = "views"


def store_views(sample: Sample, store: Store) -> None:
    """The centre of the sample, or of one section of each orientation, for when its files are out of reach."""
    if not sample.images or store.has(sample.checksum, _VIEWS):
        return
    shown = dict(zip(sample.orientations[::-1], sample.images[::-1], strict=False)) or {"": sample.images[0]}
    record = {
        plane: pack_voxels(image.central_block(LARGEST_VIEW).read_stored()) for plane, image in sorted(shown.items())
    }
    store.put(sample.checksum, _VIEWS, record)


def sample_views(store: Store, checksum: str) -> dict[str, np.ndarray]:
    """Pores or labels, by their plane, which is empty unless they are oriented sections."""
    return {plane: unpack_voxels(packed) for plane, packed in (store.get(checksum, _VIEWS) or {}).items()}


def run_view(store: Store, run_id: str, cut: Callable[[Volume], Voxels]) -> Voxels | None:
    """What `cut` reads of a run's volume, which may be too large to hold. None if it is missing or damaged."""
    try:
        return cut(run_volume(store, run_id)) if store.path(run_id, VOLUME).exists() else None
    except FileNotFoundError:
        return None
