import numpy as np
import pytest
from scipy.spatial import KDTree

from kernels.packing.fibres import draw_squared_distances
from sweep.grains.fibres import FibreModel, correlation_of, fit_fibres

MAT = FibreModel(2.5, 0.2, (1.0, 3.0, 3.0))


def whole(model, shape, seed=0):
    return model.draw(shape, tuple(map(range, shape)), seed)


def correlations(voxels, lags):
    share = voxels.mean()
    pairs = [[np.mean(voxels & np.roll(voxels, lag, axis)) for lag in range(lags)] for axis in range(3)]
    return (np.array(pairs) - share**2) / (share * (1 - share))


@pytest.mark.parametrize("seed", range(3))
def test_distances_are_those_to_dense_points_along_the_rods(seed):
    rng = np.random.default_rng(seed)
    centres, directions = rng.uniform(-4, 8, (12, 3)), rng.normal(size=(12, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    squares, first, steps = np.full((11, 12, 13), 2.25, np.float32), (-3, 0, 2), (0.7, 0.5, 0.4)
    draw_squared_distances(squares, first, steps, centres, directions, 2.0, 1.5)
    along = (centres + np.linspace(-2, 2, 4001)[:, None, None] * directions).reshape(-1, 3)
    points = (np.moveaxis(np.indices(squares.shape), 0, -1) + first) * steps
    assert squares.min() < 1
    np.testing.assert_allclose(squares, np.minimum(KDTree(along).query(points)[0] ** 2, 2.25), atol=1e-5)


@pytest.mark.parametrize("shape", [(40, 50, 30), (1, 90, 70), (60, 60, 900)])
def test_any_part_equals_the_periodic_whole(shape):
    voxels = whole(MAT, shape)
    region = (range(-5, 9) if shape[0] > 1 else range(1), range(35, 110), range(-40, 3))
    wrapped = voxels[np.ix_(*(np.array(indices) % side for indices, side in zip(region, shape, strict=True)))]
    np.testing.assert_array_equal(MAT.draw(shape, region, 0), wrapped)
    assert voxels.mean() == pytest.approx(0.2, abs=0.015)


def test_a_mat_has_the_closed_forms_correlation_and_gives_its_model_back():
    found = correlations(whole(MAT, (160, 160, 160)), 12)
    np.testing.assert_allclose(found, correlation_of(MAT, np.arange(12.0)), atol=0.04)
    fitted = fit_fibres(found, 0.2, 4.0)
    assert fitted.radius == pytest.approx(2.5, rel=0.05) and fitted.leanings == pytest.approx(MAT.leanings, rel=0.3)


def test_pixels_without_any_correlation_give_no_thinner_fibres_than_voxels_can_hold():
    assert fit_fibres(np.array([[1.0, -0.3, 0.0]]), 0.25, 0.5).radius == 1


def test_parallel_fibres_have_the_correlation_of_discs():
    along, across, _ = correlation_of(FibreModel(3.0, 0.3, (1.0, 0.0, 0.0)), np.array([3.0, 6.0]))
    lens = 2 / 3 - np.sqrt(3) / (2 * np.pi)  # Of two discs a radius apart, over a disc.
    assert along == pytest.approx([1, 1]) and across == pytest.approx([(0.7 ** (2 - lens) - 0.49) / 0.21, 0])
