"""The energy terms of a periodic volume, counted afresh with NumPy and SciPy alone."""

import functools
import itertools

import numpy as np
from scipy import ndimage

DIAGONALS = [(0, 1, 1), (0, 1, -1), (1, 0, 1), (1, 0, -1), (1, 1, 0), (1, -1, 0)]
AXIS_STEPS = [(1, 0, 0), (0, 1, 0), (0, 0, 1)]


def _present(steps, shape):
    return [step for step in steps if all(side > 1 for side, moved in zip(shape, step, strict=True) if moved)]


@functools.cache
def _places(side, shift):
    return (np.arange(side) - shift) % side


def _rolled(voxels, shift, axis):
    """As `np.roll`, which is slow on the tiny volumes that a plain chain counts at each step."""
    return voxels.take(_places(voxels.shape[axis], shift), axis)


def pair_counts(voxels, steps, max_lag):
    """[direction, lag]"""

    def pairs(step, lag):
        moved = voxels
        for axis, along in enumerate(step):
            moved = _rolled(moved, along * lag, axis) if along else moved
        return np.count_nonzero(voxels & moved)

    return np.array([[pairs(step, lag) for lag in range(max_lag + 1)] for step in _present(steps, voxels.shape)])


def window_counts(voxels, max_lag):
    """[axis, lag]"""
    hits = []
    for axis in np.flatnonzero(np.array(voxels.shape) > 1):
        shifted = (_rolled(voxels, -lag, axis) for lag in range(max_lag + 1))
        hits.append([np.count_nonzero(each) for each in itertools.accumulate(shifted, np.logical_and)])
    return np.array(hits)


def _lines(voxels):
    """For each axis with more than one voxel, [line, position]."""
    return [np.moveaxis(voxels, axis, 2).reshape(-1, side) for axis, side in enumerate(voxels.shape) if side > 1]


def _clusters(voxels, wrap):
    """If they wrap, the highest label spreads until nothing changes."""
    labels, before = ndimage.label(voxels)[0], None
    while wrap and not np.array_equal(labels, before):
        before = labels
        labels = voxels * ndimage.grey_dilation(labels, footprint=ndimage.generate_binary_structure(3, 1), mode="wrap")
    return labels


def _cluster_counts(voxels, max_lag, per_axis, wrap=False):
    """[kind, axis or all, lag]: the pairs in one cluster, and all pairs."""
    counts = []
    for lines in _lines(_clusters(voxels, wrap)):
        spans, by_lag = np.isin(lines, lines[:, 0]) & np.isin(lines, lines[:, -1]), []
        for lag in range(max_lag + 1):
            shared = (lines > 0) & (lines == np.roll(lines, -lag, axis=1))
            inside = np.broadcast_to(np.arange(lines.shape[1]) + lag < lines.shape[1], lines.shape)
            kinds = shared & inside, shared & inside & spans, shared & ~inside, inside, ~inside
            by_lag.append([kind.sum() for kind in kinds])
        counts.append(by_lag)
    return np.moveaxis(counts if per_axis else np.sum(counts, axis=0, keepdims=True), 2, 0)


def _cluster_energy(sample, max_lag, per_axis, flips):
    """The pairs that wrap aim at the sample's spanning clusters, and so does the limit at long lags.

    If those hold under half of its pores, the volume's clusters wrap, and all pairs have one aim.
    """
    of_all, of_spanning, _, tried, _ = _cluster_counts(sample, max_lag, per_axis)
    connected = _cluster_counts(sample, 0, per_axis=True)[1].min() / sample.size
    wrap = connected < sample.mean() / 2
    of_spanning = of_all if wrap else of_spanning

    def energy(voxels):
        inside, _, wrapping, all_inside, all_wrapping = _cluster_counts(voxels, max_lag, per_axis, wrap)
        errors = (inside / all_inside - of_all / tried) ** 2
        errors += all_wrapping / all_inside * (wrapping / np.maximum(all_wrapping, 1) - of_spanning / tried) ** 2
        anywhere = np.sum(np.bincount(_clusters(voxels, wrap).ravel())[1:] ** 2) / voxels.size**2
        limit = max_lag * (anywhere - connected**2) ** 2 if connected else 0
        return errors[:, int(flips) :].sum() / len(errors) + limit

    return energy


def _chord_lengths(lines, periodic):
    lengths = []
    for line in lines[~lines.all(axis=1)]:
        walls = np.flatnonzero(~line)
        lengths.extend(np.diff([*walls, walls[0] + len(line)] if periodic else walls) - 1)
    return np.array([length for length in lengths if length], int)


def _chord_energy(sample, max_lag, per_axis):
    """The sample's chords end at its faces, and each counts by how rarely it fits. The volume's wrap."""
    wanted, axes = [], range(len(_lines(sample)))
    for group in [[axis] for axis in axes] if per_axis else [axes]:
        shown = [_lines(sample)[axis] for axis in group]
        lengths = np.concatenate([_chord_lengths(lines, periodic=False) for lines in shown])
        rarity = 1 / sum(len(lines) * np.maximum(lines.shape[1] - 1 - lengths, 0) for lines in shown)
        if len(lengths):
            wanted.append((group, np.bincount(lengths.clip(max=max_lag), rarity, max_lag + 1)))

    def error(voxels, group, per_voxel):
        lengths = np.concatenate([_chord_lengths(_lines(voxels)[axis], periodic=True) for axis in group])
        expected = per_voxel.sum() * len(group) * voxels.size
        shares = np.bincount(lengths.clip(max=max_lag), minlength=max_lag + 1) / expected
        return np.sum((shares - per_voxel / per_voxel.sum()) ** 2)

    return lambda voxels: np.mean([error(voxels, *each) for each in wanted])


def squared_distances(voxels):
    margins = [(side // 2 + 1,) * 2 if side > 1 else (0, 0) for side in voxels.shape]
    distances = ndimage.distance_transform_edt(np.pad(voxels, margins, mode="wrap"))
    inside = tuple(slice(margin, margin + side) for (margin, _), side in zip(margins, voxels.shape, strict=True))
    return np.rint(distances[inside] ** 2).astype(int)


def pattern_counts(voxels):
    corners = itertools.product((0, -1), repeat=3)
    codes = sum(np.roll(voxels, corner, (0, 1, 2)).astype(int) << bit for bit, corner in enumerate(corners))
    return np.bincount(codes.ravel(), minlength=256)


def euler_characteristic(voxels):
    """Voxels − pairs + squares − cubes."""
    axes = np.flatnonzero(np.array(voxels.shape) > 1)
    characteristic = 0
    for order in range(len(axes) + 1):
        for spanned in itertools.combinations(axes, order):
            cells = voxels
            for axis in spanned:
                cells = cells & np.roll(cells, 1, axis)
            characteristic += (-1) ** order * cells.sum()
    return characteristic


def _smallest_image(pattern):
    block = np.array([pattern >> bit & 1 for bit in range(8)]).reshape(2, 2, 2)
    mirrors = itertools.product((slice(None), slice(None, None, -1)), repeat=3)
    return min(
        tuple(block[mirror].transpose(order).ravel())
        for mirror in mirrors
        for order in itertools.permutations(range(3))
    )


_SHAPE_OF_PATTERN = np.unique([_smallest_image(pattern) for pattern in range(256)], axis=0, return_inverse=True)[1]


def plane_pattern_counts(voxels, spacing, periodic=True):
    """[the axis that the planes lie across, pattern]"""
    counts = np.zeros((3, 512), int)
    for across in range(3):
        planes = np.moveaxis(voxels, across, 0).astype(int)
        if planes.shape[1] > 1:
            shifts = list(enumerate((0, -spacing, -2 * spacing)))
            rows = sum(_rolled(planes, shift, 2) << bit for bit, shift in shifts)
            codes = sum(_rolled(rows, shift, 1) << 3 * row for row, shift in shifts)
            inside = codes if periodic else codes[:, : -2 * spacing, : -2 * spacing]
            counts[across] = np.bincount(inside.ravel(), minlength=512)
    return counts


def _smallest_plane_image(pattern, oriented):
    window = np.array([pattern >> bit & 1 for bit in range(9)]).reshape(3, 3)
    images = [window, window[::-1, ::-1]]
    if not oriented:
        images += [image[::-1] for image in images]
        images += [image.T for image in images]
    return min(int("".join(map(str, image.ravel())), 2) for image in images)


_PLANE_SHAPES = np.array([[_smallest_plane_image(each, oriented) for each in range(512)] for oriented in (False, True)])


def _plane_frequencies(voxels, spacings, per_axis):
    tables = []
    for spacing in spacings:
        counts = [row for row in plane_pattern_counts(voxels, spacing) if row.any()]
        tables += counts if per_axis else [sum(counts)]
    return np.array([np.bincount(_PLANE_SHAPES[int(bool(per_axis))], table) / table.sum() for table in tables])


def _function(name, voxels, max_lag, per_axis, flips):
    if name in ("two_point", "two_point_diagonal"):
        rows = pair_counts(voxels, AXIS_STEPS if name == "two_point" else DIAGONALS, max_lag) / voxels.size
        rows = rows[:, 1:] if flips else rows
        return rows / np.sqrt(len(rows)) if per_axis else rows.mean(axis=0)
    if name in ("lineal_path", "solid_lineal_path"):
        rows = window_counts(voxels if name == "lineal_path" else ~voxels, max_lag) / voxels.size
        return rows / np.sqrt(len(rows)) if per_axis else rows.mean(axis=0)
    if name == "pore_size":
        return np.bincount(squared_distances(voxels)[voxels], minlength=20_000) / voxels.sum()
    if name == "euler":
        return euler_characteristic(voxels) / voxels.size
    frequencies = pattern_counts(voxels) / voxels.size
    return frequencies if per_axis else np.bincount(_SHAPE_OF_PATTERN, frequencies)


def _energy_function(name, shape, sample, max_lag, per_axis=False, spacings=(1, 2, 4), flips=False):
    """Under `flips` lag 0 of the pairs is left to the porosity's penalty."""
    if name == "two_point_cluster":
        return _cluster_energy(sample, max_lag, per_axis, flips)
    if name == "chord_length":
        return _chord_energy(sample, max_lag, per_axis)
    if name == "plane_patterns":
        spacings = [spacing for spacing in spacings if 2 * spacing < min(side for side in shape if side > 1)]
        wanted = _plane_frequencies(sample, spacings, per_axis)
        scale = (wanted + 1e-5) * 9 * len(wanted)
        return lambda voxels: np.sum((_plane_frequencies(voxels, spacings, per_axis) - wanted) ** 2 / scale)
    wanted = _function(name, sample, max_lag, per_axis, flips)
    return lambda voxels: np.sum((_function(name, voxels, max_lag, per_axis, flips) - wanted) ** 2)


def term_energy(name, voxels, sample, max_lag, *how, **options):
    return _energy_function(name, voxels.shape, sample, max_lag, *how, **options)(voxels)


def energy_against(sample, weights, max_lag, **options):
    """The whole energy as a function of a volume of the sample's shape. The sample is counted once."""
    terms = {name: _energy_function(name, sample.shape, sample, max_lag, **options) for name in weights}
    return lambda voxels: sum(weight * terms[name](voxels) for name, weight in weights.items())
