import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from sweep.volumes import filters
from sweep.volumes.view import View

VALUES = np.random.default_rng(0).integers(0, 200, (12, 6, 8)).astype("u1")
regions = st.tuples(*[st.builds(slice, st.integers(0, 5), st.integers(6, 13), st.integers(1, 3))] * 3)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(filters, "BLOCK_VOXELS", 400)


@given(regions, st.sampled_from([3, 5]), st.booleans())
def test_any_part_of_a_median_is_that_of_scipy(region, size, split):
    values = VALUES < 90 if split else VALUES
    found = filters.median_filtered(View.of(values), size).part(region).read()
    np.testing.assert_array_equal(found, ndimage.median_filter(values, size)[region])


def test_the_median_of_an_image_is_over_squares():
    found = filters.median_filtered(View.of(VALUES[0]), 3).read()
    np.testing.assert_array_equal(found[0], ndimage.median_filter(VALUES[0], 3))


@given(regions)
def test_finer_voxels_are_interpolated_as_scipy_does(region):
    expected = ndimage.zoom(VALUES.astype(float), (2.5, 1, 3), order=1, mode="nearest", grid_mode=True)
    found = filters.resampled(View.of(VALUES), (0.4, 1, 1 / 3)).part(region).read()
    np.testing.assert_allclose(found, expected[region], atol=1e-3)


def test_coarser_voxels_are_means():
    found = filters.resampled(View.of(VALUES), (3, 2, 4)).read()
    np.testing.assert_allclose(found, VALUES.reshape(4, 3, 3, 2, 2, 4).mean(axis=(1, 3, 5)), rtol=1e-5)


@pytest.mark.parametrize("costly", [False, True])
@pytest.mark.parametrize("in_plane", [False, True])
def test_any_slice_is_that_of_the_filter_on_the_whole(monkeypatch, in_plane, costly):
    monkeypatch.setattr(filters, "_PLANE_TILE", 7)
    monkeypatch.setattr(filters, "_CUBE_TILE", 6)
    random = np.random.default_rng(0)
    values = random.integers(0, 1000, (13, 20, 17))
    function = functools.partial(ndimage.maximum_filter, size=(1 if in_plane else 5, 5, 5))
    view, whole = (
        filters.windowed(View.of(values), function, 2, int, in_plane=in_plane, costly=costly),
        function(values),
    )
    for _ in range(20):
        region = tuple(slice(random.integers(6), random.integers(6, 21), random.integers(1, 9)) for _ in range(3))
        np.testing.assert_array_equal(view.part(region).read(), whole[region])
