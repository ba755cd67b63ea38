import math

import numpy as np
import pytest
from scipy import ndimage

import sweep
from kernels.transport.level_set import add_blurred
from sweep.cli.main import main
from sweep.transport.solvers import formation_factor, permeability_tensor, transport
from sweep.transport.walls import level_set
from tests import shapes
from tests.annealing_tools import blobs


def both(pores, walls="smooth", axis=0):
    flow = transport(pores, axis, sides="free-slip", walls=walls).permeability
    return np.array([1 / formation_factor(pores, axis, walls=walls), flow])


@pytest.mark.parametrize("shape", [(1, 7, 9), (6, 1, 2), (9, 8, 7)])
def test_the_blur_is_that_of_scipy(shape):
    values, wraps = np.random.default_rng(0).random(shape, "f4"), (True, False, True)
    wanted, found = values, np.ones(shape, "f4")
    for axis, wrap in enumerate(wraps):
        wanted = ndimage.convolve1d(wanted, np.array([1, 4, 6, 4, 1]) / 16, axis, mode="wrap" if wrap else "nearest")
    add_blurred(found, 2.0, values, wraps)
    np.testing.assert_allclose(found, 1 + 2 * wanted, 1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_every_voxel_keeps_its_side_of_the_wall(seed):
    random = np.random.default_rng(seed)
    pores = random.random((9, 8, 7)) < random.uniform(0.1, 0.9)
    for greys in (None, random.normal(size=pores.shape).astype("f4")):
        np.testing.assert_array_equal(level_set(pores, greys=greys) > 0, pores)


@pytest.mark.parametrize(("radius", "tolerance"), [(3, 0.1), (6, 0.04), (12, 0.015)])
def test_round_tubes(radius, tolerance):
    """A small tube's voxels vary with its place, so this is the mean over some."""
    tubes = [shapes.tube(radius, offset) > 0 for offset in np.random.default_rng(0).random((8, 2))]
    found = np.mean([both(pores) * pores[0].size for pores in tubes], axis=0)
    assert found == pytest.approx([math.pi * radius**2, math.pi * radius**4 / 8], rel=tolerance)


def test_a_tube_from_its_greys_converges_at_second_order():
    levels = {radius: shapes.tube(radius) for radius in (4, 8, 16)}
    errors = [
        both(level > 0, level)[1] * level[0].size / (math.pi * radius**4 / 8) - 1 for radius, level in levels.items()
    ]
    assert abs(errors[-1]) < 0.003 and min(np.log2(np.divide(errors[:-1], errors[1:]))) > 1.7


def test_tilted_slits_conduct_and_flow_as_flat_ones_do():
    level, width, normal = shapes.tilted_slits(40)
    wanted = 0.4 * width**2 / 12 * (np.eye(3) - np.outer(normal, normal))
    np.testing.assert_allclose(permeability_tensor(level > 0, walls="smooth"), wanted, atol=0.04 * wanted.max())
    long = np.tile(level > 0, (8, 1, 1))
    found = {walls: 1 / formation_factor(long, 0, sides="periodic", walls=walls) for walls in ("voxels", "smooth")}
    assert (
        found["smooth"] == pytest.approx(0.4 * (1 - normal[0] ** 2), rel=0.02)
        and found["voxels"] < 0.95 * found["smooth"]
    )


@pytest.mark.parametrize("solid", shapes.SPHERE_LATTICES)
def test_zick_and_homsys_spheres_at_24_voxels_a_cell(solid):
    level = shapes.sphere_cell(24, solid)
    found = permeability_tensor(level > 0, walls=level) / 24**2
    np.testing.assert_allclose(found, shapes.SPHERE_LATTICES[solid] * np.eye(3), 0.035, 1e-6)


def _two_chambers(across):
    """A wall one voxel thick, through which no pore voxels share a face."""
    z, y, _ = np.indices((24, 12, 12))
    return z + across * y != 6


@pytest.mark.parametrize("across", [0, 1])
def test_a_shut_throat_stays_shut(across):
    pores = _two_chambers(-across)
    assert not both(pores).any() and not both(pores, np.where(pores, 1, -0.01).astype("f4")).any()
    diagonal = np.eye(12, dtype=bool)[:, :, None] & np.ones(4, bool)
    assert not both(diagonal).any()


@pytest.mark.parametrize("across", [0, 1])
def test_a_thin_wall_does_not_leak_beside_a_pinhole(across):
    pores = _two_chambers(-across)
    pores[5:8, 0, 0] = True
    for walls in ("smooth", np.where(pores, 1, -0.01).astype("f4")):
        assert 1 / formation_factor(pores, 0, walls=walls) < 2.5 / formation_factor(pores, 0)


def test_a_coarse_random_field_is_near_its_limit():
    coarse, fine = (shapes.random_field(side) > 0 for side in (40, 80))
    assert shapes.mean_chord(coarse) == pytest.approx(5, abs=0.2)
    found, limit = (np.mean([both(each, axis=axis) for axis in range(3)], axis=0) for each in (coarse, fine))
    assert found == pytest.approx(limit / [1, 4], rel=0.06)


def test_greys_place_the_wall_between_voxels(tmp_path, capsys):
    """Two slits that cover the same voxels."""
    for width in (5.2, 6.8):
        greys = 100 - 60 * np.tanh(width / 2 - abs(shapes.centres(4, 20, 4)[1] - 10))
        np.save(tmp_path / "slit.npy", greys)
        for source in (greys, tmp_path / "slit.npy"):
            options = {"threshold": 100, "walls": "smooth", "flow_sides": "free-slip"}
            found = sweep.measure(source, only="permeability,formation_factor,porosity", **options).sel(axis="z")
            assert found.porosity == 0.3 and found.formation_factor == pytest.approx(20 / width, rel=0.02)
            assert found.permeability == pytest.approx(width**3 / 12 / 20, rel=0.06)
    words = ["--threshold", "100", "--walls", "smooth", "--only", "formation_factor"]
    assert main(["measure", str(tmp_path / "slit.npy"), *words]) == 0
    assert f"{float(found.formation_factor):.6g}" in capsys.readouterr().out


def test_two_greys_say_no_more_than_labels():
    pores = blobs((16, 16, 16), 0.4, 0)
    as_labels, as_greys = (
        sweep.measure(values, only="formation_factor", walls="smooth", **keys)
        for values, keys in ((pores, {}), (~pores * 255, {"threshold": 30}))
    )
    assert as_labels.equals(as_greys)


def test_the_mean_of_the_velocity_is_the_permeability():
    pores = blobs((16, 16, 16), 0.4, 0)
    solved = transport(pores, 1, 1e-6, fields=True, walls="smooth")
    np.testing.assert_allclose(16 * solved.velocity[..., 1].mean(axis=(0, 2)), solved.permeability, 3e-3)


@pytest.mark.parametrize("width", [1, 2, 3, 4, 7])
def test_the_balls_in_a_slit_are_as_wide_as_it(width):
    slit = np.pad(np.ones((12, width, 12), bool), [(0, 0), (4, 4), (0, 0)])
    measured = sweep.measure(slit, only="local_thickness,drainage", walls="smooth")
    assert measured.mean_ball_radius == measured.drainage_radius == width / 2
    assert measured.local_thickness.sel(radius=width // 2) == measured.drainage.sel(radius=width // 2) == 1


@pytest.mark.parametrize("walls", ["voxels", "smooth"])
def test_nothing_enters_sealed_bubbles(walls):
    assert np.isnan(sweep.measure(shapes.sphere_cell(16, 0.2) < 0, only="drainage", walls=walls).drainage_radius)


@pytest.mark.extended
@pytest.mark.parametrize("name", ["berea/berea.zip", "sandstones/BB_cube.npz"])
def test_keeping_every_second_voxel_of_a_real_rock(real, name):
    pores = sweep.read_volume(real(name), pore=int("npz" in name), crop="0:160").values
    assert both(pores[::2, ::2, ::2]) * [1, 4] == pytest.approx(both(pores), rel=0.12)
