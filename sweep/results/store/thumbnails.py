"""Each sample's photographs beside the pores that were found in them, small enough for a page."""

import hashlib
import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep.results.store.folder import Store
from sweep.results.store.packing import pack_voxels, unpack_voxels
from sweep.samples.appearance.photographs import SIDE
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume


class Thumbnail(NamedTuple):
    photograph: bytes
    """A JPEG of the same field as `pores`, or empty."""
    pores: np.ndarray
    plane: str
    """Of an oriented section."""
    width: int
    """Of that field, in the sample's voxels."""


def _kind(preparation: Sequence[str]) -> str:
    """A photograph and its own mask have one checksum, but were prepared differently."""
    return f"thumbnails-{hashlib.sha256(json.dumps(list(preparation)).encode()).hexdigest()[:12]}"


def _pores(image: Volume) -> np.ndarray:
    across, z = slice(None, None, -(-max(image.shape[1:]) // SIDE)), image.shape[0] // 2
    return image.read((slice(z, z + 1), across, across))


def store_thumbnails(sample: Sample, store: Store) -> None:
    planes = sample.orientations or [""] * len(sample.images)
    shown = [(image, plane) for image, plane in zip(sample.images, planes, strict=True) if image.photograph]
    if not shown or store.has(sample.checksum, kind := _kind(sample.preparation)):
        return
    record = [
        (np.frombuffer(image.photograph, np.uint8), pack_voxels(_pores(image)), plane, image.shape[2])
        for image, plane in shown
    ]
    store.put(sample.checksum, kind, record)


def stored_thumbnails(store: Store, checksum: str, preparation: Sequence[str]) -> list[Thumbnail]:
    """None for a sample without a file, in a study without flow, or from an earlier release."""
    return [
        Thumbnail(photograph.tobytes(), unpack_voxels(pores)[0], plane, width)
        for photograph, pores, plane, width in store.get(checksum, _kind(preparation)) or ()
    ]
