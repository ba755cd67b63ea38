"""Whether an image shows a plug and its surroundings, or rock that merely has a large grain or pore at a corner.

A plug has been cut: its pores and grains reach its convex hull in their usual shares, over a long way. The hull of
whole grains or pores only bridges the gaps between them.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy  # Its parts load when they are first used.
from scipy import ndimage

from sweep.errors import InputError
from sweep.samples.framing import hull
from sweep.volumes.view import View


class _Sign(NamedTuple):
    """The least of each that together show a plug."""

    corners: float
    """The legs of the empty triangles in all four corners, as a share of the sides. A circle within them has 0.29."""
    flush: float
    """The share of sample at the hull, over that within it."""
    grains: float
    """How many pairs of a pore and a grain the cut passes through."""


_SIGNS = {
    (3, True): (_Sign(0, 0.8, 4), _Sign(0, 0.9, 1.5), _Sign(0.12, 0.75, 0), _Sign(0.25, 0.3, 0)),
    (3, False): (_Sign(0, 0.8, 12), _Sign(0.12, 0.75, 6), _Sign(0.25, 0.3, 6)),
    (2, True): (_Sign(0, 0.8, 10), _Sign(0.12, 0.8, 4), _Sign(0.25, 0.5, 4)),
    (2, False): (_Sign(0, 0.8, 25), _Sign(0.12, 0.7, 15), _Sign(0.25, 0.5, 10)),
}
"""By the rank, and by whether the outside looks like the rarer phase. They were chosen on random crops of 29 real
and synthetic materials, and on plugs cut from them."""
_STRAYS = 0.25
"""A table, debris and noise may put this much sample outside, as a share of that within."""
_MOST_OF_IT = 0.6
"""Of the sample lies within the hull."""
_FLUSH_FELT = 0.75
"""A hull that is mostly air is that of a felt or a foam that was cut, or else of any body with limbs."""
_RIM, _EDGE = 5, 7
_THICKEST_SLEEVE = 0.3
"""Of the radius."""


def box_in_plug(sample: np.ndarray, pores: np.ndarray, greys: np.ndarray | None) -> hull.Box | None:
    """`sample` is True for what does not look like the outside. None unless that is a plug."""
    if not _has_empty_corner(sample):
        return None
    for points in _outlines(sample):
        try:
            faces = hull.faces_of(points)
            within = _within(faces, points, sample.shape)
            # Slivers between the hull and the image's faces are left by any rock.
            outside = ndimage.maximum_filter(ndimage.minimum_filter(~within, _RIM), _RIM)
            if _is_cut(sample, pores, within, outside) and (greys is None or _has_edge(greys, outside)):
                if depth := _sleeve(pores, outside):
                    points = _ends_of_lines(ndimage.distance_transform_edt(~outside) > depth)
                    faces = hull.faces_of(points)
                low, high = hull.largest_box(faces, points)
                return tuple(slice(first, last + 1) for first, last in zip(low.tolist(), high.tolist(), strict=True))
        except (scipy.spatial.QhullError, InputError):
            continue
    return None


def _ends(sample: np.ndarray) -> Iterator[np.ndarray]:
    """The share of sample along each line through it, for each axis that a plug may lie along."""
    return (sample.mean(axis=axis) for axis in range(3)) if sample.ndim == 3 else iter([sample])


def _in_corners(shares: np.ndarray, legs: float) -> list[float]:
    rows, columns = (np.arange(length) / length for length in shares.shape)
    corner = rows[:, None] + columns <= legs
    return [shares[::down, ::across][corner].mean() for down, across in itertools.product((1, -1), repeat=2)]


def _has_empty_corner(sample: np.ndarray) -> bool:
    least = _STRAYS * sample.mean()
    return any(min(_in_corners(shares, 0.06)) < least for shares in _ends(sample))


def _outlines(sample: np.ndarray) -> Iterator[np.ndarray]:
    """Points whose hull is that of all but specks; then, if the solid is sample, also without debris and mounts."""
    share = sample[hull.core_of(sample.shape)].mean()
    body = sample & (ndimage.uniform_filter(sample, 3, np.float32) >= np.clip(0.75 * share, 0.1, 0.5))
    if len(points := _ends_of_lines(body)) > 2 * sample.ndim:
        yield points
    if share > 0.5 and len(points := hull.rim(View.of(body))) > sample.ndim:
        yield points[:, -sample.ndim :]


def _ends_of_lines(body: np.ndarray) -> np.ndarray:
    lines = np.argwhere(body.any(axis=-1))
    along = body[tuple(lines.T)]
    ends = along.argmax(axis=1), body.shape[-1] - 1 - along[:, ::-1].argmax(axis=1)
    return np.concatenate([np.column_stack([lines, each]) for each in ends])


def _sleeve(pores: np.ndarray, outside: np.ndarray) -> int:
    """How deep the rings reach that are far more solid than the rock, as a sleeve is, or far more open, as a gap is."""
    depths = np.ceil(ndimage.distance_transform_edt(~outside)).astype(int)
    deepest = int(_THICKEST_SLEEVE * depths.max())
    usual = pores[depths > deepest].mean()
    shares = (np.bincount(depths.ravel(), pores.ravel()) / np.bincount(depths.ravel()).clip(1))[: deepest + 1]
    odd = np.flatnonzero((shares < usual / 8) | (shares > usual + (1 - usual) / 3))
    return int(odd[-1]) + 1 if odd.size and odd[-1] > _RIM // 2 else 0


def _within(faces: np.ndarray, points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The hull as voxels, from where each line along the last axis enters and leaves it."""
    axes = np.eye(len(shape))
    faces = np.vstack([faces, np.c_[axes, -points.max(axis=0)], np.c_[-axes, points.min(axis=0)]])
    lines = np.indices(shape[:-1]).reshape(len(shape) - 1, -1).T
    slopes = np.where(abs(faces[:, -2]) < 1e-9, 1e-9, faces[:, -2])
    crossings = (1e-6 - lines @ faces[:, :-2].T - faces[:, -1]) / slopes
    first, last = crossings[:, slopes < 0].max(axis=1), crossings[:, slopes > 0].min(axis=1)
    along = np.arange(shape[-1])
    return ((first[:, None] <= along) & (along <= last[:, None])).reshape(shape)


def _has_edge(greys: np.ndarray, outside: np.ndarray) -> bool:
    """At a plug's rim the grey changes at once. In corners that are merely lit less, or more, it changes slowly."""
    near_outside, near_inside = (ndimage.maximum_filter(each, _EDGE) for each in (outside, ~outside))
    if not np.isfinite(greys[outside]).all():
        return True
    without = greys[outside & near_inside].mean()
    step, whole = (np.nanmean(greys[within]) - without for within in (~outside & near_outside, ~near_outside))
    return bool(abs(step) > abs(whole) / 2)


def _is_cut(sample: np.ndarray, pores: np.ndarray, within: np.ndarray, outside: np.ndarray) -> bool:
    rim = within & ndimage.maximum_filter(outside, _RIM)
    if not rim.any() or sample[~within].mean() > _STRAYS * (share := sample[within].mean()):
        return False
    if sample[within].sum() < _MOST_OF_IT * sample.sum():
        return False
    walls = [
        np.diff(pores, axis=axis)[np.delete(within, 0, axis) & np.delete(within, -1, axis)].sum() / within.sum() / 2
        for axis in range(sample.ndim)
    ]
    grains = rim.sum() / (_RIM // 2) * np.prod(walls) ** (1 - 1 / sample.ndim)
    flush, ends = sample[rim].mean() / share, list(_ends(within))
    if share < 0.5 and pores[outside].mean() > 0.5 and flush < _FLUSH_FELT:
        return False
    return any(
        flush >= sign.flush
        and grains >= sign.grains
        and (not sign.corners or any(max(_in_corners(each, sign.corners)) < 0.05 for each in ends))
        for sign in _SIGNS[sample.ndim, bool(share > 0.5)]
    )
