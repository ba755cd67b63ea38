"""Files whose header says where the stored voxels belong, or in what unit."""

import json
import pickle

import h5py
import nrrd
import numpy as np
import pytest
import tifffile

from sweep import InputError, read_volume
from sweep.io.formats import txm
from tests.sweep.io import compound_files
from tests.sweep.io.examples import LABELS, PORE
from tests.sweep.io.pictures import scan_of
from tests.sweep.samples.rocks import rock


@pytest.mark.parametrize("order", ["xyzc", "tzyxc", "cyxz", "xzy"])
def test_ilastiks_axes_are_put_in_order(tmp_path, order):
    spare = [key for key in order if key not in "zyx"]
    stored = np.einsum(f"zyx{''.join(spare)}->{order}", LABELS.reshape(LABELS.shape + (1,) * len(spare)))
    with h5py.File(tmp_path / "v.h5", "w") as file:
        file["exported_data"] = stored
        file["exported_data"].attrs["axistags"] = json.dumps({"axes": [{"key": key, "resolution": 0} for key in order]})
    np.testing.assert_array_equal(read_volume(tmp_path / "v.h5", pore=1), PORE)


def _ilastik(path, chances):
    with h5py.File(path, "w") as file:
        stored = file.create_dataset("exported_data", data=chances.transpose(2, 1, 0, 3))
        stored.attrs.update(axistags=json.dumps({"axes": [{"key": key} for key in "xyzc"]}), element_size_um=[2] * 3)


def _hyperstack(path, chances):
    metadata = {"axes": "ZCYX", "unit": "um", "spacing": 2}
    tifffile.imwrite(path, np.moveaxis(chances, 3, 1), imagej=True, resolution=(0.5, 0.5), metadata=metadata)


def _samples(path, chances):
    tifffile.imwrite(path, chances, photometric="minisblack", planarconfig="contig", metadata={"voxel_size_um": 2})


def _vectors(path, chances):
    header = {"space directions": [[np.nan] * 3, *2 * np.eye(3)], "space units": ["um"] * 3}
    nrrd.write(str(path), chances, header, index_order="C")


@pytest.mark.parametrize(
    ("name", "write"), [("v.h5", _ilastik), ("v.tif", _hyperstack), ("v.tif", _samples), ("v.nrrd", _vectors)]
)
def test_a_channel_can_be_chosen(tmp_path, name, write):
    write(path := tmp_path / name, np.stack([~PORE, PORE], -1) * np.float32(0.8) + np.float32(0.1))
    with pytest.raises(InputError, match="channel"):
        read_volume(path, threshold=0.5)
    np.testing.assert_array_equal(volume := read_volume(path, channel=1), PORE)
    assert volume.voxel_size == 2


def _nrrd(path, unit):
    fields = b"type: uint8\ndimension: 3\nsizes: 14 9 12\nencoding: raw\nspace directions: (5,0,0) (0,5,0) (0,0,5)\n"
    path.write_bytes(b"NRRD0004\n" + fields + b'space units: "%s" "%s" "%s"\n\n' % ((unit,) * 3) + LABELS.tobytes())


def _hdf5(path, unit):
    with h5py.File(path, "w") as file:
        file.create_dataset("rock", data=LABELS).attrs.update({"voxel_size": 5, "units": np.bytes_(unit)})


def _amira(path, unit):
    header = b'# AmiraMesh BINARY-LITTLE-ENDIAN 2.1\ndefine Lattice 14 9 12\nParameters {\nUnits { Coordinates "%s" }\n'
    header += b'BoundingBox 0 65 0 40 0 55,\nCoordType "uniform"\n}\nLattice { byte Data } @1\n\n@1\n'
    path.write_bytes(header % unit + LABELS.tobytes())


@pytest.mark.parametrize(("name", "write"), [("v.nrrd", _nrrd), ("v.h5", _hdf5), ("v.am", _amira)])
@pytest.mark.parametrize(
    ("unit", "size"), [("µm".encode(), 5), ("μm".encode(), 5), ("µm".encode("cp1252"), 5), ("Å".encode(), 5e-4)]
)
def test_a_unit_beyond_ascii(tmp_path, name, write, unit, size):
    write(tmp_path / name, unit)
    np.testing.assert_array_equal(volume := read_volume(tmp_path / name, pore=1), PORE)
    assert volume.voxel_size == size


@pytest.mark.parametrize(("stated", "size"), [("558.2 pm", 5.582e-4), ("1.5 µm", 1.5)])
def test_zeiss_states_a_pixel_in_the_unit_that_suits_it(tmp_path, stated, size):
    notes = f"0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = {stated}\r\n".encode("cp1252")
    tifffile.imwrite(tmp_path / "v.tif", LABELS[0], extratags=[(34118, "s", 0, notes)])
    assert read_volume(tmp_path / "v.tif", pore=1).voxel_size == size


def _segmentation(path, stored, spacing=2, **fields):
    """Its first voxel is z = 3, y = 5, x = 7 of a scan of 48 x 56 x 64."""
    reference = "-2;0;0;10;0;-2;0;20;0;0;2;30;0;0;0;1;0;63;0;55;0;47;"
    header = {
        "space": "left-posterior-superior",
        "space directions": spacing * np.eye(3),
        "space origin": np.array([-10 + 2 * 7, -20 + 2 * 5, 30 + 2 * 3]),
        "encoding": "raw",
        "Segment0_ID": "Voids",
        "Segmentation_ConversionParameters": f"Smoothing factor|0.5|&Reference image geometry|{reference}|&",
    }
    nrrd.write(str(path), stored.astype("u1"), header | fields, index_order="C")
    return path


@pytest.mark.parametrize("fields", [{}, {"Segmentation_ReferenceImageExtentOffset": "7 5 3"}])
def test_a_cropped_segmentation_has_the_extent_of_its_scan(tmp_path, fields):
    whole = np.zeros((48, 56, 64), bool)
    whole[3:43, 5:45, 7:47] = stored = rock((40, 40, 40))
    path = _segmentation(tmp_path / "v.seg.nrrd", stored, **fields)
    np.testing.assert_array_equal(read_volume(path, pore=1), whole)
    for region in (np.s_[1::3, 4:30:2, 50:], np.s_[2::3, 4:30:2, 9::7]):
        np.testing.assert_array_equal(scan_of(path).values[region], whole[region])
    np.testing.assert_array_equal(read_volume(path, pore=1, shape=stored.shape), stored)


@pytest.mark.parametrize("fields", [{"spacing": 1}, {"Segmentation_ConversionParameters": "Smoothing factor|0.5|&"}])
def test_a_cropped_segmentation_of_an_unknown_extent_is_refused(tmp_path, fields):
    path = _segmentation(tmp_path / "v.seg.nrrd", PORE, Segmentation_ReferenceImageExtentOffset="7 5 3", **fields)
    with pytest.raises(InputError, match=r"cut it to its segments.*shape = \[12, 9, 14\]"):
        read_volume(path, pore=1)


def test_a_txm_is_opened_once_however_its_slices_are_scattered(tmp_path, monkeypatch):
    voxels = np.random.default_rng(0).integers(0, 2**16, (5, 70, 90), "u2")
    compound_files.txm(path := tmp_path / "v.txm", voxels, 2.0, is_scattered=True)
    values = pickle.loads(pickle.dumps(scan_of(path).values))
    monkeypatch.delattr(txm, "OleFileIO")
    for region in (np.s_[:, :, :], np.s_[1::2, 20:69:3, 5:50:7], np.s_[:, 69:, :], np.s_[:, 4:4, :]):
        np.testing.assert_array_equal(values[region], voxels[region])
