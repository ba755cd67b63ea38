"""What a header says, or seems to say, of the voxel's size, the axes and the file's length."""

import gzip
import json
import shutil
from types import SimpleNamespace

import h5py
import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
import xarray as xr
import zarr

from sweep import InputError, read_volume
from sweep.volumes import limits
from tests.sweep.io import examples
from tests.sweep.io.compound_files import txm
from tests.sweep.io.examples import LABELS, PORE

SHEARED = np.array([[1, 0, 0], [0, 1, 0], [0, 0.2588, 0.9659]])
TURNED = np.array([[1, 0, 0], [0, 0.8, 0.6], [0, -0.6, 0.8]])


def _mha(path, *more, spacing="2.5 2.5 2.5"):
    path.write_bytes(examples.metaimage_header("LOCAL", *more, spacing=spacing) + LABELS.tobytes())


def _nrrd(path, header, labels=LABELS):
    nrrd.write(str(path), labels, {"encoding": "raw", **header}, index_order="C")


def _mrc(path, size, angles=(90, 90, 90)):
    with mrcfile.new(path, LABELS.astype("i2")) as file:
        file.voxel_size, file.header.cellb = size, angles


def _edited(write, old, new):
    def edited(path):
        write(path)
        path.write_bytes(path.read_bytes().replace(old, new))

    return edited


def _amira_with_box(box):
    return _edited(lambda path: examples.amira(path, unit="mm"), b"10 42.5 0 20 -5 22.5", box)


DEFAULTS = {
    "v.dcm": lambda path: examples.dicom(path, LABELS, PixelSpacing=[1, 1], SpacingBetweenSlices=1),
    "flat.dcm": lambda path: examples.dicom(path, LABELS, PixelSpacing=[1, 1], SliceThickness=None),
    "v.mha": lambda path: _mha(path, "DistanceUnits = mm", spacing="1 1 1"),
    "v.nrrd": lambda path: _nrrd(path, {"spacings": [1] * 3, "units": ["mm"] * 3}),
    "space.nrrd": lambda path: _nrrd(path, {"space directions": np.eye(3), "space units": ["mm"] * 3}),
    "v.vgi": _edited(examples.vgi, b"0.0025", b"1"),
    "indices.am": _amira_with_box(b"0 13 0 8 0 11"),
    "unit_cube.am": _amira_with_box(b"0 1 0 1 0 1"),
    "millimetres.mrc": lambda path: _mrc(path, 0.005345),
    "origin_first.gslib": lambda path: examples.gslib(path, "14 9 12 0.5 0.5 0.5 1 1 1"),
    "either_first.gslib": lambda path: examples.gslib(path, "14 9 12 100 100 100 2.5 2.5 2.5"),
    "origin_alone.gslib": lambda path: examples.gslib(path, "14 9 12 0.5 0.5 0.5"),
}


@pytest.mark.parametrize("name", DEFAULTS)
def test_a_default_is_no_size(tmp_path, name):
    DEFAULTS[name](tmp_path / name)
    volume = read_volume(tmp_path / name, pore=1)
    np.testing.assert_array_equal(volume, PORE)
    assert volume.attrs.get("voxel_size") is None


def _words(matrix):
    return " ".join(map(str, matrix.ravel()))


def _legacy_vtk(path, rows):
    arrays = f"DIRECTION {_words(rows.T)}\nPOINT_DATA 1512\nSCALARS v int\n".encode() + examples.words(LABELS)
    examples.vtk(path, "ASCII", "14 9 12", arrays)


def _vti(path, rows):
    examples.vti(path, "ascii", examples.words(LABELS))
    path.write_text(path.read_text().replace("Spacing=", f'Direction="{_words(rows.T)}" Spacing='))


def _itk_hdf5(path, rows, labels=LABELS):
    with h5py.File(path, "w") as file:
        file["ITKImage/0/VoxelData"], file["ITKImage/0/Directions"] = labels, rows


DIRECTED = {
    "v.mha": lambda path, rows: _mha(path, f"TransformMatrix = {_words(rows)}"),
    "v.nrrd": lambda path, rows: _nrrd(path, {"space directions": rows}),
    "v.nii": lambda path, rows: nibabel.save(nibabel.Nifti1Image(LABELS.T, nibabel.affines.from_matvec(rows.T)), path),
    "v.mrc": lambda path, rows: _mrc(path, 100, (np.degrees(np.arccos(rows[1] @ rows[2])), 90, 90)),
    "v.vtk": _legacy_vtk,
    "v.vti": _vti,
    "v.h5": _itk_hdf5,
}


@pytest.mark.parametrize("name", DIRECTED)
def test_a_turned_grid_is_read_and_a_sheared_one_is_refused(tmp_path, name):
    DIRECTED[name](turned := tmp_path / f"turned_{name}", TURNED)
    np.testing.assert_array_equal(read_volume(turned, pore=1), PORE)
    DIRECTED[name](tmp_path / name, SHEARED)
    with pytest.raises(InputError, match="sheared by 15°"):
        read_volume(tmp_path / name, pore=1)


def _ome_zarr(path, first):
    multiscale = {"axes": [first, {"name": "y"}, {"name": "x"}], "datasets": [{"path": "0"}]}
    zarr.create_group(path, attributes={"ome": {"multiscales": [multiscale]}}).create_array("0", data=LABELS)


def _hdf5(path, **attributes):
    with h5py.File(path, "w") as file:
        file.create_dataset("v", data=LABELS).attrs.update(attributes)


FILM = xr.DataArray(LABELS, dims=("time", "y", "x"), name="rock")
NOT_SPACE = {
    "v.nc": lambda path: FILM.to_netcdf(path, engine="h5netcdf"),
    "classic.nc": lambda path: FILM.astype("i2").to_netcdf(path, engine="scipy"),
    "v.zarr": lambda path: FILM.rename(time="t").to_zarr(path, consolidated=False),
    "times.zarr": lambda path: _ome_zarr(path, {"name": "t"}),
    "channels.zarr": lambda path: _ome_zarr(path, {"name": "stain", "type": "channel"}),
    "times.nrrd": lambda path: _nrrd(path, {"kinds": ["domain", "domain", "time"]}),
    "fourth.nrrd": lambda path: _nrrd(path, {}, LABELS[:, None]),
    "undirected.nrrd": lambda path: _nrrd(path, {"space directions": [[np.nan] * 2, [1, 0], [0, 1]]}),
    "v.mha": _edited(lambda path: _mha(path, spacing="1"), b"3\nDimSize = 14 9 12", b"4\nDimSize = 14 9 1 12"),
    "v.nii": lambda path: examples.nifti(path, stored=LABELS[:, None]),
    "itk.h5": lambda path: _itk_hdf5(path, np.eye(2)),
    "ilastik.h5": lambda path: _hdf5(path, axistags=json.dumps({"axes": [{"key": key} for key in "yxc"]})),
    "picture.h5": lambda path: _hdf5(path, CLASS="IMAGE", IMAGE_SUBCLASS="IMAGE_TRUECOLOR"),
}


@pytest.mark.parametrize("name", NOT_SPACE)
def test_channels_and_times_do_not_become_z(tmp_path, name):
    NOT_SPACE[name](tmp_path / name)
    with pytest.raises(InputError, match="several channels"):
        read_volume(tmp_path / name, pore=1)


def test_a_bare_array_in_the_shape_of_a_colour_picture_needs_its_shape(tmp_path):
    np.save(tmp_path / "v.npy", np.resize(LABELS, (40, 50, 3)))
    zarr.create_array(tmp_path / "v.zarr", data=np.resize(LABELS, (40, 50, 3)))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=r"colour picture.*shape = \[40, 50, 3\]"):
            read_volume(path, pore=1)
        assert read_volume(path, pore=1, shape=(40, 50, 3)).shape == (40, 50, 3)


@pytest.mark.parametrize("command", ["threshold 0 1", "cropD 0 0 0 4 4 4", "direction z", "FaceMedian06 2 4"])
def test_commands_that_would_change_the_image_are_never_skipped_unasked(tmp_path, command):
    _mha(path := tmp_path / "v.mha", "pore 0 0", "Threshold = 9", "// resample 2", f"{command} // why")
    with pytest.raises(InputError, match=rf"commands \({command}\).*shape = \[12, 9, 14\]"):
        read_volume(path, pore=1)
    volume = read_volume(path, pore=1, shape=LABELS.shape)
    np.testing.assert_array_equal(volume, PORE)
    assert f"not applied: {command}" in volume.preparation


def test_an_mrc_that_no_program_has_signed_has_no_unit(tmp_path):
    _mrc(path := tmp_path / "v.mrc", 20)
    assert read_volume(path, pore=1).voxel_size == 0.002
    with mrcfile.open(path, "r+") as file:
        file.header.nlabl = file.header.nversion = 0
    assert "voxel_size" not in read_volume(path, pore=1).attrs


def test_a_film_in_dicom_needs_its_shape(tmp_path):
    examples.dicom(path := tmp_path / "v.dcm", LABELS, FrameIncrementPointer=0x00181063)
    with pytest.raises(InputError, match=r"are times.*shape = \[12, 9, 14\]"):
        read_volume(path, pore=1)
    np.testing.assert_array_equal(read_volume(path, pore=1, shape=LABELS.shape), PORE)


def _gzip(path, extra=0):
    path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes() + bytes(extra), 1))
    path.unlink()
    return path.with_name(f"{path.name}.gz")


@pytest.mark.parametrize("packed", [(".hdr",), (".img",), (".hdr", ".img")])
def test_either_file_of_a_compressed_pair_names_the_volume(tmp_path, packed):
    examples.nifti(tmp_path / "v.img", nibabel.Nifti1Pair)
    for suffix in packed:
        _gzip(tmp_path / f"v{suffix}")
    for path in tmp_path.iterdir():
        volume = read_volume(path, pore=1)
        np.testing.assert_array_equal(volume, PORE)
        assert volume.voxel_size == examples.SIZE


def test_a_folder_with_a_compressed_pair(tmp_path):
    examples.nifti(tmp_path / "v.img.gz", nibabel.Nifti1Pair)
    np.testing.assert_array_equal(read_volume(tmp_path, pore=1), PORE)


@pytest.mark.parametrize(("header", "data"), [("sized.mhd", "v.raw"), ("sized.vgi", "sized.vol")])
def test_compressed_data_finds_the_header_beside_it(tmp_path, header, data):
    path, _ = examples.write(tmp_path, header)
    path.write_bytes(path.read_bytes().replace(b"HeaderSize = -1", b"HeaderSize = 6"))
    path.rename((tmp_path / data).with_suffix(path.suffix))
    np.testing.assert_array_equal(read_volume(_gzip(tmp_path / data), pore=1), PORE)


@pytest.mark.parametrize(
    "name", ["sized.nii", "sized.mrc", "c.npy", "bytes.raw", "sized.mha", "sized_gzip.nrrd", "sized_frames.dcm"]
)
def test_no_more_is_unpacked_than_the_header_states(tmp_path, monkeypatch, name):
    path, options = examples.write(tmp_path, name)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2 * 10**6)
    with pytest.raises(InputError, match="its stated shape and type allow"):
        read_volume(_gzip(path, 5 * 10**6), **options)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("v.npy", np.save),
        ("v.nii", lambda path, labels: examples.nifti(path, stored=labels)),
        ("v.mrc", lambda path, labels: mrcfile.write(path, labels)),
        ("v.nrrd", lambda path, labels: _nrrd(path, {}, labels)),
        ("v.dcm", examples.dicom),
    ],
)
def test_a_long_compressed_file_is_read_to_its_end(tmp_path, name, write):
    write(tmp_path / name, labels := np.tile(LABELS, (10, 10, 10)))
    np.testing.assert_array_equal(read_volume(_gzip(tmp_path / name), pore=1), labels == 1)


def test_unpacking_leaves_a_tenth_of_the_free_space(tmp_path, monkeypatch):
    def usage(folder):
        return SimpleNamespace(free=20 * 10**6 - sum(file.stat().st_size for file in folder.iterdir()))

    monkeypatch.setattr(shutil, "disk_usage", usage)
    (tmp_path / "v.raw").touch()
    with pytest.raises(InputError, match="set TMPDIR"):
        read_volume(_gzip(tmp_path / "v.raw", 19 * 10**6), shape=(19, 1000, 1000), pore=0)


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_a_txm_of_more_than_a_hundred_slices(tmp_path, dtype):
    labels = np.random.default_rng(0).integers(2, size=(103, 30, 40)).astype(dtype)
    txm(tmp_path / "v.txm", labels, 5.345)
    volume = read_volume(tmp_path / "v.txm", pore=1)
    np.testing.assert_array_equal(volume, labels == 1)
    assert volume.voxel_size == 5.345
    txm(tmp_path / "v.txm", labels, 5.345, lost=101)
    with pytest.raises(InputError, match="slice 101 of 103 is missing"):
        read_volume(tmp_path / "v.txm", pore=1)
