import functools

import numpy as np
import pytest
from scipy import ndimage

from sweep.volumes import filters
from sweep.volumes.view import View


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
