"""An array with several values for each pixel is a picture, never a slab."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

import sweep
from sweep import InputError
from sweep.samples.arrays import as_volume
from tests.sweep.samples.rocks import rock

PORES = rock((48, 64))
GREY = np.where(PORES, 70, 170).astype("u1")
P = gaussian_filter(PORES.astype("f4"), 0.4)


@pytest.mark.parametrize(
    ("values", "keys"),
    [
        (np.dstack([PORES] * 3), {}),
        (da.from_array(np.dstack([PORES] * 3), 20), {}),
        (np.dstack([GREY] * 3), {"threshold": "auto"}),
        (np.dstack([GREY] * 3 + [0 * GREY + 255]), {"pore": 70}),
        (np.dstack([GREY, 0 * GREY + 255]), {"threshold": 100}),
        (np.dstack([P, 1 - P]), {"channel": 0}),
        (np.dstack([P, 1 - P]), {"channel": 1, "threshold": 0.5}),
        (np.stack([1 - P, 0 * P, P]), {"channel": 2}),
        (np.dstack([~PORES, PORES]), {"channel": 1}),
        (np.dstack([0 * GREY, GREY, GREY // 2]), {"channel": 1, "pore": 70}),
        (xr.DataArray(np.stack([P, 1 - P], 1), dims=("y", "band", "x")), {"channel": 0}),
    ],
)
def test_the_picture_is_read(values, keys):
    np.testing.assert_array_equal(as_volume(values, **keys).read(), PORES[None])


def test_the_probabilities_of_a_volume():
    pores = rock((20, 24, 28))
    np.testing.assert_array_equal(as_volume(np.stack([pores, ~pores], -1) * 255, channel=0).read(), pores)


def test_a_picture_is_measured_as_one():
    assert sweep.measure(np.dstack([PORES] * 3), only="specific_surface").equals(
        sweep.measure(PORES, only="specific_surface")
    )


@pytest.mark.parametrize(
    ("values", "keys", "message"),
    [
        (np.dstack([P, 1 - P]), {"threshold": 0.5}, "probabilities of 2 classes.*`channel = 0`"),
        (np.stack([P, 1 - P]), {"threshold": "auto"}, "probabilities of 2 classes"),
        (np.dstack([PORES, ~PORES]), {}, "probabilities of 2 classes"),
        (np.dstack([GREY, GREY // 2, GREY]), {"threshold": "auto"}, "colour picture.*`channel = 0`"),
        (np.dstack([P, 1 - P]), {"channel": 2}, "channels are 0 to 1"),
        (GREY, {"channel": 0, "pore": 70}, "has no channels"),
        (np.dstack([GREY] * 3), {"channel": 0, "pore": "blue"}, "no colour"),
    ],
)
def test_channels_that_are_not_chosen(values, keys, message):
    with pytest.raises(InputError, match=message):
        as_volume(values, **keys)


def test_a_thin_volume_stays_one():
    for slab in (xr.DataArray(np.dstack([PORES] * 3), dims=("z", "y", "x")), rock((40, 40, 3)), np.stack([PORES] * 3)):
        assert as_volume(slab).shape == slab.shape


@pytest.mark.parametrize("order", "CF")
def test_the_channels_of_a_file(read, order):
    np.testing.assert_array_equal(read(np.asarray(np.dstack([PORES] * 3), order=order))[0], PORES)
    np.testing.assert_array_equal(read(np.asarray(np.dstack([P, 1 - P]), order=order), channel=0)[0], PORES)
    pores = rock((20, 24, 28))
    np.testing.assert_array_equal(read(np.asarray(np.stack([~pores, pores], -1), order=order), channel=1), pores)


@pytest.mark.parametrize("name", ["v.png", "v.tiff"])
def test_a_channel_of_a_colour_picture(read, name):
    np.testing.assert_array_equal(read(np.dstack([~GREY, GREY, ~GREY]), name, channel=1, threshold=100)[0], PORES)
