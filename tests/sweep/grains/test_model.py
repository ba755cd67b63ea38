import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import cKDTree

from sweep.grains.textured import deposit
from sweep.grains.textured.deposit import GRAINS_PER_VOLUME, Deposit
from sweep.grains.textured.model import GrainModel, Texture
from sweep.grains.textured.noise import Noise


def whole(model, shape, seed=0):
    return model.draw(shape, tuple(map(range, shape)), seed)


@settings(max_examples=6)
@given(st.sampled_from([(20, 24, 28), (1, 40, 50), (12, 12, 200)]), st.tuples(*[st.integers(-40, 140)] * 3))
def test_any_region_equals_that_of_the_whole_periodic_volume(shape, corner):
    model = GrainModel((3.0, 2.5, 2.8), 0.25, Texture(moulds=0.05))
    region = tuple(
        range(start, start + 17) if side > 1 else range(1) for start, side in zip(corner, shape, strict=True)
    )
    expected = whole(model, shape)[np.ix_(*(np.array(part) % side for part, side in zip(region, shape, strict=True)))]
    assert (model.draw(shape, region, 0) == expected).all()


@pytest.mark.parametrize("porosity", [0.05, 0.2, 0.55])
def test_a_pack_has_about_the_porosity_asked_for_and_seeds_differ(porosity):
    first, second = (whole(GrainModel((4.0,) * 3, porosity, Texture()), (40, 40, 40), seed) for seed in (0, 1))
    assert first.mean() == pytest.approx(porosity, abs=0.005)
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.1


def test_radii_stretch_the_pack():
    voxels = whole(GrainModel((4.0, 8.0, 8.0), 0.3, Texture()), (48, 64, 64))
    along_z, along_y, along_x = (np.diff(voxels, axis=axis).mean() for axis in range(3))
    assert along_z / along_x == pytest.approx(2, rel=0.15) and along_y / along_x == pytest.approx(1, rel=0.1)


def test_tiles_leave_the_grains_where_one_piece_would(monkeypatch):
    box = (12.0, 12.0, 108.0)
    tiled = Deposit(box, 0.7, 0.97, 0).grains_near((0, 0, 0), box)
    assert len(tiled) == pytest.approx(GRAINS_PER_VOLUME * np.prod(box), rel=0.01)
    assert np.mean(tiled["radius"] ** 3) == pytest.approx(1, rel=0.02)

    monkeypatch.setattr(deposit, "_TILE_BINS", 100)
    monkeypatch.setattr(deposit, "_settled_tile", deposit._settled_tile.__wrapped__)
    undivided = Deposit(box, 0.7, 0.97, 0).grains_near((0, 0, 0), box)
    apart, _ = cKDTree(undivided["centre"]).query(tiled["centre"])
    # Not at the face where the box wraps, across which one piece pushes the grains in another order.
    assert apart[np.abs(tiled["centre"][:, [2]] - [36, 72]).min(axis=1) < 2].mean() < 0.08


def test_noise_has_unit_variance_and_wraps_smoothly():
    places = np.arange(300) * 0.1
    field = np.zeros((300, 300), np.float32)
    Noise((5.0, 30.0, 30.0), 0.4, 0, places, places).add_to(field[None], np.array([1.23]), 1.0)
    assert abs(field.mean()) < 0.1 and field.std() == pytest.approx(1, abs=0.06)
    assert np.corrcoef(field[:, 0], field[:, -1])[0, 1] > 0.9
