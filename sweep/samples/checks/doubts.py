"""Signs that an image holds something other than rock. Each is a sentence, to be logged as a warning."""

import math
from collections.abc import Iterator

import numpy as np

from sweep.io.colours import bytes_of, is_colour
from sweep.io.data_bars import rows_above_bar
from sweep.samples.appearance.excerpts import spread_over
from sweep.volumes.limits import SMALL_VOLUME
from sweep.volumes.view import View
from sweep.volumes.volume import AXES, Volume
from sweep.volumes.wording import setting

_GLIMPSE_EDGE = {2: 1024, 3: 128}
_PLANES_OF_LARGE = 8
_LARGEST_WITH_BAR = 8192**2
"""Pixels. A larger picture is a mosaic, which no instrument letters."""
_SMALLEST_SIDE = 16
_CORNER = 0.25
"""The legs of a corner's triangle, as a share of the sides. A circle that touches the sides leaves 0.29."""
_FEWEST_FEATURES = 16
"""With fewer, four corners often fall into grains."""
_FEWEST_WALLS = 2.5
_BUSY = 8
"""With this many changes of phase in a usual row or plane, one without any is hardly chance."""


def glimpse(volume: Volume) -> np.ndarray:
    """A thinned copy, which costs little however large the volume."""
    z, y, x = (slice(None, None, -(-length // _GLIMPSE_EDGE[3 - volume.is_2d])) for length in volume.shape)
    if volume.in_memory or math.prod(volume.shape) <= SMALL_VOLUME:
        return volume.read((z, y, x))
    planes = spread_over(volume.shape[0], _PLANES_OF_LARGE)
    return np.concatenate([volume.read((slice(plane, plane + 1), y, x)) for plane in planes])


def _phase(pore: object) -> str:
    return "pore" if pore else "solid"


def _features(image: np.ndarray, where: np.ndarray) -> float:
    """How many squares of one pore and one grain on a side the image holds, judged by a part of it."""
    return image.size * (np.mean((image[:, 1:] != image[:, :-1])[where[:, 1:]]) / 2) ** 2


def _is_rock(voxels: np.ndarray) -> bool:
    """Whether lines along every axis cross many walls. One tube, fracture or fibre has two, or none along itself."""
    for axis in (axis for axis, side in enumerate(voxels.shape) if side > 1):
        walls = np.count_nonzero(np.diff(voxels, axis=axis), axis=axis)
        if not walls.any() or (voxels.shape[axis] >= _SMALLEST_SIDE and walls[walls > 0].mean() < _FEWEST_WALLS):
            return False
    return True


def empty_corners(voxels: np.ndarray, of_any_shape: bool = False) -> Iterator[str]:
    """`of_any_shape` is for a threshold, which may have split the whole plug from the air around it."""
    for axis in range(1 if len(voxels) == 1 else 3) if of_any_shape or _is_rock(voxels) else ():
        shares = voxels.mean(axis=axis)
        if min(shares.shape) < (_SMALLEST_SIDE if axis == 0 else _PLANES_OF_LARGE):
            continue
        rows, columns = (0.5 - abs((np.arange(length) + 0.5) / length - 0.5) for length in shares.shape)
        from_corner = rows[:, None] + columns
        corners, middle = shares[from_corner < _CORNER].mean(), shares[from_corner > 0.5].mean()
        other, other_in_middle = (1 - corners, 1 - middle) if corners > 0.5 else (corners, middle)
        if len(voxels) == 1 and other_in_middle < 0.5 and _features(voxels[0], from_corner > 0.5) < _FEWEST_FEATURES:
            continue
        # A 2D image has so few grains that its corners must be quite clean to mean anything.
        if other_in_middle > 0.02 and other < other_in_middle / (100 if len(voxels) == 1 else 20):
            along = "" if len(voxels) == 1 else f" all along {AXES[axis]}"
            yield f"its corners are {_phase(corners > 0.5)}{along}. If it is a plug, the outside is counted as rock"
            return


def constant_bands(voxels: np.ndarray) -> Iterator[str]:
    flat = len(voxels) == 1
    for axis in range(flat, 3) if _is_rock(voxels) else ():
        layers = np.moveaxis(voxels, axis, 0).reshape(voxels.shape[axis], -1)
        changes = np.count_nonzero(layers[:, 1:] != layers[:, :-1], axis=1)
        if not changes.any() or (usual := np.median(changes[changes > 0])) < _BUSY * (1 if flat else 8):
            continue
        runs = np.flatnonzero(np.diff(changes == 0, prepend=False, append=False)).reshape(-1, 2)
        for start, stop in runs:
            at_edge = start == 0 or stop == len(layers)
            # A band starts at once, whereas pores peter out towards a tight patch of rock.
            abrupt = changes[max(start - 1, 0) : stop + 1].max() > usual / 2
            if abrupt and stop - start >= (max(3, len(layers) * (0.02 if at_edge else 0.05)) if flat else 1):
                kind = ("rows", "columns")[axis - 1] if flat else "planes"
                yield (
                    f"a band of constant {kind}, from {start / len(layers):.0%} to {stop / len(layers):.0%} along "
                    f"{AXES[axis]}, is all {_phase(layers[start, 0])}. If it is a margin or a data bar, "
                    f"{setting('crop')} it off"
                )
                return


def data_bars(kept: View) -> Iterator[str]:
    """In the stored values, where a bar stands out better than after a threshold."""
    depth, height, _ = kept.shape
    if height * kept.shape[2] > _LARGEST_WITH_BAR:
        return
    plane = kept.part([slice(depth // 2, depth // 2 + 1), slice(None), slice(None)]).read()[0]
    plane = bytes_of(plane).mean(axis=-1) if is_colour(plane.dtype) else plane
    below, above = rows_above_bar(plane), rows_above_bar(plane[::-1])
    if below is None and above is None:
        return
    z, y, x = kept.indices
    y = y[0 if above is None else height - above : below]
    ranges = ",".join(f"{each.start}:{each.stop}" for each in (z, y, x)[depth == 1 and z.start == 0 :])
    yield (
        f"it has a band of nearly constant rows at the {'top' if below is None else 'bottom'}. If that is a data bar "
        f"or a margin, cut it off with {setting('crop', ranges)}"
    )
