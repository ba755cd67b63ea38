import zipfile

import numpy as np
import pytest
import tifffile
from PIL import Image

from sweep import InputError, read_volume
from tests.sweep.io import examples
from tests.sweep.io.examples import LABELS, PORE


@pytest.fixture
def folder(tmp_path):
    examples.slices(tmp_path / "rock [a]")
    return tmp_path / "rock [a]"


@pytest.mark.parametrize("pattern", ["", "*", "*.png", "scan2_*.png"])
def test_stray_files_are_ignored(folder, pattern):
    Image.new("RGB", (4, 4), "red").save(folder / "preview.png")
    for name in ("Thumbs.db", "._scan2_1.png", "log.txt", "scan2_13.png.bak"):
        (folder / name).write_text("1 2 3")
    np.testing.assert_array_equal(read_volume(folder / pattern, pore=1), PORE)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: file.unlink(), "gap in the numbering: slice 5 is missing between scan2_4.png and scan2_6.png"),
        (lambda file: file.with_name("scan2_05.png").write_bytes(file.read_bytes()), "no number .* in order"),
        (lambda file: Image.fromarray(LABELS[0].T).save(file), "scan2_5.png is 14 x 9, but scan2_1.png is 9 x 14"),
        (lambda file: Image.fromarray(PORE[4]).save(file), "scan2_5.png differs .* in bit depth"),
        (lambda file: file.write_bytes(file.read_bytes()[:60]), "scan2_5.png: it is truncated"),
        (lambda file: examples.slices(file.parent, ".bmp"), r'several volumes or series.*dataset = "scan2_\*'),
    ],
)
def test_a_doubtful_stack_is_refused(folder, spoil, message):
    spoil(folder / "scan2_5.png")
    with pytest.raises(InputError, match=message):
        read_volume(folder, pore=1)


def test_slices_that_differ_in_which_value_is_white(tmp_path):
    for z, photometric in enumerate(["minisblack", "miniswhite"]):
        tifffile.imwrite(tmp_path / f"{z}.tif", LABELS[z], photometric=photometric)
    with pytest.raises(InputError, match="differs"):
        read_volume(tmp_path, pore=1)


def test_numbered_volumes_are_not_stacked(tmp_path):
    for number in (1, 2):
        tifffile.imwrite(tmp_path / f"rock{number}.tif", LABELS)
    with pytest.raises(InputError, match="a volume, not a slice"):
        read_volume(tmp_path, pore=1)


def test_dataset_chooses_a_member_and_the_array_in_it(tmp_path):
    inner, _ = examples.write(tmp_path, "two.npz")
    with zipfile.ZipFile(tmp_path / "v.zip", "w") as archive:
        archive.write(inner, "data\\two.npz")
        archive.writestr("data/other.npy", examples.npy_bytes(1 - LABELS))
    with pytest.raises(InputError, match="several volumes"):
        read_volume(tmp_path / "v.zip", pore=1)
    np.testing.assert_array_equal(read_volume(tmp_path / "v.zip", pore=1, dataset="data/two.npz/rock"), PORE)


def test_previews_logs_and_exports_do_not_hide_the_volume(tmp_path):
    tifffile.imwrite(tmp_path / "rock.tif", LABELS)
    examples.amira(tmp_path / "rock.am")
    for number in range(3):
        (tmp_path / f"log{number}.txt").write_text("scan 1 2 3")
        Image.fromarray(LABELS[0]).save(tmp_path / f"view{number}.jpg")
    np.testing.assert_array_equal(read_volume(tmp_path, pore=1), PORE)


@pytest.mark.parametrize("name", ["sized_dicom", "text_slices", "pgm"])
def test_a_preview_is_not_taken_for_the_stack(tmp_path, name):
    folder, options = examples.write(tmp_path, name)
    Image.fromarray(LABELS[0]).save(folder / "preview.png")
    np.testing.assert_array_equal(read_volume(folder, **options), PORE)


def _named(folder, name, places, **options):
    for plane, place in zip(LABELS, places, strict=True):
        tifffile.imwrite(folder / f"{name.format(place)}.tif", plane, **options)
    return folder


STEPS = np.arange(12)


@pytest.mark.parametrize(
    ("name", "places", "distance"),
    [
        ("z_{:.1f}um", 2.5 * STEPS, 2.5),
        ("z_{:g}um", 2.5 * STEPS - 10, 2.5),
        ("core2 z={:+.4f} mm", 0.0025 * STEPS - 0.01, 2.5),
        ("z{:.1f}µm", 100 + 5.345 * STEPS, 5.345),
        ("rock_5um_z-{}nm", 250 * STEPS, 0.25),
        ("z_{}um", [f"{place:.2f}".replace(".", "p") for place in 0.25 * STEPS], 0.25),
        ("slice_{0[0]:02}_z={0[1]}nm", [(z, 20 * z + 7 * (z in (3, 8))) for z in STEPS], 0.02),
    ],
)
def test_positions_give_the_order_and_the_distance(tmp_path, name, places, distance):
    np.testing.assert_array_equal(volume := read_volume(_named(tmp_path, name, places), pore=1), PORE)
    assert "voxel_size" not in volume.attrs and "um apart" in volume.preparation
    assert read_volume(tmp_path, pore=1, voxel_size=distance).voxel_size == distance
    with pytest.raises(InputError, match=r"are named .* um apart.*three edges"):
        read_volume(tmp_path, pore=1, voxel_size=distance / 2)
    scale = {"imagej": True, "metadata": {"unit": "um"}}
    _named(tmp_path, name, places, resolution=(1 / distance,) * 2, **scale)
    assert read_volume(tmp_path, pore=1).voxel_size == pytest.approx(distance)
    _named(tmp_path, name, places, resolution=(2 / distance,) * 2, **scale)
    with pytest.raises(InputError, match="not cubes"):
        read_volume(tmp_path, pore=1)
    (tmp_path / f"{name.format(places[5])}.tif").unlink()
    with pytest.raises(InputError, match="is missing between"):
        read_volume(tmp_path, pore=1)


@pytest.mark.parametrize(
    ("name", "first"),
    [
        *(("z_{}", -11), ("z_{}", -20), ("z{}", -5), ("z-{}", -5), ("{:+04}", -3), ("z_{:.1f}", -3)),
        *(("z-{}", 1), ("rock_-{}", 0), ("core2.{}", 1), ("core2.{:04}", 1), ("{}.5", 0), ("1.2.840.{}", 1)),
    ],
)
def test_a_sign_or_a_point_may_be_part_of_the_number(tmp_path, name, first):
    np.testing.assert_array_equal(read_volume(_named(tmp_path, name, first + STEPS), pore=1), PORE)


@pytest.mark.parametrize("step", [0.25, 2.5])
def test_positions_without_a_unit_need_the_edges(tmp_path, step):
    with pytest.raises(InputError, match=f"in steps of {step}.*three edges"):
        read_volume(_named(tmp_path, "z_{:g}", step * STEPS), pore=1, voxel_size=2)
    np.testing.assert_array_equal(read_volume(tmp_path, pore=1, voxel_size="2x2x2um"), PORE)
