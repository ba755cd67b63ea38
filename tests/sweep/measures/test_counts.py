"""The exact counts against brute force, SciPy and scikit-image, whole and in tiles."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.measure import euler_number

import sweep
from sweep.measures import counts
from sweep.measures.counts import tally
from sweep.volumes.volume import Volume
from tests import recount
from tests.annealing_tools import blobs


@st.composite
def volumes(draw, flat=True):
    depth = draw(st.integers(1 if flat else 2, 9))
    shape = depth, draw(st.integers(2, 9)), draw(st.sampled_from([2, 5, 9, 63, 64, 65, 130]))
    porosity = draw(st.sampled_from([0.1, 0.35, 0.6, 0.97]))
    return blobs(shape, porosity, draw(st.integers(0, 99)), smoothing=draw(st.sampled_from([0, 2])))


def pairs_inside(voxels, step, lag, join=np.logical_and):
    moves = np.multiply(step, lag)
    if any(abs(move) >= side or (side == 1 and d) for move, side, d in zip(moves, voxels.shape, step, strict=True)):
        return 0, 0
    first, second = (
        voxels[tuple(slice(max(0, m), n + min(0, m)) for m, n in zip(sign * moves, voxels.shape, strict=True))]
        for sign in (-1, 1)
    )
    return join(first, second).sum(), first.size


@given(volumes(), st.integers(0, 70))
def test_pairs(voxels, max_lag):
    for name, steps in (("two_point", recount.AXIS_STEPS), ("two_point_diagonal", recount.DIAGONALS)):
        counted = tally(name, Volume(voxels), max_lag)
        expected = np.array([[pairs_inside(voxels, step, lag) for lag in range(max_lag + 1)] for step in steps])
        assert np.array_equal(np.stack([counted.hits, counted.trials], axis=-1), expected)


@given(volumes(), st.integers(0, 70))
def test_periodic_pairs(voxels, max_lag):
    for name, steps in (("two_point", recount.AXIS_STEPS), ("two_point_diagonal", recount.DIAGONALS)):
        counted = tally(name, Volume(voxels, periodic=True), max_lag)
        present = counted.trials[:, 0] > 0
        fits = counted.trials[present] == voxels.size
        assert fits[:, :2].all()
        assert np.array_equal(counted.hits[present], fits * recount.pair_counts(voxels, steps, max_lag))


@given(volumes(), st.integers(0, 70), st.booleans())
def test_the_lineal_path_wraps_only_in_a_periodic_volume(voxels, max_lag, periodic):
    for name, phase in (("lineal_path", voxels), ("solid_lineal_path", ~voxels)):
        counted = tally(name, Volume(phase if name == "lineal_path" else voxels, periodic=periodic), max_lag)
        for axis, lag in itertools.product(range(3), range(max_lag + 1)):
            windows, side = np.zeros(0), voxels.shape[axis]
            if 1 < side > lag:
                lines = phase.take(np.arange(side + lag * periodic), axis, mode="wrap")
                windows = np.lib.stride_tricks.sliding_window_view(lines, lag + 1, axis).all(-1)
            assert (counted.hits[axis, lag], counted.trials[axis, lag]) == (windows.sum(), windows.size)


@given(volumes(), st.booleans())
def test_lattice_pore_size(voxels, periodic):
    voxels.flat[0] = False
    squares = recount.squared_distances(voxels) if periodic else np.rint(ndimage.distance_transform_edt(voxels) ** 2)
    hits = tally("pore_size", Volume(voxels, periodic=periodic), 0).hits
    assert np.array_equal(hits, np.bincount(squares[voxels].astype(int), minlength=1))


@given(volumes(flat=False))
def test_euler_density(voxels):
    in_solid = sweep.measure(np.pad(voxels, 1), only="euler_density", crop="none").euler_density
    assert in_solid * np.prod(np.add(voxels.shape, 1)) == pytest.approx(euler_number(voxels, connectivity=1))
    periodic = sweep.measure(voxels, only="euler_density", periodic=True).euler_density
    assert periodic * voxels.size == pytest.approx(recount.euler_characteristic(voxels))
    # The cubes inside one period and a layer are those of the periodic volume, and its faces add nothing.
    unwrapped = sweep.measure(np.pad(voxels, (0, 1), "wrap"), only="euler_density", crop="none").euler_density
    assert unwrapped.item() == pytest.approx(periodic.item())


@given(volumes(flat=False))
def test_the_euler_density_of_sections(voxels):
    def density(pores, **keys):
        return sweep.measure(pores, only="section_euler_density", crop="none", **keys).section_euler_density.item()

    image = voxels[0]
    assert density(np.pad(image, 1)) * np.prod(np.add(image.shape, 1)) == pytest.approx(euler_number(image, 1))
    assert density(image, periodic=True) * image.size == pytest.approx(recount.euler_characteristic(image[None]))
    slices = [[recount.euler_characteristic(one[None]) for one in np.moveaxis(voxels, axis, 0)] for axis in range(3)]
    assert density(voxels, periodic=True) * 3 * voxels.size == pytest.approx(sum(map(sum, slices)))


@given(volumes(flat=False))
def test_clusters(voxels):
    labels, _ = ndimage.label(voxels)
    spanning = set.intersection(*(set(labels.take(end, axis).flat) for axis in range(3) for end in (0, -1))) - {0}
    measured = sweep.measure(voxels, only=["percolating_fraction", "two_point_cluster"], max_lag=1)
    assert measured.percolating_fraction == np.isin(labels, list(spanning)).sum() / voxels.sum()
    max_lag = max(voxels.shape) - 1
    same = [
        np.sum([pairs_inside(labels, step, lag, lambda a, b: (a == b) & (a > 0)) for step in recount.AXIS_STEPS], 0)
        for lag in range(max_lag + 1)
    ]
    cluster = sweep.measure(voxels, only="two_point_cluster", max_lag=max_lag).two_point_cluster
    assert np.allclose(cluster, np.divide(*np.transpose(same)), rtol=1e-12, atol=0)


EXACT = "porosity,two_point,two_point_diagonal,lineal_path,specific_surface,euler_density,percolating_fraction"


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("edge", "porosity"), [(7, 0.3), (16, 0.36), (11, 0.999), (13, 1.0)])
def test_tiles_change_nothing(monkeypatch, edge, porosity, periodic):
    voxels = blobs((23, 45, 30), porosity, edge, smoothing=1 if porosity < 0.5 else 6)
    options = {"only": EXACT + ",lattice_pore_size", "periodic": periodic, "max_lag": 12}
    whole = sweep.measure(voxels, **options)
    monkeypatch.setattr(counts, "_LARGEST_WHOLE", 0)
    monkeypatch.setattr(counts, "tile_edge", lambda *_: edge)
    assert sweep.measure(voxels, **options).identical(whole)
    assert whole.percolating_fraction > 0
