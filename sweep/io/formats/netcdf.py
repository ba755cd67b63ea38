"""NetCDF 3. NetCDF 4 is HDF5, and is read as that."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.io.formats import hdf5
from sweep.io.formats.indexing import INDEX_NAMES
from sweep.io.formats.labelled import data_array_scan, with_default_fill
from sweep.io.formats.scan import Request, Scan, choose_array
from sweep.volumes.wording import reading


def read_one(path: Path, dataset: str | None) -> tuple[Scan, dict[Any, Any]]:
    """One file's array, and the file's attributes."""
    with path.open("rb") as file:
        signature = file.read(4)
    if signature == b"CDF\5":
        raise InputError("it is in the CDF-5 variant, which is not supported; convert it with `nccopy -k nc4`")
    if not signature.startswith(b"CDF"):
        return hdf5.read_one(path, dataset)
    import xarray as xr

    with xr.open_dataset(path, engine="scipy", decode_cf=False, cache=False) as stored:
        shapes = {str(name): array.shape for name, array in stored.items() if array.dtype.kind in "biuf"}
        array = stored.set_coords([name for name in INDEX_NAMES if name in stored])[choose_array(shapes, dataset)]
        array.attrs = with_default_fill({**stored.attrs, **array.attrs}, array.dtype)
        return data_array_scan(array), stored.attrs


def read(path: Path, request: Request) -> Scan:
    scan, attributes = read_one(path, request.dataset)
    hdf5.check_whole(attributes)
    return scan


class _Blocks:
    """Arrays that follow each other along their first axis."""

    def __init__(self, parts: list[Any]) -> None:
        self.parts, self.dtype = parts, parts[0].dtype
        self.shape = (sum(part.shape[0] for part in parts), *parts[0].shape[1:])

    def __getitem__(self, region: Any) -> Any:
        planes, start, pieces = range(self.shape[0])[region[0]], 0, []
        for part in self.parts:
            if own := [z - start for z in planes if start <= z < start + part.shape[0]]:
                pieces.append(np.asarray(part[(slice(own[0], own[-1] + 1, planes.step), *region[1:])]))
            start += part.shape[0]
        return np.concatenate(pieces)


def read_blocks(files: list[Path], request: Request) -> Scan | None:
    """The volume that ANU's software spreads over a folder of files, or None if these are no such blocks."""
    blocks = []
    for path in files:
        with reading(path.name):
            scan, attributes = read_one(path, request.dataset)
        if "zdim_range" not in attributes:
            return None
        blocks.append((int(attributes["zdim_range"][0]), int(attributes["zdim_range"][1]), scan))
    blocks.sort(key=lambda block: block[0])
    first, depth, total = blocks[0][2], 0, int(np.ravel(attributes["zdim_total"])[0])
    for start, last, scan in blocks:
        if start != depth:
            break
        if scan.values.shape != (last - start + 1, *first.values.shape[1:]) or scan.values.dtype != first.values.dtype:
            raise InputError(f"the block that starts at z = {start} does not fit the others")
        depth = last + 1
    if depth != total or start >= depth:
        raise InputError(f"it has {total} planes, but the block that starts at z = {depth} is missing or doubled")
    return replace(first, values=_Blocks([scan.values for *_, scan in blocks]))
