import math
import tracemalloc
import zlib

import imagecodecs
import numpy as np
import pydicom
import pytest
from pydicom import uid
from pydicom.encaps import encapsulate

from sweep import InputError, read_volume
from sweep.volumes import limits
from tests.sweep.io import examples
from tests.sweep.io.examples import LABELS, PORE, SIZE

STEP = SIZE / 1000


def _series(folder, stated, labels=LABELS):
    """`stated` gives the keywords of the slice at z."""
    for z, plane in enumerate(labels):
        examples.dicom(folder / f"{z}.dcm", plane, **{"InstanceNumber": z, **stated(z)})
    return folder


def _at(*position, **more):
    return {"ImagePositionPatient": [round(length, 7) for length in position], **more}


def _saved_again(path, syntax, pixels=None, encode=None):
    image = pydicom.dcmread(path)
    image.file_meta.TransferSyntaxUID = syntax
    if encode:
        image.PixelData = encapsulate([bytes(encode(plane)) for plane in pixels])
        image["PixelData"].VR = "OB"
    image.save_as(path)
    return path


def test_monochrome1_keeps_its_values_and_says_so(tmp_path, caplog):
    examples.dicom(tmp_path / "v.dcm", LABELS, PhotometricInterpretation="MONOCHROME1")
    np.testing.assert_array_equal(read_volume(tmp_path / "v.dcm", threshold=1), LABELS == 0)
    assert any("low values as white" in each.message for each in caplog.records if each.levelname == "WARNING")


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2"])
@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (uid.JPEGLosslessSV1, imagecodecs.ljpeg_encode),
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (uid.HTJ2KLossless, lambda plane: imagecodecs.jpeg2k_encode(plane, codecformat="j2k")),
    ],
)
def test_lossless_jpeg_needs_no_other_package(tmp_path, syntax, encode, dtype):
    pixels = LABELS.astype(dtype) - 3 * (dtype == "i2")
    examples.dicom(path := tmp_path / "v.dcm", pixels)
    _saved_again(path, syntax, pixels.view(dtype.replace("i", "u")), encode)
    np.testing.assert_array_equal(read_volume(path, pore=int(pixels[PORE][0])), PORE)


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (uid.JPEGBaseline8Bit, lambda plane: imagecodecs.jpeg8_encode(plane, 95)),
        (uid.JPEGLSNearLossless, lambda plane: imagecodecs.jpegls_encode(plane, 3)),
        (uid.JPEG2000, lambda plane: imagecodecs.jpeg2k_encode(plane, 38, codecformat="j2k")),
    ],
)
def test_a_lossy_syntax_takes_a_threshold_though_no_flag_says_so(tmp_path, syntax, encode):
    pore = PORE.repeat(3, 1).repeat(3, 2)
    examples.dicom(path := tmp_path / "v.dcm", pixels := np.where(pore, 40, 200).astype("u1"))
    _saved_again(path, syntax, pixels, encode)
    with pytest.raises(InputError, match="lossy compression"):
        read_volume(path, pore=40)
    np.testing.assert_array_equal(read_volume(path, threshold=120), pore)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        (lambda z: _at(0, z * STEP * math.tan(math.radians(15)), z * STEP), "sheared by 15°"),
        (lambda z: _at(0, 0, z * STEP, ImageOrientationPatient=[1, 0, 0, 0, 0.9659, -0.2588]), "sheared by 15°"),
        (lambda z: _at(0, 0, z * STEP, ImageOrientationPatient=[1, 0, 0, 0.2588, 0.9659, 0]), "sheared by 15°"),
        (lambda z: {"GantryDetectorTilt": -15}, "sheared by 15°"),
        (lambda z: {"ImageOrientationPatient": [1, 0, 0, 0, int(z != 5), int(z == 5)]}, "not parallel: 5.dcm"),
        (lambda z: _at(0, 0, 0, TemporalPositionIdentifier=z), "channels or times"),
        (lambda z: _at(0, 0, z * STEP, PhotometricInterpretation=f"MONOCHROME{1 + z % 2}"), "in Photometric"),
    ],
)
def test_slices_that_are_no_upright_stack_are_refused(tmp_path, stated, message):
    with pytest.raises(InputError, match=message):
        read_volume(_series(tmp_path, stated), pore=1)


def test_jpeg_2000_of_another_size_is_not_decoded(tmp_path):
    examples.dicom(path := tmp_path / "v.dcm", LABELS)
    turned = LABELS.transpose(0, 2, 1).copy()
    _saved_again(path, uid.HTJ2KLossless, turned, lambda plane: imagecodecs.jpeg2k_encode(plane, codecformat="j2k"))
    with pytest.raises(InputError, match="damaged"):
        read_volume(path, pore=1)


def test_an_oblique_stack_is_not_sheared(tmp_path):
    def stated(z):
        return _at(5, 7 - 0.6 * z * STEP, 0.8 * z * STEP, ImageOrientationPatient=[1, 0, 0, 0, 0.8, 0.6])

    volume = read_volume(_series(tmp_path, stated), pore=1)
    np.testing.assert_array_equal(volume, PORE)
    assert volume.voxel_size == SIZE


@pytest.mark.parametrize("size", [2.25, 1.4, 2.5, 5.345])
@pytest.mark.parametrize("thickness", [False, True])
def test_rounded_positions_give_the_size_and_still_show_a_gap(tmp_path, size, thickness):
    more = {"PixelSpacing": [round(size / 1000, 7)] * 2, "SliceThickness": round(size / 1000, 7) if thickness else None}
    volume = read_volume(_series(tmp_path, lambda z: _at(0, 0, round(12.3 + z * size / 1000, 3), **more)), pore=1)
    np.testing.assert_array_equal(volume, PORE)
    assert volume.voxel_size == size
    (tmp_path / "6.dcm").unlink()
    with pytest.raises(InputError, match="one is missing"):
        read_volume(tmp_path, pore=1)


@pytest.mark.parametrize("meta", [False, True])
@pytest.mark.parametrize("suffix", [".dcm", ".ima", ""])
def test_files_without_a_preamble(tmp_path, meta, suffix):
    examples.dicom_series(folder := tmp_path / "scan", suffix)
    examples.dicom(tmp_path / f"v{suffix}", LABELS)
    for path in (tmp_path / f"v{suffix}", *folder.iterdir()):
        start = 132 if meta else 144 + pydicom.dcmread(path).file_meta.FileMetaInformationGroupLength
        path.write_bytes(path.read_bytes()[start:])
    np.testing.assert_array_equal(read_volume(tmp_path / f"v{suffix}", pore=1), PORE)
    np.testing.assert_array_equal(read_volume(folder, pore=1), PORE)


def test_a_deflated_file_is_inflated_once_and_within_the_limits(tmp_path, monkeypatch):
    voxels = np.zeros((128, 512, 512), "u1")
    voxels[:12, :9, :14] = LABELS
    examples.dicom(path := tmp_path / "v.dcm", voxels)
    _saved_again(path, uid.DeflatedExplicitVRLittleEndian)
    inflaters, make = [], zlib.decompressobj
    monkeypatch.setattr(zlib, "decompressobj", lambda bits: inflaters.append(bits) or make(bits))
    tracemalloc.start()
    try:
        np.testing.assert_array_equal(read_volume(path, threshold=1, crop="0:12,0:9,0:14"), LABELS == 0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(inflaters) == 1
    assert peak < voxels.nbytes
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10**7)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_volume(path, pore=1)


def test_a_deflated_file_is_inflated_no_further_than_its_header_allows(tmp_path):
    examples.dicom(path := tmp_path / "v.dcm", LABELS, PixelData=bytes(5 * 10**6))
    with pytest.raises(InputError, match="its stated shape and type allow"):
        read_volume(_saved_again(path, uid.DeflatedExplicitVRLittleEndian), pore=1)


@pytest.mark.parametrize(("dtype", "start"), [("u1", 5), ("u2", 300), ("i2", -7)])
@pytest.mark.parametrize("as_words", [False, True])
def test_a_table_of_real_values_is_applied(tmp_path, dtype, start, as_words):
    entries, table = np.array([900, 40, 700, 10], "<u2"), pydicom.Dataset()
    table.add_new("LUTDescriptor", "SS" if start < 0 else "US", [4, start, 16])
    table.add_new("LUTData", *(("OW", entries.tobytes()) if as_words else ("US", entries.tolist())))
    stored = np.random.default_rng(0).integers(start - 1, start + 6, LABELS.shape).astype(dtype)
    examples.dicom(path := tmp_path / "v.dcm", stored, ModalityLUTSequence=[table])
    real = entries[np.clip(stored.astype(int) - start, 0, 3)]
    np.testing.assert_array_equal(volume := read_volume(path, threshold=100), real < 100)
    assert "ModalityLUTSequence" in volume.preparation


@pytest.mark.parametrize(
    ("stated", "size"),
    [
        ({"EstimatedRadiographicMagnificationFactor": 20}, 5),
        ({"DistanceSourceToDetector": 500, "DistanceSourceToPatient": 20}, 4),
        ({"PixelSpacing": [0.1, 0.1], "EstimatedRadiographicMagnificationFactor": 20}, 5),
        ({"PixelSpacing": [0.003, 0.003], "EstimatedRadiographicMagnificationFactor": 20}, 3),
        ({}, 100),
    ],
)
def test_the_detectors_pixels_are_divided_by_the_magnification(tmp_path, caplog, stated, size):
    examples.dicom(tmp_path / "v.dcm", LABELS[0], **{"PixelSpacing": None, "ImagerPixelSpacing": [0.1, 0.1], **stated})
    assert read_volume(tmp_path / "v.dcm", pore=1).voxel_size == size
    assert ("no magnification" in caplog.text) == (not stated)
