"""A transparent rim is outside the picture; other transparency is refused."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from sweep import InputError
from sweep.io.formats import tiff_planes, tiff_regions
from tests.sweep.io.pictures import DRAWING, PHOTOGRAPH, pixels_of, scan_of

Y, X = np.indices(PHOTOGRAPH.shape[:2])


def framed(box, pixels=PHOTOGRAPH, rim=120):
    picture = np.full((*Y.shape, 4), (255, 0, 0, rim), "u1")
    picture[box] = np.dstack([pixels, np.full(Y.shape, 255)])[box]
    return picture


@pytest.mark.parametrize("name", ["v.png", "v.tif"])
@pytest.mark.parametrize("box", [np.s_[1:63, 1:79], np.s_[0:63, 0:80], np.s_[9:50, 3:71]])
def test_the_box_inside_a_rim(tmp_path, name, box):
    Image.fromarray(framed(box)).save(path := tmp_path / name)
    assert scan_of(path).opaque == box
    np.testing.assert_array_equal(pixels_of(path)[box], PHOTOGRAPH[box])
    for mode in ("RGBA", "LA"):
        Image.fromarray(framed(box, PHOTOGRAPH[..., [0, 0, 0]])).convert(mode).save(path)
        assert scan_of(path).opaque == box
        np.testing.assert_array_equal(pixels_of(path, False)[box], PHOTOGRAPH[..., 0][box])


def test_round_and_ragged_rims(tmp_path):
    Image.fromarray(framed(disc := np.hypot(Y - 32, X - 40) < 30)).save(path := tmp_path / "v.png")
    assert disc[box := scan_of(path).opaque].all() and disc[box].size > 0.95 * 2 * 30**2
    ragged = np.random.default_rng(0).random(Y.shape) < 0.6
    ragged[3:61, 3:77] = True
    Image.fromarray(framed(ragged, rim=254)).save(path)
    assert scan_of(path).opaque == np.s_[3:61, 3:77]


@pytest.mark.parametrize("name", ["v.png", "v.tif"])
def test_an_even_alpha_is_no_rim(tmp_path, name):
    for picture in (framed(np.s_[:]), framed(np.s_[:0])):
        Image.fromarray(picture).save(tmp_path / name)
        assert scan_of(tmp_path / name).opaque is None


@pytest.mark.parametrize("name", ["v.png", "v.tif"])
@pytest.mark.parametrize(
    "opaque", [(Y != 5) | (X != 70), (Y > 0) & ((Y != 20) | (X != 9)), X != 40, DRAWING[..., 0] > 0]
)
def test_transparency_inside_is_refused(tmp_path, name, opaque):
    Image.fromarray(framed(opaque)).save(tmp_path / name)
    with pytest.raises(InputError, match="transparent parts"):
        scan_of(tmp_path / name)


def test_a_transparent_entry_of_a_palette_is_a_rim_or_a_label(tmp_path):
    picture = Image.fromarray(framed(box := np.s_[2:60, 4:78], DRAWING)[..., :3]).quantize(4)
    picture.save(tmp_path / "rim.png", transparency=picture.getpixel((0, 0)))
    picture.save(tmp_path / "label.png", transparency=picture.getpixel((40, 30)))
    assert scan_of(tmp_path / "rim.png").opaque == box and scan_of(tmp_path / "label.png").opaque is None


def test_a_stack_keeps_what_its_slices_share(tmp_path):
    planes = [framed(box) for box in (np.s_[:], np.s_[2:64, 0:75], np.s_[:], np.s_[0:61, 4:80], np.s_[:])]
    tifffile.imwrite(tmp_path / "v.tif", np.array(planes))
    for z, plane in enumerate(planes):
        Image.fromarray(plane).save(tmp_path / f"{z}.png")
    for path in (tmp_path / "v.tif", tmp_path / "*.png"):
        assert scan_of(path).opaque == np.s_[2:61, 4:75]
        assert (pixels_of(path)[:, 2:61, 4:75] == PHOTOGRAPH[2:61, 4:75]).all()


def test_the_rim_of_a_large_page_is_found_in_cells(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff_regions, "_LARGE_PAGE", 0)
    monkeypatch.setattr(tiff_planes, "_MOST_RIM_CELLS", 600)
    tifffile.imwrite(path := tmp_path / "v.tif", framed(np.s_[1:64, 4:77]), tile=(16, 16))
    assert scan_of(path).opaque == np.s_[3:64, 6:75]
    tifffile.imwrite(path, framed((Y != 5) | (X != 70)), tile=(16, 16))
    with pytest.raises(InputError, match="transparent parts"):
        pixels_of(path)


@pytest.mark.parametrize("name", ["v.png", "v.tif"])
@pytest.mark.parametrize("width", [5, 40])
def test_the_picture_inside_a_shadow_a_frame_and_a_faint_line(tmp_path, name, width):
    picture = framed(np.s_[:])
    for layers, value in ((1, 232), (width, 255), (4, 60)):
        picture = np.pad(picture, [(layers, layers), (layers, layers), (0, 0)], constant_values=value)
    Image.fromarray(picture).save(tmp_path / name)
    np.testing.assert_array_equal(pixels_of(tmp_path / name)[scan_of(tmp_path / name).opaque], PHOTOGRAPH)


@pytest.mark.parametrize("name", ["v.png", "v.tif"])
def test_a_faded_picture_in_an_opaque_frame(tmp_path, name):
    picture = np.pad(
        np.dstack([PHOTOGRAPH, np.full(Y.shape, 232, "u1")]), [(5, 5), (5, 5), (0, 0)], constant_values=255
    )
    Image.fromarray(picture).save(tmp_path / name)
    assert scan_of(tmp_path / name).opaque == np.s_[5:69, 5:85]
