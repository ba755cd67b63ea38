"""The stored volume of a run."""

from sweep.results.packing import unpack_voxels
from sweep.results.store import VOLUME, Store
from sweep.volumes.volume import Volume


def run_volume(store: Store, owner: str) -> Volume:
    """Raises FileNotFoundError if it is missing or damaged."""
    record = store.get(owner, VOLUME)
    if record is None:
        raise FileNotFoundError(f"{store.path(owner, VOLUME)} is missing or damaged")
    return Volume(unpack_voxels(record["voxels"]), periodic=True)
