import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage.filters import threshold_multiotsu

from sweep import InputError, read_volume
from sweep.cli.main import main
from sweep.samples.appearance.grey_classes import find_classes
from sweep.samples.appearance.otsu import otsu
from sweep.samples.arrays import as_volume
from sweep.volumes.view import View
from tests.sweep.samples.rocks import PORES, greys, rock, warnings_in
from tests.sweep.samples.scenes import F, H, overlap, paint, ranks, uneven

CLAYEY = paint(122, (F < 0.19, 85), (F < 0.09, 42), (F > 0.93, 250), noise=5)
TWO_SOLIDS = paint(190, (H < 0.65, 90), (F < 0.1, 20))


@pytest.mark.parametrize(("picture", "porosity", "classes"), [(CLAYEY, 0.09, 4), (TWO_SOLIDS, 0.1, 3)])
def test_auto_finds_every_class_and_otsu_is_refused(read, caplog, picture, porosity, classes):
    volume = read(picture, threshold="auto")
    assert volume.mean() == pytest.approx(porosity, abs=0.012) and f"{classes} classes" in volume.preparation
    assert not warnings_in(caplog)
    with pytest.raises(InputError, match=f'{classes} classes of grey.*`threshold = "auto"`'):
        read(picture, threshold="otsu")
    with pytest.raises(InputError, match='`threshold = "auto"`'):
        read(picture)


def test_classes_of_equal_size_are_those_of_scikit_image():
    picture = paint(200, (H < 2 / 3, 120), (H < 1 / 3, 40))
    np.testing.assert_allclose(find_classes(View.of(picture)).thresholds, threshold_multiotsu(picture), atol=3)


@pytest.mark.parametrize("porosity", [0.01, 0.05, 0.3, 0.9])
@pytest.mark.parametrize("noise", [0, 5, 25])
def test_two_phases_are_two_classes(read, porosity, noise):
    volume = read(paint(150, (porosity > F, 50), noise=noise), threshold="auto")
    assert "below the threshold" in volume.preparation and volume.mean() == pytest.approx(porosity, 0.05, 0.003)


def test_the_printed_thresholds_give_the_same_pores(read):
    volume = read(CLAYEY, threshold="auto")
    typed = volume.preparation.split("split at ")[1].split(";")[0]
    np.testing.assert_array_equal(
        read(CLAYEY, threshold=typed, median=3 if "median" in volume.preparation else None), volume
    )


def test_several_thresholds_number_the_classes(read):
    for pore, wanted in (
        (None, CLAYEY < 60),
        ([0, 1], CLAYEY < 100),
        (2, CLAYEY >= 100),
        ("0,2", (CLAYEY < 60) | (CLAYEY >= 100)),
    ):
        np.testing.assert_array_equal(read(CLAYEY, threshold=[60, 100], pore=pore)[0], wanted)
    assert read(CLAYEY, threshold="auto", pore=[0, 1]).mean() == pytest.approx(0.19, abs=0.012)


def test_uneven_light_is_flattened(read):
    picture = paint(220, (F < 0.25, 130), light=uneven(), noise=3)
    assert overlap(read(picture, threshold="otsu", flatten=False), F < 0.25) < 0.8
    for threshold in ("otsu", "auto"):
        assert overlap(read(picture, threshold=threshold, flatten=True), F < 0.25) > 0.94


def test_beam_hardening_is_flattened_along_any_axis(read):
    pores = rock((48, 48, 48))
    z, _, x = np.indices(pores.shape) / 23.5 - 1
    values = greys(pores) + np.where(pores, 1800, 3000) * (z**2 + x**2) ** 2
    assert overlap(values < otsu(values).threshold, pores) < 0.95
    assert overlap(read(values, threshold="otsu"), pores) > 0.995


def test_flattening_does_not_take_a_porous_layer_for_shade(read):
    pores = np.linspace(0.02, 0.6, 256) > F
    assert overlap(read(paint(160, (pores, 60)), threshold="auto", flatten=True), pores) > 0.94


def test_a_scanners_table_is_not_the_plug(read):
    y, x = np.indices((256, 256))
    for rows, centre in ((slice(215, 235), 100), (slice(190, 210), 100)):
        disc, table = np.hypot(y - centre, x - 128) < 90, np.zeros((256, 256), bool)
        table[rows] = True
        picture = np.where(disc & (ranks(2, 0) >= 0.12) | table, 180, 30) + np.random.default_rng(0).normal(
            0, 5, y.shape
        )
        volume = read(picture, threshold="otsu", crop="inscribed")
        assert volume.mean() == pytest.approx(0.12, abs=0.015) and volume.size > 120**2


@pytest.mark.parametrize("keys", [{}, {"threshold": "auto"}, {"median": 3}, {"flatten": True}])
def test_the_threshold_that_gives_a_porosity(read, keys):
    values = greys(PORES, noise=900)
    volume = read(values, match_porosity="21 %", **keys)
    assert volume.mean() == pytest.approx(0.21, abs=1e-3) and (PORES | ~volume).mean() > 0.99


def test_the_depth_of_dye_that_gives_a_porosity(read):
    volume = read(paint((225, 220, 210), (F < 0.3, (60, 120, 200))), "v.png", pore="blue", match_porosity=0.33)
    assert volume.mean() == pytest.approx(0.33, abs=1e-3) and volume.values[0][F < 0.3].mean() > 0.99


@pytest.mark.parametrize("radius", [16.3, 21, 25])
def test_the_walls_of_a_two_valued_image_move_evenly(read, radius):
    distance = np.hypot(*(np.indices((101, 101)) - 50))
    volume = read(np.where(distance < 20, 0, 255), pore=0, match_porosity=(distance < radius).mean()).values[0]
    assert volume[distance < radius - 1].all() and not volume[distance > radius + 1].any()
    assert volume.mean() == pytest.approx((distance < radius).mean(), abs=1e-3)


def test_walls_move_in_three_dimensions(read):
    volume = read(PORES, match_porosity=0.36).values
    assert volume.mean() == pytest.approx(0.36, abs=1e-3) and not (volume & ~ndimage.binary_dilation(PORES)).any()


def _textured(greys, width, seed=5):
    return paint(0, (F < 2, (greys + 40 * ranks(width, seed) - 20).ravel()))


@pytest.mark.parametrize(("width", "bright", "threshold"), [(2, 0.3, "auto"), (8, 0.3, "otsu"), (4, 0.6, "auto")])
def test_pores_that_are_a_shoulder_of_a_solid_are_refused(read, width, bright, threshold):
    picture = _textured(np.where(F < 0.15, 35, np.where(bright > H, 145, 75)), width)
    with pytest.raises(InputError, match="a solid with pores"):
        read(picture, threshold=threshold)
    assert read(picture, match_porosity=0.15).mean() == pytest.approx(0.15, abs=0.002)


@pytest.mark.parametrize("porosity", [0.05, 0.15])
@pytest.mark.parametrize("seed", range(3))
def test_a_coarse_texture_gives_no_wrong_porosity(porosity, seed):
    values = _textured(np.where(porosity > F, 35, np.where(H < 0.3, 145, 75)), 8, seed + 5)
    try:
        found = as_volume(values, threshold="auto").read()
    except InputError as error:
        assert "for the second" in str(error)
    else:
        assert found.mean() == pytest.approx(porosity, abs=0.025)


@pytest.mark.parametrize("width", [2, 8])
def test_textured_pores_may_be_most_of_the_image(read, width):
    assert overlap(read(_textured(np.where(F < 0.7, 75, 145), width), threshold="auto"), F < 0.7) > 0.96


def test_the_fringes_of_real_fibres_are_not_their_pores(real):
    with pytest.raises(InputError, match="fringes of phase contrast"):
        read_volume(real("formats/100_fiberform.tif"), threshold="auto")


Z = np.arange(16)[:, None, None]
GRADED = ranks(2, 0, (16, 64, 64)) < 0.1 + Z / 40


@pytest.mark.parametrize(
    ("gain", "shift"),
    [(1, 20 * (Z > 7)), (1, 90 * (Z > 7)), (1 + 0.3 * (Z > 7), 0), (1, 50 * (Z == 5)), (1, 25 * np.sin(Z**2))],
)
def test_slices_are_levelled_and_a_trend_of_porosity_stays(gain, shift):
    values = greys(GRADED, 6, 70, 170) * gain + shift
    for order in ((0, 1, 2), (2, 1, 0)):
        assert overlap(as_volume(values.transpose(order), threshold="auto").read(), GRADED.transpose(order)) > 0.995


def test_slices_that_share_no_pores_are_levelled():
    pores = np.stack([ranks(3, seed, (96, 96)) < share for seed, share in enumerate([0.1, 0.4, 0.2, 0.3, 0.15, 0.35])])
    assert overlap(as_volume(greys(pores, 6, 70, 170) + 20 * (Z[:6] > 2), threshold="auto").read(), pores) > 0.995


@pytest.mark.parametrize("name", ["cathode", "fibres", "separator", "yan"])
def test_real_structures_pass_for_neither_uneven_slices_nor_fill(real, name):
    pores = np.load(real(f"materials/{name}.npz"))["pore"][:24, :80, :80]
    for pore, noise in ((-20, 6), (60, 15)):
        values = ndimage.gaussian_filter(np.where(pores, pore, 170.0), 0.8)
        values = np.random.default_rng(0).normal(values, noise).clip(0).round()
        record = " ".join(as_volume(values, threshold="auto").preparation)
        assert "slice to slice" not in record and "never imaged" not in record


def test_layers_and_a_fracture_are_not_uneven_slices():
    pores = (ranks(2, 0, GRADED.shape) < np.where(Z < 5, 0.1, 0.8)) | ((Z > 9) & (Z < 13))
    volume = as_volume(greys(pores, 6, 70, 170), threshold="auto", crop="none")
    assert overlap(volume.read(), pores) == 1 and "flattened" not in " ".join(volume.preparation)


@pytest.mark.parametrize("keys", [{"threshold": "auto"}, {"threshold": "otsu"}, {"match_porosity": 0.25}])
def test_greys_of_any_size(keys):
    picture = paint(170, (F < 0.25, 90), light=uneven(), noise=4)[:128]
    usual = as_volume(picture, **keys).read()
    for factor, offset in ((np.float32(1e-30), 0), (np.float32(1e30), 0), (1.0, 1e12)):
        assert overlap(as_volume(picture * factor + offset, **keys).read(), usual) > 0.98, (factor, offset)


def test_a_porosity_below_that_of_the_clipped_pixels_is_met():
    picture = paint(170, (F < 0.25, -40))
    assert (picture == 0).mean() > 0.2
    assert as_volume(picture, match_porosity=0.18).read().mean() == pytest.approx(0.18, abs=1e-3)


def test_a_median_filter_beats_a_plain_threshold_in_noise():
    values = greys(PORES, noise=1500)
    plain = ((values < otsu(values).threshold) != PORES).mean()
    assert (as_volume(values, threshold="otsu", median=3).read() != PORES).mean() < plain / 2


def test_a_plugs_porosity_does_not_widen_the_open_pores_of_a_real_limestone(real):
    with pytest.raises(InputError, match="another rock"):
        as_volume(np.load(real("phases/estaillades.npz"))["labels"][:100], pore=0, match_porosity=0.346)


@pytest.mark.parametrize(
    ("values", "keys", "message"),
    [
        (CLAYEY, {"threshold": [100, 60]}, "must rise"),
        (CLAYEY, {"threshold": [60, 100], "pore": 3}, "numbered 0 to 2"),
        (CLAYEY, {"threshold": "auto", "pore": 7}, "classes are 0 to 3"),
        (CLAYEY, {"threshold": 60, "pore": 1}, "not both"),
        (CLAYEY, {"pore": 0, "flatten": True}, "give a `threshold` too"),
        (CLAYEY, {"match_porosity": 21}, '"21 %"'),
        (CLAYEY, {"threshold": 60, "segmentation": "0.2"}, "`segmentation` is gone"),
        (greys(PORES, grain=8000), {"threshold": "auto"}, "only one class"),
        (PORES * 255, {"match_porosity": 0.2}, "which phase is pore"),
        (np.hypot(*np.indices((200, 200))) < 9, {"match_porosity": 0.9}, "Is the right phase"),
        (F < 0.1, {"match_porosity": 0.2}, "another rock"),
        (CLAYEY, {"match_porosity": 0.25}, "another rock"),
        (paint((225, 220, 210), (F < 0.1, (60, 120, 200))), {"pore": "blue", "match_porosity": 0.25}, "another rock"),
        (np.indices((40, 40))[0] % 10 < 3, {"match_porosity": 0.33}, "whole layers"),
    ],
)
def test_what_cannot_be_segmented(read, values, keys, message):
    with pytest.raises(InputError, match=message):
        read(values, **keys)


def test_the_keys_are_options(tmp_path):
    np.save(tmp_path / "v.npy", CLAYEY)
    words = ["--threshold", "60,100", "--pore", "0,1", "--flatten", "--match-porosity", "0.2"]
    assert main(["convert", str(tmp_path / "v.npy"), str(tmp_path / "out.npy"), *words]) == 0
    assert np.load(tmp_path / "out.npy").mean() == pytest.approx(0.2, abs=1e-3)


@pytest.mark.extended
@pytest.mark.parametrize("number", ["0050", "0300", "0400"])
def test_a_real_plug_with_clay_and_pyrite(real, number):
    path = real(f"greys/Sandstone_Versa{number}.tif")
    pores = np.array(Image.open(real(f"greys/Sandstone_Versa{number}_mask.tif")).convert("L")) == 29
    with pytest.raises(InputError, match='`threshold = "auto"`'):
        read_volume(path)
    for median in (None, 3):
        volume = read_volume(path, threshold="auto", median=median)
        assert volume.mean() == pytest.approx(pores[230:800, 220:820].mean(), abs=0.015)
    with pytest.raises(InputError, match="4 classes of grey"):
        read_volume(path, threshold="otsu")
