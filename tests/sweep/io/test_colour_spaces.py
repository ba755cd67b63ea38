"""Whatever space a picture is stored in, its colours are read as sRGB."""

import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

from sweep import InputError, read_volume
from tests.sweep.io.pictures import DRAWING, PHASES, PHOTOGRAPH, pixels_of, scan_of

ADOBE = imagecodecs.cms_profile("adobergb")
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB"))


def _linear(srgb):
    return np.where(srgb > 10, ((srgb / 255 + 0.055) / 1.055) ** 2.4, srgb / 255 / 12.92)


def _adobe(srgb, dtype="u1"):
    linear = _linear(srgb) @ np.array([[0.71513, 0.28487, 0], [0, 1, 0], [0, 0.04116, 0.95884]]).T
    return np.rint(linear ** (256 / 563) * np.iinfo(dtype).max).astype(dtype)


def _lab(srgb):
    to_d50 = [[0.4360747, 0.3850649, 0.1430804], [0.2225045, 0.7168786, 0.0606169], [0.0139322, 0.0971045, 0.7141733]]
    xyz = _linear(srgb) @ np.transpose(to_d50) / np.sum(to_d50, axis=1)
    x, y, z = np.moveaxis(np.where(xyz > (6 / 29) ** 3, np.cbrt(xyz), xyz * 841 / 108 + 4 / 29), -1, 0)
    return np.stack([116 * y - 16, 500 * (x - y), 200 * (y - z)], -1)


def _lab_tiff(path, scales, shift, dtype, photometric):
    codes = np.rint((_lab(PHOTOGRAPH) + np.array([0, shift, shift])) * scales).astype(int).astype(dtype)
    tifffile.imwrite(path, codes, photometric=photometric)


def _cmyk(srgb):
    brightest = srgb.max(axis=-1, keepdims=True)
    return np.dstack([np.rint(255 * (1 - srgb / brightest)), 255 - brightest]).astype("u1")


def _video_range(path):
    luma = PHOTOGRAPH @ [0.2126, 0.7152, 0.0722]
    chroma = (PHOTOGRAPH[..., [2, 0]] - luma[..., None]) / [1.8556, 1.5748]
    tags = [(529, "2I", 3, (2126, 10000, 7152, 10000, 722, 10000))]
    codes = np.rint(np.dstack([16 + luma * 219 / 255, 128 + chroma * 224 / 255])).astype("u1")
    tifffile.imwrite(path, codes, photometric="ycbcr", subsampling=(1, 1), extratags=tags)
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        tiff.pages.first.tags[532].overwrite((16, 1, 235, 1, 128, 1, 240, 1, 128, 1, 240, 1))


def _by_pillow(pixels, mode="RGB", **options):
    return lambda path: Image.fromarray(pixels).convert(mode).save(path, **options)


BEST_JPEG = {"quality": 100, "subsampling": 0}
SPACES = {
    "cmyk.tif": lambda path: tifffile.imwrite(path, _cmyk(PHOTOGRAPH), photometric="separated"),
    "cmyk_16.tif": lambda path: tifffile.imwrite(path, _cmyk(PHOTOGRAPH) * np.uint16(257), photometric="separated"),
    "cmyk_jpeg.tif": _by_pillow(PHOTOGRAPH, "CMYK", compression="jpeg", quality=100),
    "cmyk.jpg": _by_pillow(PHOTOGRAPH, "CMYK", **BEST_JPEG),
    "ycbcr.tif": _by_pillow(PHOTOGRAPH, "YCbCr"),
    "ycbcr_lzw.tif": _by_pillow(PHOTOGRAPH, "YCbCr", compression="tiff_lzw"),
    "ycbcr_jpeg.tif": lambda path: tifffile.imwrite(
        path, PHOTOGRAPH, compression="jpeg", compressionargs={"level": 100}, subsampling=(1, 1)
    ),
    "ycbcr_video.tif": _video_range,
    "lab.tif": lambda path: _lab_tiff(path, (2.55, 1, 1), 0, "u1", "cielab"),
    "lab_pillow.tif": _by_pillow(PHOTOGRAPH, "LAB"),
    "lab_16.tif": lambda path: _lab_tiff(path, (655.35, 256, 256), 0, "u2", "cielab"),
    "lab_icc.tif": lambda path: _lab_tiff(path, (2.55, 1, 1), 128, "u1", "icclab"),
    "adobe.tif": _by_pillow(_adobe(PHOTOGRAPH), icc_profile=ADOBE),
    "adobe_16.tif": lambda path: tifffile.imwrite(path, _adobe(PHOTOGRAPH, "u2"), iccprofile=ADOBE),
    "adobe.png": _by_pillow(_adobe(PHOTOGRAPH), "RGBA", icc_profile=ADOBE),
    "adobe.jpg": _by_pillow(_adobe(PHOTOGRAPH), icc_profile=ADOBE, keep_rgb=True, **BEST_JPEG),
}


@pytest.mark.parametrize("name", SPACES)
def test_other_spaces_give_srgb(tmp_path, name):
    SPACES[name](tmp_path / name)
    for colour in (True, False):
        pixels = pixels_of(tmp_path / name, colour)
        errors = abs(pixels / np.iinfo(pixels.dtype).max * 255 - PHOTOGRAPH)
        # Rounding to 8 bits in the other space. Adobe RGB that is not converted is 6 levels off on average.
        assert errors.mean() < 1.1 and np.quantile(errors, 0.99) < 4


def _press_profile():
    """An ICC profile of inks that are paler than the ideal ones."""
    inks = np.indices((2,) * 4).reshape(4, -1).T
    table = (_lab((250 - 200 * inks[:, :3]) * (1 - 0.9 * inks[:, 3:])) + np.array([0, 128, 128])) * [2.55, 1, 1]
    lut = b"mft1" + bytes([0, 0, 0, 0, 4, 3, 2, 0]) + (np.eye(3) * 65536).astype(">i4").tobytes()
    lut += bytes(range(256)) * 4 + np.rint(table).astype("u1").tobytes() + bytes(range(256)) * 3
    header = struct.pack(">I4xI12s12x4s88x", 144 + len(lut), 0x02100000, b"prtrCMYKLab ", b"acsp")
    return header + struct.pack(">I4sII", 1, b"A2B0", 144, len(lut)) + lut


@pytest.mark.parametrize("name", ["v.tif", "v.jpg"])
def test_inks_follow_their_profile(tmp_path, name):
    (tmp_path / "press.icc").write_bytes(_press_profile())
    Image.fromarray(PHOTOGRAPH).convert("CMYK").save(tmp_path / name, icc_profile=_press_profile())
    with Image.open(tmp_path / name) as inks:
        shown = np.asarray(ImageCms.profileToProfile(inks, str(tmp_path / "press.icc"), SRGB, outputMode="RGB"), int)
    assert abs(pixels_of(tmp_path / name) - shown).max() <= 1 < 5 < abs(shown - PHOTOGRAPH).mean()


@pytest.mark.parametrize("name", ["v.tif", "v.png", "v.jpg"])
@pytest.mark.parametrize("profile", [None, SRGB.tobytes(), ADOBE[:200], imagecodecs.cms_profile("gray")], ids=range(4))
def test_srgb_and_unusable_profiles_change_nothing(tmp_path, name, profile):
    Image.fromarray(PHOTOGRAPH).save(tmp_path / name, icc_profile=profile)
    with Image.open(tmp_path / name) as stored:
        np.testing.assert_array_equal(pixels_of(tmp_path / name), stored)


@pytest.mark.parametrize("name", ["v.tif", "v.png"])
def test_labels_and_greys_keep_their_numbers_under_a_profile(tmp_path, name):
    smoothed = np.asarray(Image.fromarray(DRAWING).resize((640, 512), Image.Resampling.NEAREST).resize((600, 480)))
    for drawing in (DRAWING, smoothed, PHOTOGRAPH[..., [0, 0, 0]]):
        Image.fromarray(drawing).save(tmp_path / name, icc_profile=ADOBE)
        np.testing.assert_array_equal(pixels_of(tmp_path / name), drawing)
    np.testing.assert_array_equal(read_volume(tmp_path / name, threshold=110, flatten=False)[0], PHASES == 0)


@pytest.mark.parametrize("mode", ["CMYK", "YCbCr", "LAB"])
def test_labels_in_another_space_are_found_by_their_colour(tmp_path, mode):
    Image.fromarray(DRAWING).convert(mode).save(tmp_path / "v.tif")
    np.testing.assert_array_equal(read_volume(tmp_path / "v.tif", pore="#0000ff")[0], PHASES == 0)


def test_other_inks_are_refused(tmp_path):
    tifffile.imwrite(tmp_path / "v.tif", _cmyk(PHOTOGRAPH), photometric="separated", extratags=[(332, "H", 1, 2)])
    with pytest.raises(InputError, match="colour space, SEPARATED"):
        scan_of(tmp_path / "v.tif")


def write_white_as_zero(path, values, bits):
    """Half bytes are packed here, as older releases of imagecodecs read them but cannot write them."""
    if bits != 4:
        tifffile.imwrite(path, values, photometric="miniswhite", bitspersample=bits)
        return
    even = np.pad(values, ((0, 0), (0, values.shape[1] % 2)))
    tifffile.imwrite(path, even[:, ::2] << 4 | even[:, 1::2], photometric="miniswhite", metadata=None)
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages[0].tags["ImageWidth"].overwrite(values.shape[1])
        file.pages[0].tags["BitsPerSample"].overwrite(4)


@pytest.mark.parametrize(("dtype", "top", "bits"), [("?", 1, 1), ("u1", 15, 4), ("u1", 255, 8), ("u2", 65535, 16)])
def test_black_is_what_a_viewer_shows_where_white_is_zero(tmp_path, caplog, dtype, top, bits):
    path, black = tmp_path / "v.tif", PHASES == 0
    write_white_as_zero(path, (black * top).astype(dtype), bits)
    np.testing.assert_array_equal(read_volume(path, pore="#000000")[0], black)
    np.testing.assert_array_equal(read_volume(path, pore="#ffffff")[0], ~black)
    with caplog.at_level("INFO", "sweep"):
        np.testing.assert_array_equal(read_volume(path, pore=0)[0], ~black)
    assert "viewers show 0 as white" in caplog.text


@pytest.mark.parametrize("channels", [[0, 1, 2], [0, 1, 2, 3], [0, 3], [0, 0, 0]])
def test_a_png_keeps_its_16_bits(tmp_path, channels):
    deep = np.dstack([PHOTOGRAPH * np.uint16(16) + 3, np.full(PHASES.shape, 65535, "u2")])
    (tmp_path / "v.png").write_bytes(imagecodecs.png_encode(np.ascontiguousarray(deep[..., channels])))
    np.testing.assert_array_equal(
        pixels_of(tmp_path / "v.png", False), deep[..., :3] if 1 in channels else deep[..., 0]
    )
