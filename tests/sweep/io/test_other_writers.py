"""Files as ITK and VTK themselves write them."""

import numpy as np
import pytest

from sweep import InputError, read_volume
from tests.sweep.io.examples import LABELS, PORE

pytestmark = pytest.mark.extended


@pytest.mark.parametrize("suffix", [".h5", ".nii.gz", ".hdr", ".mha", ".nrrd", ".vtk", ".mrc", ".dcm"])
def test_simpleitk(tmp_path, suffix):
    itk = pytest.importorskip("SimpleITK")
    image = itk.GetImageFromArray(LABELS)
    image.SetSpacing((5, 5, 20))
    itk.WriteImage(image, path := tmp_path / f"v{suffix}")
    np.testing.assert_array_equal(read_volume(path, pore=1, voxel_size=5), PORE)
    if suffix != ".dcm":
        with pytest.raises(InputError, match=r"not cubes \((0\.00)?2"):
            read_volume(path, pore=1)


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
