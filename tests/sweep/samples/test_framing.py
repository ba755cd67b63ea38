"""The rock is found unasked, and what is made on purpose is left as it is."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from PIL import Image, ImageDraw
from scipy import ndimage

from sweep import InputError, read_volume
from sweep.cli.main import main
from sweep.samples.appearance import excerpts
from sweep.samples.arrays import as_volume
from tests import shapes
from tests.sweep.samples.rocks import cylinder, disc, greys, rock, warnings_in
from tests.sweep.samples.scenes import F, overlap, paint, ranks, uneven

CUBE = rock((48,) * 3, 1.5)
SECTION = ranks(3, 0) < 0.2
PLUG = CUBE | ~cylinder(48, 24)


def kept(volume):
    """The box that its record names."""
    line = next(line for line in volume.preparation if "which leaves" in line)
    return tuple(slice(*map(int, word.strip(",").split(":"))) for word in line.split() if ":" in word)


@pytest.mark.parametrize(
    ("inside", "stored", "keys"),
    [
        (cylinder(48, 24, 0), lambda inside: CUBE | ~inside, {}),
        (cylinder(48, 24, 1), lambda inside: CUBE & inside, {}),
        (cylinder(48, 22, 2), lambda inside: np.where(inside, ~CUBE, 2), {"pore": 0}),
        (cylinder(48, 29, 0), lambda inside: CUBE | ~inside, {}),
        (cylinder(48, 18, 0, tilt=0.15), lambda inside: greys(CUBE | ~inside, 400), {"threshold": "auto"}),
        (cylinder(48, 24, 1), lambda inside: greys(CUBE & inside), {"threshold": 10000}),
        (cylinder(48, 24, 2), lambda inside: np.where(inside, greys(CUBE), np.nan), {"threshold": "otsu"}),
        (cylinder(48, 24, 0), lambda inside: np.where(inside, greys(CUBE), 10100), {"threshold": "auto"}),
        (cylinder(48, 19, 0), lambda inside: greys(CUBE | ~inside) * cylinder(48, 24), {"threshold": "auto"}),
    ],
)
def test_a_plug_is_cropped_to_the_rock_inside(caplog, inside, stored, keys):
    volume = as_volume(stored(inside), **keys)
    assert inside[kept(volume)].all() and volume.read().size > 0.4 * inside.sum()
    assert overlap(volume.read(), CUBE[kept(volume)]) > 0.99 and not warnings_in(caplog)


def test_a_plug_in_a_loose_sleeve():
    pores, inside = rock((80,) * 3, 1.5), cylinder(80, 31)
    sleeve = cylinder(80, 38) & ~cylinder(80, 34)
    assert inside[kept(as_volume(np.where(inside, pores, ~sleeve)))].mean() > 0.999


@pytest.mark.parametrize(
    ("stored", "keys"),
    [
        (lambda inside: SECTION | ~inside, {}),
        (lambda inside: SECTION & inside, {}),
        (lambda inside: paint(170, (SECTION | ~inside, 70)), {"threshold": "auto"}),
        (lambda inside: paint((225, 220, 210), (SECTION, (60, 120, 200)), (~inside, 5)), {"pore": "blue"}),
    ],
)
def test_a_round_image(stored, keys):
    inside = disc(256, 125)
    volume = as_volume(stored(inside), **keys)
    assert inside[kept(volume)].mean() > 0.999 and volume.read().size > 160**2
    assert volume.read().mean() == pytest.approx(SECTION[kept(volume)].mean(), abs=0.02)


@pytest.mark.parametrize(
    ("widths", "value"),
    [
        ([(5, 5), (0, 0), (0, 0)], True),
        (1, False),
        ([(0, 0), (0, 3), (20, 9)], True),
        ([(2, 0), (0, 0), (0, 0)], False),
    ],
)
def test_open_ends_and_a_skin_are_cut_off(widths, value):
    padded = np.pad(CUBE, widths, constant_values=value)
    np.testing.assert_array_equal(as_volume(padded).read(), CUBE)
    np.testing.assert_array_equal(as_volume(greys(padded), threshold="auto").read(), CUBE)


def test_a_face_that_is_blurred_into_the_air_goes_too():
    padded = np.pad(CUBE, [(5, 5), (0, 0), (0, 0)], constant_values=True)
    z, _, _ = kept(as_volume(ndimage.gaussian_filter(greys(padded), 1), threshold="auto"))
    assert 5 < z.start <= 8 and 50 <= z.stop < 53


def test_open_ends_within_a_skin():
    open_ended = np.pad(CUBE, [(4, 4), (0, 0), (0, 0)], constant_values=True)
    np.testing.assert_array_equal(as_volume(np.pad(open_ended, [(0, 0), (2, 2), (2, 2)])).read(), CUBE)


def _with_bar(image):
    bar = Image.new("L", (image.shape[-1], 18))
    ImageDraw.Draw(bar).text((2, 3), "15 kV  x500  100 um  WD 10", 255)
    return np.concatenate([image, np.broadcast_to(bar, (*image.shape[:-2], 18, bar.width))], axis=-2)


@pytest.mark.parametrize("pores", [CUBE, SECTION], ids=["3D", "2D"])
def test_a_data_bar_without_tags_is_cut_off(pores):
    grey = greys(pores, noise=6, pore=70, grain=170).astype("u1")
    assert overlap(as_volume(_with_bar(grey), threshold="auto").read(), pores) > 0.999
    assert overlap(as_volume(_with_bar(~pores * np.uint8(255)) > 127, pore=0).read(), pores) == 1


@pytest.mark.parametrize(("axis", "value"), [(0, True), (0, False), (2, False)])
def test_a_blank_slice_is_refused(axis, value):
    for stored, blank, keys in ((CUBE.copy(), value, {}), (greys(CUBE), 0 if value else 65535, {"threshold": "auto"})):
        np.moveaxis(stored, axis, 0)[20] = blank
        with pytest.raises(InputError, match=f'{"zyx"[axis]} = 20 is blank.*`crop = "none"`'):
            as_volume(stored, **keys)
        assert as_volume(stored, crop="none", **keys).shape == CUBE.shape


@pytest.mark.parametrize("axis", range(3))
def test_a_flat_fracture_through_rock_stays(axis):
    np.moveaxis(fractured := CUBE.copy(), axis, 0)[20:23] = True
    assert np.array_equal(as_volume(fractured).read(), fractured)


def test_every_route_gives_the_same_rock(tmp_path, read):
    volume = read(PLUG, subsample=2)
    masked = read(CUBE).copy(data=PLUG)
    for data in (PLUG, xr.DataArray(PLUG), masked, da.from_array(PLUG, 20), zarr.array(PLUG, chunks=(20,) * 3)):
        found = as_volume(data, subsample=2)
        np.testing.assert_array_equal(found.read(), volume)
        assert found.preparation == tuple(volume.preparation.splitlines())
    assert as_volume(volume).shape == volume.shape == (24, 17, 17)
    assert as_volume(PLUG, crop="0:30,:,:").shape == (30, 34, 34)
    assert as_volume(PLUG, crop="0:30,:,:,only").shape == (30, 48, 48)


@pytest.mark.parametrize("name", ["kept.zarr", "kept.tif", "kept.mhd", "kept.vti"])
def test_what_was_kept_whole_stays_whole(tmp_path, name):
    np.save(tmp_path / "v.npy", PLUG)
    assert main(["convert", str(tmp_path / "v.npy"), str(tmp_path / name), "--crop", "none"]) == 0
    assert as_volume(read_volume(tmp_path / name)).shape == PLUG.shape


def test_a_record_without_the_attribute_still_says_that_it_was_kept_whole(tmp_path):
    np.save(tmp_path / "v.npy", PLUG)
    kept = read_volume(tmp_path / "v.npy", crop="none")
    assert as_volume(kept.assign_attrs(preparation="reworded")).shape == PLUG.shape
    del kept.attrs["framed"]
    assert as_volume(kept).shape == PLUG.shape != as_volume(kept.assign_attrs(preparation="reworded")).shape


def test_keys_of_files_are_refused_for_arrays():
    with pytest.raises(InputError, match="`dtype` says how to read a file"):
        as_volume(CUBE, dtype="uint8")


def _made_on_purpose():
    z, y, x = shapes.centres(48, 48, 48) - 24
    walls = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(2, 48, 1, 48)), (0, 2, 0, 2)) * 14
    pillars = ranks(2, 3, (128, 128)) < 0.7
    channelled = np.pad(np.pad(pillars, [(0, 0), (10, 10)], constant_values=True), [(6, 6), (0, 0)])
    return {
        "tube": np.hypot(y, x) < 15,
        "rod": np.hypot(y, x) > 15,
        "duct": np.maximum(abs(y), abs(x)) < 15,
        "slit": abs(y) < 4,
        "rough fracture": (walls[0] - 3 < y) & (y < walls[1] + 3),
        "fracture with a flat wall": (y > 0) & (y < walls[1] + 3),
        "fracture in rock": CUBE | (abs(y) < 2),
        "sphere": shapes.sphere_cell(48, 0.2) > 0,
        "lattice of spheres": np.tile(shapes.sphere_cell(12, 0.2) > 0, (4, 4, 4)),
        "lattice of cubes": (z % 8 < 2) | (y % 8 < 2) | (x % 8 < 2),
        "bundle of tubes": (np.hypot(y % 8 - 4, x % 8 - 4) < 2.5) & (np.hypot(y, x) < 20),
        "layers": z % 12 < 5,
        "micromodel": channelled,
        "micromodel with lids": np.pad(np.stack([channelled] * 6), [(1, 1), (0, 0), (0, 0)]),
        "graded rock": ranks(1.5, 0, (48,) * 3) < (z + 24) / 100,
    }


@pytest.mark.parametrize(("name", "pores"), _made_on_purpose().items(), ids=_made_on_purpose())
def test_what_is_made_on_purpose_stays(name, pores):
    assert not as_volume(pores).preparation
    if "micromodel" not in name:
        assert as_volume(greys(pores), threshold="auto").shape == pores.shape


def test_a_layer_of_a_dark_mineral_is_no_air():
    picture = paint(200, (np.indices(F.shape)[1] < 110, 90), (SECTION, 30), noise=3)
    assert as_volume(picture, threshold="auto").shape == (1, 256, 256)


def test_periodic_volumes_and_coarse_packs_stay():
    assert as_volume(PLUG, periodic=True).shape == PLUG.shape
    for seed, (side, grain, porosity) in enumerate([(16, 8, 0.2), (24, 12, 0.05), (32, 16, 0.3), (48, 24, 0.1)]):
        pack = read_volume(generator="grains", shape=(side,) * 3, grain_size=grain, porosity=porosity, seed=seed).values
        assert not any(as_volume(part).preparation for part in (pack, ~pack, *pack[::4]))


@pytest.mark.parametrize(
    "light", [np.linspace(1, 0.5, 256), uneven(), 1 - np.hypot(*np.indices(F.shape) - 127.5) ** 2 / 65536]
)
def test_uneven_light_is_flattened_and_is_no_plug(light):
    picture = paint(170, (F < 0.25, 90), light=light, noise=4)
    for keys in ({"threshold": "auto"}, {"threshold": "otsu"}, {"match_porosity": 0.25}):
        volume = as_volume(picture, **keys)
        assert overlap(volume.read(), F < 0.25) > 0.92 and volume.preparation[0].startswith("flattened")
    with pytest.raises(InputError, match="its light is so uneven"):
        as_volume(picture, threshold=130)
    np.testing.assert_array_equal(
        as_volume(picture, threshold=115, flatten=False, crop="none").read()[0], picture < 115
    )


def test_the_dark_end_of_a_volume_is_no_air():
    volume = as_volume(greys(CUBE, 100) * np.linspace(0.5, 1, 48)[:, None, None], threshold="auto")
    assert overlap(volume.read(), CUBE) > 0.99


def test_a_plug_in_very_noisy_air():
    assert as_volume(greys(PLUG, 1200), threshold="auto").shape[1:] <= (35, 35)


def test_a_large_volume_is_judged_by_some_of_it(monkeypatch):
    monkeypatch.setattr(excerpts, "SMALL_VOLUME", 10_000)
    volume = as_volume(da.from_array(np.pad(PLUG, [(3, 0), (0, 0), (0, 0)], constant_values=True), (20, 48, 48)))
    assert not volume.in_memory and volume.read().size > 46 * 32**2
    assert volume.read().mean() == pytest.approx(CUBE[:, 7:41, 7:41].mean(), abs=0.01)


def test_strokes_stay_on_the_middle_slice_when_one_end_is_cut_off(tmp_path):
    stored = greys(np.pad(CUBE, [(12, 0), (0, 0), (0, 0)], constant_values=True))
    np.save(tmp_path / "marks.npy", np.where(CUBE[30 - 12], 1, 2))
    assert overlap(as_volume(stored, marks=tmp_path / "marks.npy").read(), CUBE) > 0.98


def test_even_light_keeps_the_stored_greys():
    assert "flattened" not in " ".join(as_volume(paint(170, (F < 0.25, 70)), threshold="auto").preparation)


@pytest.mark.extended
def test_no_real_material_is_cropped(real):
    for path in sorted(real("materials").glob("*.npz")):
        assert not as_volume(np.load(path)["pore"]).preparation, path.name
    for path in sorted(real("sandstones").glob("*.png")):
        assert read_volume(path, pore=0).shape == (1, 1000, 1000), path.name
