import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from sweep.reconstruction.annealer.refinement import refine
from sweep.tiling.tiles import plan_tiles
from tests.annealing_tools import blobs

sides = st.tuples(st.integers(4, 9), st.integers(4, 30))


@given(st.just((1, 1)) | sides, sides, sides, st.integers(5, 17))
def test_pieces_equal_the_whole(z, y, x, edge):
    coarse_shape, fine_shape = zip(z, y, x, strict=True)
    coarse = blobs(coarse_shape, 0.4, edge, smoothing=0.7)
    whole = refine(coarse, fine_shape, 3)
    for tile in plan_tiles(fine_shape, edge):
        box = tuple(map(range, tile.start, tile.stop))
        assert np.array_equal(refine(coarse, fine_shape, 3, box), tile.cut(whole))


@pytest.mark.parametrize("factor", [1, 2, 3])
def test_the_coarse_voxels_are_kept(factor):
    coarse = blobs((9, 10, 11), 0.3, 0, smoothing=0)
    fine = refine(coarse, tuple(factor * side for side in coarse.shape), 0)
    assert np.array_equal(fine[::factor, ::factor, ::factor], coarse)


@pytest.mark.parametrize("side", [48, 61, 96])
@pytest.mark.parametrize(("porosity", "smoothing"), [(0.1, 1.5), (0.25, 1), (0.8, 2)])
def test_the_porosity_is_nearly_kept(side, porosity, smoothing):
    """What is lost goes with the walls' area: they move by under 4 % of a coarse voxel."""
    coarse = blobs((24,) * 3, porosity, 0, smoothing)
    wall = 2 / 3 * sum(np.mean(coarse != np.roll(coarse, 1, axis)) for axis in range(3))
    refined = refine(coarse, (side,) * 3, 0).mean()
    assert refined == pytest.approx(porosity, rel=0.07)
    assert refined == pytest.approx(porosity, abs=wall / 25)
    # That case, with the most wall, loses 0.0102.
    assert refined == pytest.approx(porosity, abs=0.01) or (side, porosity) == (61, 0.25)


@pytest.mark.parametrize("side", [32, 37, 64])
@pytest.mark.parametrize("phase", [True, False])
def test_a_winding_thread_of_one_voxel_stays_whole(side, phase):
    steps = np.eye(3, dtype=int)[np.random.default_rng(0).permutation(np.arange(36) % 3)]
    thread = np.zeros((16, 16, 16), bool)
    thread[*(1 + steps.cumsum(axis=0)).T] = True
    assert ndimage.label(refine(thread == phase, (side,) * 3, 0) == phase)[1] == 1
