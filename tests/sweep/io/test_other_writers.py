"""Files as ITK and VTK themselves write them, and ours as they read them."""

import numpy as np
import pytest

from sweep import InputError, read_volume
from sweep.io import write
from sweep.volumes.volume import Volume
from tests.sweep.io.examples import AWKWARD_NAMES, LABELS, PORE

pytestmark = pytest.mark.extended


@pytest.mark.parametrize("suffix", [".h5", ".nii.gz", ".hdr", ".mha", ".nrrd", ".vtk", ".mrc", ".dcm"])
def test_simpleitk(tmp_path, suffix):
    itk = pytest.importorskip("SimpleITK")
    image = itk.GetImageFromArray(LABELS)
    image.SetSpacing((5, 5, 20))
    itk.WriteImage(image, path := tmp_path / f"v{suffix}")
    np.testing.assert_array_equal(read_volume(path, pore=1, voxel_size=(5, 5, 5)), PORE)
    if suffix != ".dcm":
        with pytest.raises(InputError, match=r"not cubes \(20"):
            read_volume(path, pore=1)


@pytest.mark.parametrize(
    ("suffix", "spacing"), [(".dcm", 1), (".nii", 1), (".mrc", 1), (".mrc", 0.005345), (".mrc", 20)]
)
def test_what_itk_leaves_unsaid_is_no_size(tmp_path, suffix, spacing):
    itk = pytest.importorskip("SimpleITK")
    image = itk.GetImageFromArray(LABELS)
    image.SetSpacing([spacing] * 3)
    itk.WriteImage(image, path := tmp_path / f"v{suffix}")
    assert "voxel_size" not in read_volume(path, pore=1).attrs


@pytest.mark.parametrize("compressor", ["JPEG", "JPEG2000"])
@pytest.mark.parametrize("dtype", ["u1", "i2"])
def test_compressed_dicom_from_itk(tmp_path, compressor, dtype):
    itk = pytest.importorskip("SimpleITK")
    labels = np.tile(LABELS[0], (8, 8)).astype(dtype) - 3 * (dtype == "i2")
    itk.WriteImage(itk.GetImageFromArray(labels), path := tmp_path / "v.dcm", True, compressor=compressor)
    np.testing.assert_array_equal(read_volume(path, pore=int(labels.min()))[0], labels == labels.min())


@pytest.mark.parametrize("suffix", [".h5", ".nii", ".mha", ".nrrd"])
def test_channels_and_times_from_itk(tmp_path, suffix):
    itk = pytest.importorskip("SimpleITK")
    for labels, channels in ((LABELS[..., :3], True), (LABELS[:, None], False)):
        itk.WriteImage(itk.GetImageFromArray(labels, channels), path := tmp_path / f"v{suffix}")
        with pytest.raises(InputError, match=r"several channels|in colour"):
            read_volume(path, pore=1)


@pytest.mark.parametrize("name", [*(f"{name}.mhd" for name in AWKWARD_NAMES if "\\" not in name), "big.tif"])
def test_itk_and_vtk_read_our_voxels(tmp_path, monkeypatch, name):
    itk, readers = pytest.importorskip("SimpleITK"), pytest.importorskip("vtkmodules.vtkIOImage")
    monkeypatch.setattr(write, "_LARGEST_CLASSIC_TIFF", 100)
    write.write_volume(Volume(PORE), tmp_path / name)
    np.testing.assert_array_equal(itk.GetArrayFromImage(itk.ReadImage(tmp_path / name)), PORE)
    reader = readers.vtkTIFFReader() if name == "big.tif" else readers.vtkMetaImageReader()
    reader.SetFileName(str(tmp_path / name))
    reader.Update()
    np.testing.assert_array_equal(np.asarray(memoryview(reader.GetOutput().GetPointData().GetScalars())), PORE.ravel())


def test_our_formats_put_the_voxels_in_one_place(tmp_path):
    itk, readers = pytest.importorskip("SimpleITK"), pytest.importorskip("vtkmodules.vtkIOXML")
    for name in ("v.mhd", "v.vti"):
        write.write_volume(Volume(PORE, 0.25, periodic=True), tmp_path / name)
    reader = readers.vtkXMLImageDataReader()
    reader.SetFileName(str(tmp_path / "v.vti"))
    reader.Update()
    reader.GetOutput().GetCellBounds(0, bounds := [0.0] * 6)
    assert itk.ReadImage(tmp_path / "v.mhd").GetOrigin() == tuple(np.reshape(bounds, (3, 2)).mean(axis=1))


def _image(bits, first=0):
    model, core = (pytest.importorskip(f"vtkmodules.vtkCommon{name}") for name in ("DataModel", "Core"))
    image, array = model.vtkImageData(), core.vtkBitArray() if bits else core.vtkShortArray()
    image.SetExtent(first, first + 13, 0, 8, 0, 11)
    array.SetName("rock")
    for value in PORE.ravel().tolist():
        array.InsertNextValue(value)
    image.GetPointData().SetScalars(array)
    return image


def _written(writer, image, path):
    writer.SetInputData(image)
    writer.SetFileName(str(path))
    writer.Write()
    return path


@pytest.mark.parametrize("mode", range(3))
@pytest.mark.parametrize("compressor", range(4))
def test_bits_in_vti(tmp_path, mode, compressor):
    writer = pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLImageDataWriter()
    writer.SetDataMode(mode)
    writer.SetCompressorType(compressor)
    np.testing.assert_array_equal(read_volume(_written(writer, _image(True), tmp_path / "v.vti"), pore=1), PORE)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("bits", [False, True])
def test_legacy_vtk_with_an_extent(tmp_path, binary, bits):
    writer = pytest.importorskip("vtkmodules.vtkIOLegacy").vtkStructuredPointsWriter()
    writer.SetWriteExtent(True)
    writer.SetFileType(1 + binary)
    np.testing.assert_array_equal(read_volume(_written(writer, _image(bits, 3), tmp_path / "v.vtk"), pore=1), PORE)


def test_blanked_points_are_missing_values(tmp_path):
    image = _image(False)
    image.BlankPoint(5)
    writers = {
        "v.vti": pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLImageDataWriter(),
        "v.vtk": pytest.importorskip("vtkmodules.vtkIOLegacy").vtkStructuredPointsWriter(),
    }
    for name, writer in writers.items():
        with pytest.raises(InputError, match="missing values"):
            read_volume(_written(writer, image, tmp_path / name), pore=1)
