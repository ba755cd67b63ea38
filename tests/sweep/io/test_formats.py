import pickle
from pathlib import Path

import h5py
import nrrd
import numpy as np
import pytest
import scipy.io
import tifffile
import xarray as xr
from PIL import Image

from sweep import InputError, read_volume
from sweep.samples.arrays import as_volume
from sweep.samples.keys.spec import SampleSpec
from sweep.samples.sample import Sample, open_sample
from tests.sweep.io import examples
from tests.sweep.io.examples import LABELS, PORE, SIZE


@pytest.mark.parametrize("name", examples.FILES)
def test_every_format_gives_the_same_volume(tmp_path, name):
    _, options = examples.write(tmp_path, name)
    sample = open_sample(SampleSpec(path=name, **options), tmp_path)
    volume = pickle.loads(pickle.dumps(sample.images[0]))
    np.testing.assert_array_equal(volume.read(), PORE)
    region = np.s_[3:11:2, 1:, :5]
    np.testing.assert_array_equal(volume.read(region), PORE[region])
    assert sample.voxel_size == (SIZE if name.startswith("sized") else None)
    assert sample.checksum == Sample((as_volume(PORE),)).checksum


@pytest.mark.parametrize("name", ["plain.tif", "bytes.raw", "c.npy", "sized.h5", "v2.zarr", "v73.mat", "sized_4.nc"])
def test_formats_with_random_access_stay_on_disk(tmp_path, name):
    _, options = examples.write(tmp_path, name)
    assert not open_sample(SampleSpec(path=name, **options), tmp_path).images[0].in_memory


def test_matlab_logical_arrays_are_boolean_in_both_versions(tmp_path):
    scipy.io.savemat(tmp_path / "v5.mat", {"A": ~PORE})
    examples.matlab_73(tmp_path / "v73.mat", (~PORE).astype("u1"), "logical")
    for name in ("v5.mat", "v73.mat"):
        np.testing.assert_array_equal(read_volume(tmp_path / name), ~PORE)
        np.testing.assert_array_equal(read_volume(tmp_path / name, pore=0), PORE)


def test_a_2d_image_keeps_its_rows_and_columns_in_every_format(tmp_path):
    image = LABELS[0]
    np.save(tmp_path / "c.npy", image)
    np.save(tmp_path / "f.npy", np.asfortranarray(image))
    np.save(tmp_path / "trailing.npy", image[..., None])
    np.savetxt(tmp_path / "i.txt", image)
    Image.fromarray(image).save(tmp_path / "i.bmp")
    tifffile.imwrite(tmp_path / "i.tif", image)
    scipy.io.savemat(tmp_path / "v5.mat", {"A": image})
    examples.matlab_73(tmp_path / "v73.mat", image)
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(read_volume(path, pore=1), PORE[:1], err_msg=path.name)


def test_booleans_that_xarray_stores_as_integers_need_no_label(tmp_path):
    array = examples.labelled() == 1
    array.to_netcdf(tmp_path / "v.nc", engine="h5netcdf")
    array.to_zarr(tmp_path / "v.zarr", zarr_format=2)
    for name in ("v.nc", "v.zarr"):
        np.testing.assert_array_equal(read_volume(tmp_path / name), PORE)


def test_unsigned_tomograms_in_a_signed_type(tmp_path):
    stored = np.where(PORE, 100, 40000).astype("u2").view("i2")
    attributes = {"data_description": "data <ushort>", "voxel_size_xyz": [0.002] * 3, "voxel_unit": "mm"}
    tomogram = xr.Dataset({"tomo": (("tomo_zdim", "tomo_ydim", "tomo_xdim"), stored)}, attrs=attributes)
    tomogram.to_netcdf(tmp_path / "v.nc", engine="scipy")
    volume = read_volume(tmp_path / "v.nc", threshold=20000)
    np.testing.assert_array_equal(volume, PORE)
    assert volume.voxel_size == 2


def test_a_lower_level_of_ome_zarr_has_its_own_voxel_size(tmp_path):
    path, _ = examples.write(tmp_path, "sized_ome_3")
    volume = read_volume(path, pore=1, dataset="1")
    np.testing.assert_array_equal(volume, PORE[::2, ::2, ::2])
    assert volume.voxel_size == 2 * SIZE


def test_a_raw_file_uses_the_header_beside_it(tmp_path):
    examples.metaimage(tmp_path / "v.mhd")
    np.testing.assert_array_equal(read_volume(tmp_path / "v.raw", pore=1), PORE)


def test_voxels_that_are_not_cubes_are_refused_until_their_three_edges_are_given(tmp_path):
    examples.imagej(tmp_path / "v.tif", depth=4)
    (tmp_path / "v.mha").write_bytes(examples.metaimage_header("LOCAL", spacing="2.5 2.5 4") + LABELS.tobytes())
    nrrd.write(str(tmp_path / "v.nrrd"), LABELS, {"spacings": [2.5, 2.5, 4]}, index_order="C")
    for path in tmp_path.iterdir():
        for keys in ({}, {"voxel_size": 2.5}, {"voxel_size": 3}, {"voxel_size": 2.5, "resample": 2.5}):
            with pytest.raises(InputError, match=r"not cubes \(4 x 2.5 x 2.5"):
                read_volume(path, pore=1, **keys)
        assert read_volume(path, pore=1, voxel_size="3x3x3 um").voxel_size == 3


@pytest.mark.parametrize(
    ("spacing", "more", "expected"),
    [
        ("1 1 1", "", None),
        ("1 1 1", "ElementSize = 3 3 3 um", 3),
        ("1 1 1", "SpacingUnit = um", 1),
        ("5,345 5,345 5,345", "Unit = um", 5.345),
        ("0.25 0.25 0.25", "", None),
        ("0.25 0.25 0.25", "Unit = furlong", None),
        ("0.005 0.005 0.005", "", None),
        ("0.005 0.005 0.005 mm", "", 5),
        ("5e-6 5e-6 5e-6", "Unit = 1", 5),
    ],
)
def test_units_in_metaimage(tmp_path, spacing, more, expected):
    (tmp_path / "v.mha").write_bytes(examples.metaimage_header("LOCAL", more, spacing=spacing) + LABELS.tobytes())
    assert read_volume(tmp_path / "v.mha", pore=1).attrs.get("voxel_size") == expected


def _two_arrays(path):
    with h5py.File(path, "w") as file:
        file["grey"] = file["labels"] = LABELS


def _absent_part(path):
    layout = h5py.VirtualLayout(LABELS.shape, "u1")
    layout[:] = h5py.VirtualSource("gone.h5", "v", LABELS.shape)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("v", layout)


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("v.h5", _two_arrays, 'several arrays: grey .* labels .*dataset = "grey"'),
        ("v.h5", _absent_part, "gone.h5, which is missing"),
        ("v.tif", lambda path: tifffile.imwrite(path, np.stack([LABELS] * 2, 1), imagej=True), "several channels"),
        ("v.png", lambda path: Image.fromarray(np.dstack(LABELS[:3])).save(path), "in colour"),
        ("v.npy", lambda path: np.save(path, np.stack([LABELS] * 2)), "several channels"),
        ("v.npy", lambda path: np.save(path, LABELS.ravel()), "2D or 3D"),
        ("v.npy", lambda path: np.save(path, LABELS * 1j), "complex"),
        ("v.npy", lambda path: np.save(path, np.where(LABELS == 7, np.nan, LABELS)), "NaN"),
        ("v.mhd", lambda path: path.write_bytes(examples.metaimage_header("v.raw")), "v.raw, is missing"),
        ("v.txt", lambda path: np.savetxt(path, LABELS.reshape(-1, 14)), "1,512 numbers, and needs `shape`"),
        ("v.raw", lambda path: path.write_bytes(bytes(8000)), r"Shapes that fit as uint8: `shape = \[20, 20, 20\]`"),
        ("v.xyz", lambda path: path.write_bytes(b"\1\2\3"), "its format is none of"),
        (
            "v.txrm",
            lambda path: path.write_bytes(b"\xd0\xcf\x11\xe0"),
            "a Zeiss Xradia file of projections; name the reconstructed",
        ),
        ("v.tif", lambda path: path.write_text("version https://git-lfs.github.com/spec/v1"), "Git LFS pointer"),
        ("v.tif", lambda path: path.touch(), "empty"),
        ("v.tif", lambda path: path.with_suffix(".tiff").touch(), "no such file.*Did you mean 'v.tiff'"),
    ],
)
def test_what_cannot_be_one_volume_is_refused(tmp_path, name, write, message):
    write(tmp_path / name)
    with pytest.raises(InputError, match=message):
        read_volume(tmp_path / name, pore=1)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("bytes.raw", {"shape": (11, 9, 14)}, r"take 1,386 bytes, but it has 1,512.*\[12, 9, 14\](?!.*offset =)"),
        ("floats.dat", {"shape": LABELS.shape}, 'would also fit `dtype = "float32"`'),
        ("plain.tif", {"shape": (14, 9, 12)}, "its shape is 12 x 9 x 14"),
        ("plain.tif", {"dtype": "uint16"}, "its type is uint8"),
        ("plain.tif", {"offset": 8}, "only to raw"),
        ("two.npz", {"dataset": "rok"}, "Did you mean 'rock'"),
    ],
)
def test_options_that_do_not_fit_the_file(tmp_path, name, options, message):
    with pytest.raises(InputError, match=message):
        read_volume(examples.write(tmp_path, name)[0], pore=1, **options)


@pytest.mark.parametrize(
    ("name", "options", "shape", "porosity"),
    [
        ("formats/berea_pore.tif", {}, (110,) * 3, 0.177884),
        ("formats/berea_pore.raw", {"shape": (110,) * 3}, (110,) * 3, 0.177884),
        ("formats/374_06_00_256.mat", {}, (256,) * 3, 0.100419),
        ("formats/spheres.tif", {}, (100,) * 3, 0.111976),
        ("formats/SampleData_2Phase_3d.hdf5", {}, (100,) * 3, 0.600447),
        ("formats/electrode.tiff", {"pore": [0, 85]}, (256,) * 3, 0.850383),
        ("formats/A.mat", {}, (100,) * 3, 0.189948),
        ("formats/PNG", {}, (40, 200, 200), 0.192985),
        ("formats/BallBinary30x30x30_gz.nrrd", {}, (30,) * 3, 0.469333),
        ("formats/frogtissue.mhd", {"voxel_size": (1, 1, 1), "crop": "none"}, (136, 470, 500), 0.963800),
        ("formats/tomoLoRes_SS.nc", {"pore": None, "threshold": 1500}, (10, 20, 30), 0.25),
        ("formats/berea_1x400x400.vtk", {}, (1, 400, 400), 0.201294),
        ("formats/geo_cavity.dat", {"shape": (50,) * 3}, (50,) * 3, 0.903168),
        ("formats/sandstone_resized.npy", {"pore": 1}, (1, 256, 256), 0.197037),
        ("formats/testscalar.am", {"pore": None, "threshold": 0.5, "voxel_size": (1, 1, 1)}, (8, 6, 4), 0.59375),
        ("formats/test9.am", {}, (284,) * 3, 1),
        ("formats/100_fiberform.tif", {"pore": None, "threshold": 90, "crop": "none"}, (100,) * 3, 0.83286),
        ("formats/HAADFscan.mrc", {"pore": None, "threshold": 9000}, (1, 16, 16), 0.976563),
        ("formats/ti_250x250x1.gslib", {"pore": 1}, (1, 250, 250), 0.267424),
        ("formats/sandstone.pbm", {}, (1, 1000, 1000), 0.251248),
        ("berea/berea.zip", {}, (400,) * 3, 0.196453),
        ("ketton/ketton.zip", {}, (256,) * 3, 0.126862),
        ("fontainebleau/Fontainbleau.raw.tar.gz", {"shape": (480,) * 3}, (480,) * 3, 0.086103),
    ],
)
def test_real_files(real, name, options, shape, porosity):
    sample = open_sample(SampleSpec(path=str(real(name)), **{"pore": 0, **options}), Path())
    assert sample.images[0].shape == shape
    assert sample.porosity == pytest.approx(porosity, abs=1e-6)


def test_a_real_crop_has_its_known_porosity(real, right_answers):
    expected = right_answers["ketton"]["crop 100:164 on every axis"]["porosity"]
    assert read_volume(real("ketton/ketton.zip"), pore=0, crop="100:164").mean() == expected


@pytest.mark.parametrize(
    ("name", "options", "shape", "size"),
    [
        ("FEI-Helios-Ebeam-8bits.tif", {"pore": 0}, (1, 442, 512), 3.3724),
        ("tomoHiRes_SS_nc", {"threshold": 2}, (100, 200, 300), 33.743),
        ("tomoLoRes.zarr", {"threshold": 2}, (10, 20, 30), 33.743),
        ("HAADFscan.mrc", {"threshold": 9000}, (1, 16, 16), 0.0056791),
        ("100_fiberform.tif", {"threshold": 90, "crop": "none"}, (100, 100, 100), None),
    ],
)
def test_real_voxel_sizes(real, name, options, shape, size):
    volume = read_volume(real(f"formats/{name}"), **options)
    assert (volume.shape, volume.attrs.get("voxel_size")) == (shape, size and pytest.approx(size, rel=1e-4))
