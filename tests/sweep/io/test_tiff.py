"""TIFFs that are slides, pyramids, channels or times, or are compressed with loss."""

import pickle
import tracemalloc
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from sweep import InputError, read_volume
from tests.sweep.io.examples import LABELS, PORE
from tests.sweep.io.pictures import DRAWING, PHASES, PHOTOGRAPH, pixels_of, plain, scan_of
from tests.sweep.samples.rocks import warnings_in


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"byteorder": ">"},
        {"tile": (16, 48)},
        {"tile": (48, 80)},
        {"tile": (48, 32), "compression": "jpeg"},
        {"rowsperstrip": 7, "compression": "lzw", "predictor": True, "byteorder": ">"},
    ],
    ids=str,
)
def test_any_region_is_that_of_the_whole(tmp_path, layout, planar):
    pages = np.array([PHOTOGRAPH, PHOTOGRAPH[::-1]], "u2" if "byteorder" in layout else "u1")
    pages, options = (np.moveaxis(pages, 3, 1), {"planarconfig": "separate"}) if planar else (pages, {})
    tifffile.imwrite(path := tmp_path / "v.tif", pages, photometric="rgb", **layout, **options)
    whole, values = np.moveaxis(tifffile.imread(path), 1 if planar else 3, 3), scan_of(path).values
    for region in (np.s_[:, :, :], np.s_[1:, 13:50, 47:49], np.s_[:, 3::20, 1::7], np.s_[:1, 5:5, :]):
        np.testing.assert_array_equal(plain(values[region]), whole[region])


SIDE = 20_000


def _slide(path, piece, **layout):
    """Only the pieces in rows 1024 to 1535 can be decoded."""
    across, packed = -(-SIDE // piece.shape[1]), zlib.compress(piece.tobytes())
    tops = np.repeat(range(0, SIDE, len(piece)), across)
    pieces = (packed if 1024 <= top < 1536 else b"damaged" for top in tops)
    tifffile.imwrite(path, pieces, shape=(SIDE, SIDE, 3), dtype="u1", compression="zlib", **layout)


@pytest.mark.parametrize(("piece", "layout"), [((256, 256), {"tile": (256, 256)}), ((16, SIDE), {"rowsperstrip": 16})])
def test_a_crop_of_a_slide_reads_only_its_pieces(tmp_path, piece, layout):
    pixels = np.tile(PHOTOGRAPH[:16, :32], (piece[0] // 16, piece[1] // 32, 1))
    _slide(tmp_path / "v.tif", pixels, **layout)
    tracemalloc.start()
    packed = pickle.dumps(scan_of(tmp_path / "v.tif", colour=True).values)
    crop = (values := pickle.loads(packed))[:, 1024:1536, 640:960]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(plain(crop)[0], np.tile(PHOTOGRAPH[:16, :32], (32, 10, 1)))
    assert values.chunks == (1, *piece) and len(packed) < 1000 and peak < 2e7


@pytest.mark.parametrize("samples", [(), (3,)])
def test_an_uncompressed_slide_is_read_by_rows(tmp_path, samples):
    stored = tifffile.memmap(tmp_path / "v.tif", shape=(5000, 5000, *samples), dtype="u1")
    stored[2500:2564, 2500:2580] = part = PHOTOGRAPH if samples else PHOTOGRAPH[..., 0]
    stored.flush()
    values = scan_of(tmp_path / "v.tif").values
    assert values.chunks == (1, 1, 5000)
    np.testing.assert_array_equal(plain(values[:, 2500:2564, 2500:2580])[0], part)


def _pages(path, pages, **options):
    with tifffile.TiffWriter(path) as writer:
        for page in pages:
            writer.write(page, metadata=None, **options)
    return path


def test_pyramids_without_the_flag(tmp_path):
    path, photograph = tmp_path / "v.tif", PHOTOGRAPH[:63, :77]
    for steps in ((1, 2, 4), (8, 1, 3)):
        _pages(path, [photograph[::step, ::step] for step in steps], tile=(16, 16))
        np.testing.assert_array_equal(pixels_of(path), photograph)
    _pages(path, [photograph, photograph[:20, :60]], description="Aperio Image Library")
    np.testing.assert_array_equal(pixels_of(path), photograph)
    _pages(path, [plane[::step, ::step] for plane in LABELS for step in (1, 2)])
    np.testing.assert_array_equal(read_volume(path, pore=1), PORE)


@pytest.mark.parametrize(
    "pages", [[PHASES, PHASES[::2, ::2], PHASES], [PHASES, PHASES[:, :40]], [PHASES, PHASES[1:, 1:]]]
)
def test_pages_that_merely_differ_are_no_pyramid(tmp_path, pages):
    with pytest.raises(InputError, match="plane 2 differs"):
        scan_of(_pages(tmp_path / "v.tif", pages))


@pytest.mark.parametrize(
    ("count", "kind", "options"),
    [
        (3, "channels", {"ome": True, "metadata": {"axes": "CYX"}}),
        (12, "channels", {"ome": True, "metadata": {"axes": "CYX", "Channel": {"Name": list("abcdefghijkl")}}}),
        (12, "times", {"ome": True, "metadata": {"axes": "TYX"}}),
        (12, "channels", {"imagej": True, "metadata": {"axes": "CYX", "mode": "color"}}),
        (2, "channels", {"imagej": True, "metadata": {"axes": "CYX", "mode": "grayscale"}}),
        (12, "times", {"imagej": True, "metadata": {"axes": "TYX"}}),
        (5, "channels", {"metadata": {"axes": "CYX"}}),
        (5, "times", {"metadata": {"axes": "TYX"}}),
    ],
)
def test_channels_and_times_are_no_volume_unless_shape_says_so(tmp_path, count, kind, options):
    tifffile.imwrite(path := tmp_path / "v.tif", LABELS[:count], photometric="minisblack", **options)
    with pytest.raises(InputError, match=rf"{count} {kind}, not a volume.*shape = \[{count}, 9, 14\]"):
        read_volume(path, pore=1)
    np.testing.assert_array_equal(read_volume(path, pore=1, shape=(count, 9, 14)), PORE[:count])


@pytest.mark.parametrize("flavour", ["imagej", "ome"])
def test_a_volume_whose_writer_calls_it_channels_by_default(tmp_path, caplog, flavour):
    tifffile.imwrite(tmp_path / "v.tif", LABELS, **{flavour: True})
    np.testing.assert_array_equal(volume := read_volume(tmp_path / "v.tif", pore=1), PORE)
    assert "as slices along z" in volume.preparation and not warnings_in(caplog)


def test_files_of_channels_or_times(tmp_path):
    for number in range(3):
        for name in ("rock2_ch0{}.png", "rock2_t00{}.png"):
            Image.fromarray(LABELS[number]).save(tmp_path / name.format(number))
    for pattern, kind in (("*_ch*", "channels"), ("*_t*", "times")):
        with pytest.raises(InputError, match=rf"{kind} and not slices.*shape = \[3, 9, 14\]"):
            read_volume(tmp_path / pattern, pore=1)
        np.testing.assert_array_equal(read_volume(tmp_path / pattern, pore=1, shape=(3, 9, 14)), PORE[:3])


GREYS = np.uint8([40, 120, 200])[PHASES]


def _truncated_jpeg_2000(path):
    Image.fromarray(GREYS).save(stream := path.with_suffix(".j2k"), quality_layers=[8])
    tifffile.imwrite(path, iter([stream.read_bytes()]), shape=GREYS.shape, dtype="u1", compression="jpeg2000")


def _coded(codec, labels=GREYS, **arguments):
    pixels = np.dstack([labels] * 3) if codec == "webp" else labels
    return lambda path: tifffile.imwrite(path, pixels, compression=codec, compressionargs=arguments)


@pytest.mark.parametrize(
    "write",
    [
        _coded("jpeg2000", level=40, reversible=False),
        _truncated_jpeg_2000,
        _coded("webp", level=90, lossless=False),
        _coded("jpegxl", level=90),
        _coded("jpegxr", level=0.8),
        _coded("lerc", PHOTOGRAPH[..., 0], level=3),
    ],
)
def test_a_lossy_codec_needs_a_threshold(tmp_path, write):
    write(path := tmp_path / "v.tif")
    with pytest.raises(InputError, match="lossy compression"):
        read_volume(path, pore=40)


@pytest.mark.parametrize("codec", ["jpeg2000", "webp", "jpegxl", "jpegxr", "lerc"])
def test_the_same_codecs_can_be_exact(tmp_path, codec):
    grains = np.where(PHASES == 0, 0, np.add.outer(np.arange(64) // 8 * 10, np.arange(80) // 8) + 1).astype("u1")
    for labels, pore in ((GREYS, 40), (grains, 0)):
        _coded(codec, labels)(tmp_path / "v.tif")
        np.testing.assert_array_equal(read_volume(tmp_path / "v.tif", pore=pore)[0], PHASES == 0)


def _cut_short(path):
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        tag = tiff.pages.first.tags["TileByteCounts" if tiff.pages.first.is_tiled else "StripByteCounts"]
        tag.overwrite((tag.value[0] * 4 // 5, *tag.value[1:]))
    return path


@pytest.mark.parametrize("layout", [{"rowsperstrip": 24}, {"tile": (32, 48)}], ids=str)
@pytest.mark.parametrize("codec", ["lzw", "packbits", "zlib", "zstd", "jpeg", "1-bit"])
def test_a_piece_that_is_cut_short_is_refused(tmp_path, codec, layout):
    pixels, compression = (PHASES == 0, None) if codec == "1-bit" else (GREYS, codec)
    tifffile.imwrite(path := tmp_path / "v.tif", pixels, compression=compression, **layout)
    np.testing.assert_array_equal(pixels_of(path, colour=False), tifffile.imread(path))
    with pytest.raises(InputError, match="damaged"):
        read_volume(_cut_short(path), threshold=1)


@pytest.mark.skipif(not hasattr(imagecodecs, "ccittfax4_decode"), reason="this imagecodecs reads no fax")
@pytest.mark.parametrize("codec", ["group3", "group4", "tiff_ccitt"])
def test_a_fax_that_is_cut_short_is_refused(tmp_path, codec):
    Image.fromarray(PHASES == 0).save(path := tmp_path / "v.tif", compression=codec)
    np.testing.assert_array_equal(read_volume(path, pore=1)[0], PHASES == 0)
    with pytest.raises(InputError, match="damaged"):
        read_volume(_cut_short(path), pore=1)


APERIO = "Aperio Image Library v12.0.15\r\n4000x3000 [9,9 80x64] (16x16) J2K/YUV16 Q=70|AppMag = 20|MPP = 0.4990"
PHILIPS = """<?xml version="1.0" encoding="UTF-8" ?><DataObject ObjectType="DPUfsImport">
<Attribute Name="PIM_DP_SCANNED_IMAGES"><Array><DataObject ObjectType="DPScannedImage">
<Attribute Name="PIM_DP_IMAGE_TYPE">WSI</Attribute>
<Attribute Name="DICOM_PIXEL_SPACING">&quot;0.00025&quot; &quot;0.00025&quot;</Attribute>
<Attribute Name="PIIM_PIXEL_DATA_REPRESENTATION_SEQUENCE"><Array><DataObject ObjectType="PixelDataRepresentation">
<Attribute Name="DICOM_PIXEL_SPACING">&quot;0.00025&quot; &quot;0.00025&quot;</Attribute>
</DataObject></Array></Attribute></DataObject></Array></Attribute></DataObject>"""


def _aperio(path, pixels, compression, photometric="rgb", description=APERIO):
    how = {"compression": compression, "compressionargs": {"reversible": True, "mct": False}}
    tifffile.imwrite(path, pixels, photometric="rgb", tile=(16, 16), description=description, metadata=None, **how)
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        tiff.pages.first.tags["PhotometricInterpretation"].overwrite(tifffile.PHOTOMETRIC[photometric.upper()])
    return path


@pytest.mark.parametrize("photometric", ["rgb", "ycbcr"])
def test_aperios_compression_says_what_its_colours_are(tmp_path, photometric):
    ycbcr = np.asarray(Image.fromarray(PHOTOGRAPH).convert("YCbCr"))
    for pixels, compression in ((ycbcr, 33003), (PHOTOGRAPH, 33005)):
        path = _aperio(tmp_path / "v.svs", pixels, compression, photometric)
        np.testing.assert_allclose(pixels_of(path).astype(int), PHOTOGRAPH, atol=3)


def test_aperios_pixel_size_holds_until_an_editor_scales_the_picture(tmp_path):
    assert read_volume(_aperio(tmp_path / "v.svs", DRAWING, 33005), pore="#0000ff").voxel_size == 0.499
    for step, size in ((1, 0.499), (2, None)):
        _pages(tmp_path / "v.tif", [DRAWING[::step, ::step]], description=APERIO)
        assert read_volume(tmp_path / "v.tif", pore="#0000ff").attrs.get("voxel_size") == size


def _without_tiles(path, omitted, **notes):
    tifffile.imwrite(path, DRAWING, tile=(16, 16), compression="zlib", metadata=None, **notes)
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        for tag in (tiff.pages.first.tags[name] for name in ("TileOffsets", "TileByteCounts")):
            tag.overwrite(tuple(0 if index in omitted else value for index, value in enumerate(tag.value)))
    return path


@pytest.mark.parametrize(("omitted", "kept"), [((0, 5, 19), np.s_[:48, 16:]), ((6,), np.s_[:, 32:])])
def test_tiles_that_a_slide_scanner_left_out_are_no_sample(tmp_path, omitted, kept):
    path = _without_tiles(tmp_path / "v.tif", omitted, software="Philips DP v1.0", description=PHILIPS)
    np.testing.assert_array_equal((volume := read_volume(path, pore="#0000ff"))[0], PHASES[kept] == 0)
    assert volume.voxel_size == 0.25
    with pytest.raises(InputError, match="damaged"):
        read_volume(_without_tiles(path, omitted), pore="#0000ff")
