import pickle

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from skimage.filters import threshold_otsu

from sweep import InputError, read_volume
from sweep.cli.main import main
from sweep.samples import load
from sweep.samples.appearance.otsu import otsu
from sweep.samples.arrays import as_volume
from sweep.samples.keys.spec import SampleSpec, make_spec
from sweep.samples.sample import open_sample
from tests.sweep.samples.rocks import PORES, STORED, cylinder, greys, rock, warnings_in

PLUG = rock((48,) * 3, 1.5)
SECTION = rock((96, 128))


def test_otsu_is_that_of_scikit_image():
    values = greys(PORES, noise=20, pore=70, grain=160).astype("u1")
    np.testing.assert_array_equal(values < otsu(values).threshold, values <= threshold_otsu(values))


@pytest.mark.parametrize("specks", [5, 300, 2000])
def test_otsu_is_unmoved_by_bright_grains(read, specks):
    values = greys(PORES)
    values.ravel()[np.flatnonzero(~PORES)[:specks]] = 60000
    volume = read(values, threshold="otsu")
    np.testing.assert_array_equal(volume, PORES)
    np.testing.assert_array_equal(read(values, threshold=volume.preparation.split()[-1]), PORES)


@pytest.mark.parametrize("porosity", [0.01, 0.95])
def test_otsu_finds_a_rare_phase(porosity):
    pores = np.random.default_rng(0).random(PORES.shape) < porosity
    np.testing.assert_array_equal(as_volume(greys(pores), threshold="otsu").read(), pores)


def test_a_median_filter_comes_before_the_threshold(read):
    values = greys(PORES, noise=1800)
    np.testing.assert_array_equal(read(values, threshold=9900, median=3), ndimage.median_filter(values, 3) < 9900)
    assert (read(values, threshold="otsu") != PORES).mean() < ((values < otsu(values).threshold) != PORES).mean() / 2


def _bounds(volume):
    return tuple(slice(*map(int, word.strip(",").split(":"))) for word in volume.preparation.split() if ":" in word)


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize(
    ("outside", "keys"),
    [
        (0, {"crop": "inscribed"}),
        (0, {"outside": 0}),
        (2, {"outside": 2}),
        (2, {"crop": "inscribed"}),
        (np.nan, {"crop": "inscribed"}),
    ],
)
def test_the_box_inside_a_plug(read, caplog, axis, outside, keys):
    inside = cylinder(48, 24, axis)
    volume = read(np.where(inside, ~PLUG, outside), pore=0, **keys)
    assert inside[_bounds(volume)].all()
    np.testing.assert_array_equal(volume, PLUG[_bounds(volume)])
    assert volume.shape[axis] == 48 and volume.size >= 48 * 33 * 34
    assert axis or volume.mean() == pytest.approx(0.29, abs=0.015)
    assert not warnings_in(caplog)


def test_a_tilted_grey_plug_in_noisy_air_with_debris(read):
    inside = cylinder(48, 17, tilt=0.15)
    inside[:4] = False
    values = greys(PLUG | ~inside, noise=700)
    values[20:23, 1:4, 1:4] = 12000
    volume = read(values, threshold="otsu", crop="inscribed")
    assert inside[_bounds(volume)].all() and volume.size > 16000


def test_a_chipped_plug_and_a_round_image(read):
    inside = cylinder(48, 24)
    inside[20:30, :12] = False
    assert inside[_bounds(read(np.where(inside, ~PLUG, 2), pore=0, outside=2))].all()
    assert read(np.where(inside, ~PLUG, 2)[0], pore=0, outside=2).shape == (1, 34, 34)


def test_a_few_grains_in_the_corners_are_no_plug(read):
    assert read(np.pad(~rock((40, 40), 3), 12, constant_values=True)[6:-6, 6:-6] * 1, pore=0).shape == (1, 52, 52)


def test_a_threshold_that_parts_little_or_nothing(read, caplog):
    read(greys(SECTION), threshold="otsu")
    assert not warnings_in(caplog)
    read(greys(PORES), threshold=7200)
    assert "nearly every value" in warnings_in(caplog)
    with pytest.raises(InputError, match="every value is on one side"):
        read(greys(PORES), threshold=100)
    with pytest.raises(InputError, match="only one class"):
        read(greys(PORES, noise=6000) // 2, threshold="otsu")


@pytest.mark.parametrize("voxel_size", ["20x5x5nm", "20 nm, 5 nm, 5 nm", "20,5,5 nm", ["20 nm", 0.005, "5nm"]])
def test_labels_are_resampled_to_cubes(read, voxel_size):
    volume = read(STORED, pore=0, voxel_size=voxel_size, resample="5 nm")
    np.testing.assert_array_equal(volume, PORES.repeat(4, axis=0))
    assert volume.voxel_size == 0.005


def test_greys_are_resampled_before_the_threshold_and_stay_on_disk(tmp_path, monkeypatch):
    values = greys(PORES)
    tifffile.imwrite(
        tmp_path / "v.tif", values, imagej=True, resolution=(1, 1), metadata={"unit": "um", "spacing": 2, "axes": "ZYX"}
    )
    with pytest.raises(InputError, match=r'not cubes .*`resample = "1um"`'):
        read_volume(tmp_path / "v.tif", threshold=10000)
    monkeypatch.setattr(load, "SMALL_VOLUME", 100)
    volume = open_sample(make_spec(path="v.tif", threshold=10000.1, resample="1um"), tmp_path).images[0]
    assert len(pickle.dumps(volume)) < 3000
    expected = ndimage.zoom(values.astype(float), (2, 1, 1), order=1, mode="nearest", grid_mode=True) < 10000.1
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(volume)).read(), expected)


def _painted(pore=(0, 0, 255)):
    picture = np.where(SECTION[..., None], pore, (220, 210, 190)).astype("u1")
    picture[~SECTION & (np.arange(128) < 50)] = (150, 60, 20)
    return picture


@pytest.mark.parametrize("name", ["v.png", "v.bmp", "v.tif", "v.ppm", "v.npy"])
def test_pore_by_colour(read, name):
    np.testing.assert_array_equal(read(_painted(), name, pore="#0000FF")[0], SECTION)


def test_colours_of_a_palette_and_of_a_jpeg(tmp_path, read):
    for name in ("v.png", "v.tif"):
        Image.fromarray(_painted()).quantize(3).save(tmp_path / name)
        np.testing.assert_array_equal(read_volume(tmp_path / name, pore="#00f")[0], SECTION)
    assert (read(_painted(), "v.jpg", pore="#0000ff")[0] == SECTION).mean() > 0.98
    with pytest.raises(InputError, match=r"lossy.*otsu"):
        read(~SECTION * np.uint8(255), "v.jpg", pore=0)
    np.testing.assert_array_equal(read_volume(tmp_path / "v.jpg", threshold="otsu")[0], SECTION)


@pytest.mark.parametrize("dye", [(20, 120, 220), (165, 200, 230), (60, 180, 175), (15, 30, 100)])
def test_blue_epoxy_of_any_shade_in_uneven_light(read, dye):
    lit = _painted(dye) * np.linspace(0.7, 1, 128)[:, None] + np.random.default_rng(0).normal(0, 3, (96, 128, 3))
    assert (read(lit.clip(0, 255).astype("u1"), "v.png", pore="blue")[0] == SECTION).mean() > 0.998


def test_blurred_rims_of_a_strong_dye_are_not_all_pore(read):
    blurred = ndimage.gaussian_filter(_painted((40, 120, 220)), (0.6, 0.6, 0))
    assert read(blurred, "v.png", pore="blue").mean() == pytest.approx(0.3, abs=0.01)


def test_a_real_thin_section(real, caplog):
    volume = read_volume(real("formats/comp4.jpg"), pore="blue")[0]
    assert volume[330, 630] and not volume[450, 170] and not volume[160, 370]
    assert 0.07 < volume.mean() < 0.12 and not warnings_in(caplog)


@pytest.mark.parametrize(
    ("values", "name", "keys", "message"),
    [
        (_painted(), "v.png", {}, r'#0000ff \(30.0 %\).*`pore = "#0000ff"`.*sweep show'),
        (_painted(), "v.png", {"pore": "#00ff00"}, "#00ff00, which does not occur"),
        (_painted(), "v.jpg", {"threshold": "otsu"}, '`pore = "blue"`'),
        (STORED, "v.npy", {"pore": "blue"}, "no colours"),
        (STORED, "v.npy", {"pore": 0, "resample": 1}, "needs the stored voxel's edges"),
        (STORED, "v.npy", {"pore": 0, "resample": "1mm", "voxel_size": 1}, "too coarse"),
        (STORED, "v.npy", {"pore": 0, "voxel_size": [2, 1, 1]}, "not cubes; add `resample"),
        (STORED, "v.npy", {"pore": 0, "median": 2}, "an odd number"),
        (STORED, "v.npy", {"threshold": "best"}, '"auto" or "otsu"'),
        (STORED * 0, "v.npy", {"pore": 0, "crop": "inscribed"}, "no plug"),
    ],
)
def test_what_cannot_be_prepared(read, values, name, keys, message):
    with pytest.raises(InputError, match=message):
        read(values, name, **keys)


def test_the_preparation_is_printed_and_stored(tmp_path, capsys):
    np.save(tmp_path / "v.npy", greys(PORES))
    words = ["convert", str(tmp_path / "v.npy"), str(tmp_path / "v.zarr"), "--threshold", "otsu", "--crop", "2:20"]
    assert main(words) == 0
    lines, printed = read_volume(tmp_path / "v.zarr").preparation.splitlines(), capsys.readouterr().err
    assert lines[0] == "cropped to z 2:20, y 2:20, x 2:20" and "Otsu" in lines[1]
    assert all(line in printed for line in lines)


def test_the_new_keys_survive_being_dumped():
    spec = make_spec(xz="a", pore="blue", median=3, outside="#000", voxel_size="2x1x1um", resample=1, crop="inscribed")
    assert SampleSpec(**spec.model_dump(mode="json")) == spec


def test_read_volume_takes_the_generator():
    volume = read_volume(generator="grains", shape=(16, 20, 24), porosity=0.25, grain_size=6, seed=1)
    assert volume.shape == (16, 20, 24) and volume.mean() == pytest.approx(0.25, abs=1e-3)


@pytest.mark.parametrize("name", ["map.csv", "map.npy", "unshifted.csv"])
def test_a_map_of_s2_is_a_target(tmp_path, name):
    image = SECTION[:32, :40]
    s2 = np.fft.ifft2(abs(np.fft.fft2(image)) ** 2).real / image.size
    stored = s2 if name.startswith("unshifted") else np.fft.fftshift(s2)
    np.save(tmp_path / name, stored) if name.endswith("npy") else np.savetxt(tmp_path / name, stored, delimiter=",")
    expected = [np.mean([image & np.roll(image, lag, axis) for axis in (0, 1)]) for lag in range(16)]
    np.testing.assert_allclose(open_sample(make_spec(two_point=name), tmp_path).tables["two_point"], expected)
