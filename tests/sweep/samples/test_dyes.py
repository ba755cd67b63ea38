import functools
import pickle

import numpy as np
import pytest
import tifffile
from PIL import Image

from benchmarks.segmentation import LAMPS, under_lamp
from sweep import InputError, read_volume
from sweep.samples import load
from sweep.samples.keys.spec import make_spec
from sweep.samples.sample import open_sample
from tests.sweep.samples.rocks import warnings_in
from tests.sweep.samples.scenes import F, H, overlap, paint, uneven

QUARTZ, RUST = (225, 220, 210), (150, 100, 50)
WARM = paint((230, 205, 140), (F < 0.3, (50, 130, 110)))


@pytest.fixture(scope="module")
def warm_pores(tmp_path_factory):
    Image.fromarray(WARM).save(path := tmp_path_factory.mktemp("warm") / "v.png")
    return functools.cache(lambda **keys: read_volume(path, pore="blue", **keys).values)


def test_a_warm_lamp(warm_pores):
    volume = warm_pores()
    assert volume.mean() == pytest.approx(0.3, rel=0.09) and overlap(volume, F < 0.3) > 0.9


@pytest.mark.parametrize("noise", [4, 10])
def test_a_cool_lamp_and_bluish_quartz(read, noise):
    picture = paint((150, 135, 115), (H < 0.3, (175, 184, 194)), (F < 0.03, (120, 160, 190)), noise=noise)
    volume = read(picture, "v.png", pore="blue")
    assert volume.mean() == pytest.approx(0.03, abs=0.008) and overlap(volume, F < 0.03) > 0.72


@pytest.mark.parametrize("tint", [(1, 1, 1), (1, 0.85, 0.6), (0.7, 0.85, 1)])
@pytest.mark.parametrize(
    ("name", "dye"),
    [
        ("blue", (60, 120, 200)),
        ("green", (70, 170, 90)),
        ("green", (60, 180, 170)),
        ("red", (200, 60, 70)),
        ("pink", (230, 140, 185)),
        ("yellow", (230, 215, 70)),
    ],
)
def test_any_dye_under_any_lamp_beside_brown_grains(read, name, dye, tint):
    picture = paint(QUARTZ, (H < 0.15, RUST), (F < 0.2, dye), light=uneven()[..., None] * tint, noise=4)
    volume = read(picture, "v.png", pore=name)
    assert volume.mean() == pytest.approx(0.2, abs=0.02) and overlap(volume, F < 0.2) > 0.85


@pytest.mark.parametrize("light", [1.0, uneven()[..., None]])
@pytest.mark.parametrize(
    ("name", "glow", "ground"),
    [("green", (50, 240, 50), (5, 50, 5)), ("green", (10, 200, 20), (8, 8, 8)), ("red", (230, 60, 30), (20, 10, 10))],
)
def test_fluorescence(read, name, glow, ground, light):
    volume = read(paint(ground, (F < 0.2, glow), light=light), "v.png", pore=name)
    assert volume.mean() == pytest.approx(0.2, abs=0.01) and overlap(volume, F < 0.2) > 0.9


@pytest.mark.parametrize(
    ("picture", "name", "why"),
    [
        (paint((25, 28, 30), (H < 0.5, (95, 125, 145))), "blue", "crossed polars"),
        (
            paint((20, 20, 22), (H < 0.6, (200, 200, 200)), (F < 0.1, (70, 110, 210)), (F > 0.9, (220, 150, 50))),
            "blue",
            "crossed polars",
        ),
        (paint(QUARTZ, (H < 0.3, RUST), noise=10), "blue", "nothing in it"),
        (paint((175, 184, 194), (H < 0.3, (150, 135, 115)), light=uneven()[..., None]), "blue", "nothing in it"),
        (WARM, "yellow", '`pore = "blue"`'),
        (paint((5, 50, 5), (F < 0.2, (50, 240, 50))), "blue", '`pore = "green"`'),
        (np.zeros((64, 64, 3), "u1"), "blue", ""),
    ],
)
def test_no_dye_gives_no_porosity(read, picture, name, why):
    with pytest.raises(InputError, match=f"no dye found.*{why}"):
        read(picture, "v.png", pore=name)


@pytest.mark.parametrize("dark", [(55, 45, 60), (15, 15, 15)])
def test_dark_grains_in_plane_light_are_not_crossed_polars(read, dark):
    volume = read(paint((225, 215, 230), (H < 0.25, dark), (F < 0.1, (70, 110, 150))), "v.png", pore="blue")
    assert volume.mean() == pytest.approx(0.1, abs=0.015) and volume.values[0][F < 0.1].mean() > 0.85


@pytest.mark.parametrize("factor", [1e-14, 1e30])
def test_colours_as_floats_of_any_size(read, warm_pores, factor):
    assert overlap(read(WARM * factor, pore="blue"), warm_pores()) > 0.999


@pytest.mark.parametrize("keys", [{}, {"dye_depth": 25}])
@pytest.mark.parametrize("shift", [2, 4, 6, 8])
def test_a_camera_of_fewer_than_16_bits(read, warm_pores, shift, keys):
    found = read(WARM.astype("u2") << shift, "v.tiff", pore="blue", **keys)
    assert overlap(found, warm_pores(**keys)) > 0.999


def test_the_wall_is_spelt_so_that_it_is_never_taken_for_a_saturation(read):
    picture = paint((225, 220, 210), (F < 0.3, (60, 120, 200)))
    shallow, deep = (read(picture, "v.png", pore="blue", dye_depth=depth) for depth in (15, 60))
    assert shallow.mean() > 0.3 > deep.mean() and "(dye_depth = 15)" in shallow.preparation
    np.testing.assert_array_equal(read(picture, "v.png", pore="blue", threshold=15, segmentation="0.3"), shallow)
    assert make_spec(path="v.png", pore="green", threshold=15).thresholds == (15,)
    for keys in ({"threshold": 15}, {"segmentation": "0.2"}, {"threshold": 15, "dye_depth": 15}):
        with pytest.raises(InputError, match="dye_depth"):
            read(picture, "v.png", pore="blue", **keys)


def test_a_round_field_of_view_and_a_transparent_rim(read, warm_pores):
    inside = np.hypot(*(np.indices(F.shape) - 127.5)) < 126
    volume = read(paint(QUARTZ, (F < 0.2, (60, 120, 200)), (~inside, 5)), "v.png", pore="blue", crop="inscribed")
    assert 165 < min(volume.shape[1:]) <= max(volume.shape[1:]) < 190
    framed = np.pad(np.dstack([WARM, np.full(F.shape, 255, "u1")]), [(3, 5), (4, 2), (0, 0)], constant_values=40)
    np.testing.assert_array_equal(read(framed, "v.png", pore="blue"), warm_pores())


@pytest.mark.extended
def test_a_slide_stays_on_disk_and_its_parts_agree(tmp_path, monkeypatch):
    picture = np.tile(paint((150, 135, 115), (F < 0.2, (120, 160, 190)), noise=12), (5, 7, 1))
    tifffile.imwrite(tmp_path / "v.tif", picture, tile=(256, 256))
    whole = read_volume(tmp_path / "v.tif", pore="blue").values
    monkeypatch.setattr(load, "SMALL_VOLUME", 100)
    sent = pickle.dumps(open_sample(make_spec(path="v.tif", pore="blue"), tmp_path).images[0])
    region = np.s_[:, 1000:1100:3, 900:1200]
    assert len(sent) < 10_000 and overlap(whole, np.tile(F < 0.2, (5, 7))) > 0.85
    np.testing.assert_array_equal(pickle.loads(sent).read(region), whole[region])


@pytest.mark.extended
def test_photographs_with_published_masks(real, read):
    errors = []
    for number in (113, 114, 442, 657):
        picture = tifffile.imread(real(f"photographs/{number}_image.tif"))
        pores = np.array(Image.open(real(f"photographs/{number}_image_labelsubgroups.tif"))) == 2
        for lit in (picture, *(under_lamp(picture, tint) for tint in LAMPS.values())):
            volume = read(lit, "v.tiff", pore="blue")
            errors.append(abs(float(volume.mean()) / pores.mean() - 1))
            assert overlap(volume, pores) > 0.72
    assert np.mean(errors) < 0.08 and max(errors) < 0.2


@pytest.mark.extended
def test_real_sections_with_little_dye_or_none(real, caplog):
    for name in ("5a", "2a"):
        assert not warnings_in(caplog)
        assert 0.02 < read_volume(real(f"photographs/{name}_paralelos.jpg"), pore="blue").mean() < 0.03
    assert "its dye is faint" in warnings_in(caplog)
    assert read_volume(real("photographs/carbonate.png"), pore="green").mean() == pytest.approx(0.11, abs=0.015)
    with pytest.raises(InputError, match="crossed polars"):
        read_volume(real("photographs/2a_cruzados.jpg"), pore="blue")
