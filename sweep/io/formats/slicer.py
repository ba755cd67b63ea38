"""3D Slicer's .seg.nrrd, which may hold only the box around its segments, and state the whole scan's extent."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep.io.formats.axes import check_shape_is_given
from sweep.io.formats.scan import Request, Scan
from sweep.volumes.wording import dimensions

_REFERENCE = re.compile(r"Reference image geometry\|([^|&]+)")
"""The 4 × 4 matrix from indices to space, and the first and last index along x, y and z."""
_OFFSET = "Segmentation_ReferenceImageExtentOffset"
_TO_SLICERS_SPACE = {"left-posterior-superior": (-1, -1, 1), "lps": (-1, -1, 1)}


@dataclass(frozen=True)
class Padded:
    """Zeros around a stored array."""

    stored: Any
    shape: tuple[int, ...]
    corner: tuple[int, ...]

    @property
    def dtype(self) -> np.dtype:
        return self.stored.dtype.newbyteorder("=")

    def __getitem__(self, region: Any) -> np.ndarray:
        wanted = [np.arange(length)[cut] - at for length, cut, at in zip(self.shape, region, self.corner, strict=True)]
        values = np.zeros([len(indices) for indices in wanted], self.dtype)
        places, cuts = [], []
        for indices, length, cut in zip(wanted, self.stored.shape, region, strict=True):
            if not (inside := np.flatnonzero((indices >= 0) & (indices < length))).size:
                return values
            places.append(slice(inside[0], inside[-1] + 1))
            cuts.append(slice(indices[inside[0]], indices[inside[-1]] + 1, cut.step))
        values[tuple(places)] = self.stored[tuple(cuts)]
        return values


def _start_in(reference: np.ndarray, header: dict[str, Any]) -> np.ndarray | None:
    """The scan's index, x first, of the first stored voxel. None if the two have other grids."""
    directions = np.array([row for row in header.get("spacedirections", np.eye(3)) if row is not None], float)
    directions = directions[~np.isnan(directions).any(axis=1)]
    if not np.allclose(np.linalg.norm(directions, axis=1), np.linalg.norm(reference[:3, :3], axis=0), 1e-3, 0):
        return None
    if _OFFSET in header:
        return np.array(header[_OFFSET].split(), int)
    origin = header.get("spaceorigin", np.zeros(3)) * _TO_SLICERS_SPACE.get(header.get("space", "").lower(), 1)
    return np.rint(np.linalg.solve(reference, [*origin, 1])[:3]).astype(int)


def uncropped(scan: Scan, header: dict[str, Any], request: Request) -> Scan:
    """With the unsegmented voxels, 0, that were left out. Giving the stored shape keeps them out."""
    stated = _REFERENCE.search(header.get("Segmentation_ConversionParameters", ""))
    # Slicer puts its axis of layers first in the header, and so last here.
    stored, layers = scan.values.shape[:3], scan.values.shape[3:]
    if request.shape == stored or not (stated or any(map(int, header.get(_OFFSET, "").split()))):
        return scan
    numbers = np.array(stated[1].strip("; ").split(";") if stated else [], float)
    start = _start_in(numbers[:16].reshape(4, 4), header) if len(numbers) == 22 else None
    if start is None:
        fault = "3D Slicer may have cut it to its segments, and it does not say from which voxels; save it uncropped"
        check_shape_is_given(stored, request.shape, fault, "you mean only that box")
        return scan
    first, last = numbers[16:].astype(int).reshape(3, 2).T
    first, stop = np.minimum(first, start), np.maximum(last + 1, start + stored[::-1])
    if (shape := tuple((stop - first)[::-1].tolist())) == stored:
        return scan
    values = Padded(scan.values, shape + layers, (*(start - first)[::-1].tolist(), *[0] * len(layers)))
    line = f"filled the stored box, {dimensions(stored)}, with 0 to the extent of its scan, {dimensions(shape)}"
    return replace(scan, values=values, preparation=(line,), is_padded="Segment1_ID" not in header)
