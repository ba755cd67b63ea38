import math

import numpy as np
import pytest

import sweep
from sweep.measures.pore_sizes import exit_probabilities
from tests.annealing_tools import blobs


def box(*sides):
    """A pore with walls along the axes that are given a side."""
    return np.pad(np.ones([side or 4 for side in sides], bool), [(2, 1) if side else (0, 0) for side in sides])


def within_errors(measured, name, expected):
    error = measured[f"{name}_error"]
    return abs(measured[name] - expected) < 4 * error and error < 0.01 * expected


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(
    ("sides", "mean", "survival"),
    [
        ((5, 0, 0), 5 / 4, 25 / 12),
        ((0, 0, 70), 70 / 4, 70**2 / 12),
        ((0, 6, 6), 1, 0.035144 * 36),
        ((7, 7, 7), 7 / 8, 0.020168 * 49),
        ((1, 1, 1), 1 / 8, 0.020168),
    ],
)
def test_slab_duct_and_cube(sides, mean, survival, periodic):
    voxels = np.roll(box(*sides), (3, 4, 5), (0, 1, 2)) if periodic else box(*sides)
    measured = sweep.measure(voxels, only="mean_pore_size,survival_time", periodic=periodic)
    assert within_errors(measured, "mean_pore_size", mean)
    assert within_errors(measured, "survival_time", survival)


@pytest.mark.parametrize("axis", range(3))
def test_outer_faces_reflect(axis):
    half_slab = np.ones((5, 5, 5), bool)
    np.moveaxis(half_slab, axis, 0)[-1] = False
    measured = sweep.measure(half_slab, only="mean_pore_size,survival_time")
    assert within_errors(measured, "mean_pore_size", 8 / 4)
    assert within_errors(measured, "survival_time", 64 / 12)


def test_the_pore_size_density_of_a_cube():
    measured = sweep.measure(box(12, 12, 12), only="pore_size", voxel_size=2)
    inner = np.clip(1 - 2 * measured.distance / 24, 0, 1)
    assert np.allclose(measured.pore_size_tail, inner**3, atol=0.005)
    assert np.allclose(measured.pore_size, 6 / 24 * inner**2, atol=0.012)
    assert np.trapezoid(measured.pore_size, measured.distance) == pytest.approx(1)


def test_distances_reach_edges_and_corners():
    voxels = np.ones((9, 9, 9), bool)
    voxels[4, 4, 4] = False
    points = np.random.default_rng(0).random((400_000, 3)) * 9
    distances = np.linalg.norm(np.maximum(abs(points - 4.5) - 0.5, 0), axis=1)
    measured = sweep.measure(voxels, only="mean_pore_size")
    assert measured.mean_pore_size == pytest.approx(distances[distances > 0].mean(), rel=0.004)


def test_a_walker_leaves_through_each_face_one_time_in_six():
    chances = exit_probabilities()
    assert chances.sum() == pytest.approx(1 / 6, abs=1e-9)
    # Harmonic functions keep their mean: x⁴ + y⁴ + z⁴ − 3 (x²y² + y²z² + z²x²) is 0 at the centre.
    y, z = np.meshgrid(*[(np.arange(len(chances)) + 0.5) / len(chances) * 2 - 1] * 2)
    assert 6 * np.sum(chances * (1 + y**4 + z**4 - 3 * (y**2 + z**2 + y**2 * z**2))) == pytest.approx(0, abs=2e-3)


def test_the_surface_of_a_ball():
    ball = np.sum((np.indices((64, 64, 64)) - 31.3) ** 2, axis=0) < 25**2
    measured = sweep.measure(ball, only="specific_surface,two_point", periodic=True)
    assert measured.specific_surface * ball.size == pytest.approx(4 * math.pi * 25**2, rel=0.005)
    assert measured.specific_surface_from_slope * ball.size == pytest.approx(4 * math.pi * 25**2, rel=0.01)


def test_a_slice_gives_the_surface_by_stereology():
    disc = np.sum((np.indices((100, 100)) - 49.3) ** 2, axis=0) < 40**2
    surface = sweep.measure(disc, only="specific_surface", periodic=True).specific_surface
    assert surface * disc.size == pytest.approx(4 / math.pi * 2 * math.pi * 40, rel=0.01)


def test_the_formation_factor_of_open_space_and_of_tubes():
    assert np.allclose(sweep.measure(np.ones((5, 6, 7), bool), only="formation_factor").formation_factor, 1)
    tubes = np.zeros((6, 7, 8), bool)
    tubes[1:3, :, 2:5] = tubes[4, :, 6] = True
    factors = sweep.measure(tubes, only="formation_factor", walls="voxels").formation_factor
    assert factors.values.tolist() == [math.inf, pytest.approx(1 / tubes.mean()), math.inf]


def test_the_formation_factor_against_a_dense_solve():
    voxels = blobs((9, 10, 11), 0.6, 3, smoothing=0.7)
    sites = np.argwhere(voxels)
    linked = np.abs(sites[:, None] - sites).sum(axis=2) == 1
    for axis, factor in enumerate(sweep.measure(voxels, only="formation_factor", walls="voxels").formation_factor):
        inlet, outlet = 2.0 * (sites[:, axis] == 0), 2.0 * (sites[:, axis] == voxels.shape[axis] - 1)
        potential = np.linalg.lstsq(np.diag(linked.sum(axis=1) + inlet + outlet) - linked, inlet)[0]
        assert factor == pytest.approx(voxels.size / voxels.shape[axis] ** 2 / (outlet @ potential), rel=1e-6)
