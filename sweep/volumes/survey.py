"""One pass over a volume, for its porosity and its checksum."""

import hashlib
import json
from dataclasses import dataclass

import numpy as np

from sweep.volumes.blocks import blocks, chunk_shape
from sweep.volumes.phases import pore_index
from sweep.volumes.volume import Volume


@dataclass(frozen=True)
class Survey:
    pore_voxels: int
    checksum: str
    phase_voxels: tuple[int, ...] = ()
    """Of each, if there are more than two."""


def survey(volume: Volume) -> Survey:
    """Stored runs are known by this checksum, so its definition must never change.

    It is the SHA-256 of the shape, of `periodic` and of each plane's SHA-256, where a plane is its rows packed to bits.
    Hashing by planes makes it the same for any chunking.
    Of more than two phases, it is that of their names and of each one's own.
    """
    if volume.stores_labels:
        each = [survey(volume.of_phases([phase])) for phase in range(len(volume.phases))]
        checksum = hashlib.sha256(json.dumps([volume.phases, [one.checksum for one in each]]).encode()).hexdigest()
        return Survey(each[pore_index(volume.phases)].pore_voxels, checksum, tuple(one.pore_voxels for one in each))
    planes = [hashlib.sha256() for _ in range(volume.shape[0])]
    pore_voxels = 0
    for region in blocks(volume.shape, chunk_shape(volume.voxels)):
        voxels = volume.read(region)
        pore_voxels += int(np.count_nonzero(voxels))
        for plane, rows in zip(planes[region[0]], np.packbits(voxels, axis=2), strict=True):
            plane.update(rows.tobytes())
    heading = json.dumps([*map(int, volume.shape), bool(volume.periodic)]).encode()
    return Survey(pore_voxels, hashlib.sha256(heading + b"".join(plane.digest() for plane in planes)).hexdigest())
