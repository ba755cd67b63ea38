"""The largest box inside a plug.

The plug is the convex hull of what is surely sample. A hull bridges the pores at the rim, which may look just like the
outside, and it takes a plug along any axis, a tilted one and a round 2D image alike.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy  # Its parts load when they are first used.
from scipy import ndimage

from sweep.errors import InputError
from sweep.volumes.filters import median_filtered
from sweep.volumes.view import View
from sweep.volumes.wording import setting

Box = tuple[slice, ...]

_CELLS = 48
_DEBRIS = 0.05
_THIN = 1 / 3
"""Of the plug's own thickness."""
_STRAIGHT = 0.96
_MOST_INTRUDERS = 2**22


def _blocks(view: View) -> Iterator[tuple[list[np.ndarray], np.ndarray]]:
    """Each block's indices along the three axes, and its voxels."""
    for region in view.regions():
        indices = [np.arange(length)[cut] for length, cut in zip(view.shape, region, strict=True)]
        yield indices, view.part(region).read()


def box_inside(sample: View) -> Box:
    """The largest box in the hull of the True voxels, apart from specks, debris and mounts."""
    long = [axis for axis, length in enumerate(sample.shape) if length > 1]
    points = rim(median_filtered(sample, 3))[:, long]
    if len(points) <= len(long) or np.linalg.matrix_rank(points - points[0]) < len(long):
        raise InputError(f"no plug is found in it; give {setting('crop')} as ranges")
    low, high = largest_box(faces_of(points), points)
    box = [slice(0, 1)] * 3
    for axis, first, last in zip(long, low.tolist(), high.tolist(), strict=True):
        box[axis] = slice(first, last + 1)
    return tuple(box)


def _body(sample: View) -> tuple[np.ndarray, int]:
    """Which coarse cells belong to the plug rather than to loose debris, and their edge."""
    edge = max(1, max(sample.shape) // _CELLS)
    occupied = np.zeros([-(-length // edge) for length in sample.shape], bool)
    for indices, voxels in _blocks(sample):
        for axis, along in enumerate(indices):
            starts = np.flatnonzero(np.diff(along // edge, prepend=-1))
            voxels = np.logical_or.reduceat(voxels, starts, axis)
        occupied[np.ix_(*(np.unique(along // edge) for along in indices))] |= voxels
    pieces, _ = ndimage.label(ndimage.maximum_filter(occupied, 3))
    sizes = np.bincount(pieces.ravel(), occupied.ravel())
    body = (sizes > _DEBRIS * sizes.max())[pieces]
    return _without_mounts(body & occupied, body), edge


def _without_mounts(occupied: np.ndarray, body: np.ndarray) -> np.ndarray:
    """Less what is far thinner than the plug and lies apart or sticks far out: a table, a rod, a loose sleeve."""
    pieces, _ = ndimage.label(occupied)
    flat = tuple(axis for axis, length in enumerate(body.shape) if length == 1)
    largest = pieces == np.bincount(pieces[occupied], minlength=1).argmax()
    solid = occupied | np.expand_dims(ndimage.binary_fill_holes(largest.squeeze(flat)), flat)
    if solid.all() or not occupied.any():
        return body
    depth = ndimage.distance_transform_edt(solid)
    radius = _THIN * depth.max()
    thick = ndimage.distance_transform_edt(depth < radius) <= radius + 1
    # A foam or a felt is thin all over.
    if (thick & occupied).sum() < occupied.sum() / 2:
        return body
    thin, _ = ndimage.label(occupied & ~thick, np.ones((3, 3, 3)))
    far = np.unique(thin[ndimage.distance_transform_edt(~thick) > radius])
    return body & ~np.isin(thin, far[far > 0])


def rim(sample: View) -> np.ndarray:
    """Points, as (n, 3), whose hull is that of the plug."""
    body, edge = _body(sample)
    points = [np.empty((0, 3), int)]
    for (zs, ys, xs), voxels in _blocks(sample):
        for z, plane in zip(zs, voxels, strict=True):
            plane = plane & body[z // edge][ys // edge][:, xs // edge]
            rows = np.flatnonzero(plane.any(axis=1))
            ends = np.concatenate([xs[plane[rows].argmax(axis=1)], xs[-1 - plane[rows, ::-1].argmax(axis=1)]])
            outline = np.column_stack([np.full(len(ends), z), np.tile(ys[rows], 2), ends])
            if len(rows) > 2:
                outline = outline[scipy.spatial.ConvexHull(outline[:, 1:], qhull_options="QJ").vertices]
            points.append(outline)
    return np.concatenate(points)


def faces_of(points: np.ndarray) -> np.ndarray:
    """The hull's faces, each a normal and an offset. A straight plug is a prism, though pores nick its ends."""
    hull = scipy.spatial.ConvexHull(points)
    faces, fullest = hull.equations, _STRAIGHT
    for axis in range(3) if points.shape[1] == 3 else ():
        section = scipy.spatial.ConvexHull(np.delete(points[hull.vertices], axis, axis=1))
        if (fullness := hull.volume / (section.volume * np.ptp(points[:, axis]))) > fullest:
            faces, fullest = np.insert(section.equations, axis, 0, axis=1), fullness
    return np.unique(faces.round(9), axis=0)


def largest_box(faces: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its first and last voxel. The logarithm of its volume is concave, so the optimum is the only one."""
    rank, size = points.shape[1], np.ptp(points, axis=0).max()
    normals, offsets = faces[:, :-1], faces[:, -1]
    # For each face, the box's corner that is farthest along its normal.
    farthest = np.hstack([normals.clip(max=0), normals.clip(min=0)])
    bounds = np.tile([points.min(axis=0), points.max(axis=0)], 2)
    found = scipy.optimize.minimize(
        lambda box: -np.log((box[rank:] - box[:rank]).clip(1e-9)).sum(),
        np.concatenate([points.mean(axis=0) / size - 0.01, points.mean(axis=0) / size + 0.01]),
        method="SLSQP",
        bounds=scipy.optimize.Bounds(*bounds / size),
        constraints=scipy.optimize.LinearConstraint(farthest, ub=-offsets / size),
        tol=1e-9,
    )
    box = np.concatenate([np.ceil(found.x[:rank] * size - 1e-3), np.floor(found.x[rank:] * size + 1e-3)]).astype(int)
    # Rounding inwards may have left room for another layer, which goes to the shortest side first.
    for side in np.argsort(np.tile(box[rank:] - box[:rank], 2), kind="stable"):
        grown = box + (np.arange(2 * rank) == side) * (1 if side >= rank else -1)
        if bounds[0, side] <= grown[side] <= bounds[1, side] and (farthest @ grown + offsets < 1e-6).all():
            box = grown
    if (box[rank:] <= box[:rank]).any():
        raise InputError(f"no box fits inside its plug; give {setting('crop')} as ranges")
    return box[:rank], box[rank:]


def core_of(shape: tuple[int, ...]) -> Box:
    """The middle half of each axis."""
    return tuple(slice(length // 4, length - length // 4) for length in shape)


def without(outside: View, box: Box) -> tuple[Box, float]:
    """The box, peeled where chips and dents bring the outside into it, and the share of it that is still outside.

    Nothing is peeled if that value also occurs in the core, for then it is the sample's own.
    """
    within = outside.part(box)
    count = sum(int(voxels.sum()) for _, voxels in _blocks(within))
    if not count or any(voxels.any() for _, voxels in _blocks(within.part(core_of(within.shape)))):
        return box, count / math.prod(within.shape)
    if count > _MOST_INTRUDERS:
        raise InputError(f"its outline is far from convex; give {setting('crop')} as ranges")
    points = np.concatenate([np.argwhere(voxels) + [each[0] for each in at] for at, voxels in _blocks(within)])
    ends = np.array([[0, 0, 0], np.subtract(within.shape, 1)])
    while len(points):
        lengths = ends[1] - ends[0] + 1
        density = (points[:, None] == ends).sum(axis=0) * lengths * (lengths > 1)
        if not density.any():
            break
        side, axis = np.unravel_index(density.argmax(), density.shape)
        points = points[points[:, axis] != ends[side, axis]]
        ends[side, axis] += -1 if side else 1
    peeled = (slice(cut.start + low, cut.start + high + 1) for cut, low, high in zip(box, *ends.tolist(), strict=True))
    return tuple(peeled), len(points) / math.prod(ends[1] - ends[0] + 1)
