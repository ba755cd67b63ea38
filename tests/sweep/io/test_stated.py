"""What files state beside their values: units, missing values, scales and data bars."""

import h5py
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from PIL import Image, ImageDraw

from sweep import InputError, read_volume
from sweep.samples.arrays import as_volume
from tests.sweep.io import examples
from tests.sweep.io.examples import LABELS, PORE
from tests.sweep.samples.rocks import greys, rock, warnings_in

HOLED = np.where(np.arange(12)[:, None, None] < 5, -1, LABELS.astype("i2"))
DECODED = xr.Dataset({"rock": (tuple("zyx"), np.where(HOLED < 0, np.nan, HOLED))})


def _encoding(dtype="i2", **more):
    return {"encoding": {"rock": {"dtype": dtype, **(more or {"_FillValue": -1})}}}


def hdf5(path, values=LABELS, fillvalue=None, **attributes):
    with h5py.File(path, "w") as file:
        file.create_dataset("scan/rock", data=values, fillvalue=fillvalue).attrs.update(attributes)


def bare_zarr(path, values=LABELS, **attributes):
    zarr.create_array(path, data=values, attributes=attributes)


MARKED = {
    "2.zarr": lambda path: DECODED.to_zarr(path, zarr_format=2, **_encoding()),
    "2_unsigned.zarr": lambda path: DECODED.to_zarr(path, zarr_format=2, **_encoding("u1", _FillValue=255)),
    "3.zarr": lambda path: DECODED.to_zarr(path, consolidated=False, **_encoding()),
    "3_float.zarr": lambda path: DECODED.to_zarr(path, consolidated=False, **_encoding("f4", _FillValue=1e20)),
    "3.nc": lambda path: DECODED.to_netcdf(path, engine="scipy", **_encoding(missing_value=-9)),
    "4.nc": lambda path: DECODED.to_netcdf(path, engine="h5netcdf", **_encoding()),
    "unwritten.nc": lambda path: DECODED.fillna(-32767).astype("i2").to_netcdf(path, engine="h5netcdf"),
    "v.h5": lambda path: hdf5(path, HOLED, _FillValue=-1),
    "fill.h5": lambda path: hdf5(path, HOLED, fillvalue=-1),
    "range.h5": lambda path: hdf5(path, HOLED, valid_range=[0, 7]),
    "anu.zarr": lambda path: bare_zarr(path, HOLED.astype("u2"), mango={"basename": "tomo", "voxel_size_xyz": [1] * 3}),
    "v.tif": lambda path: tifffile.imwrite(path, HOLED, extratags=[(42113, "s", 0, "-1")]),
    "v.dcm": lambda path: examples.dicom(path, HOLED, PixelPaddingValue=-1),
    "v.gslib": lambda path: np.savetxt(
        path, DECODED.rock.fillna(-999).data.ravel(), header="14 9 12\n1\nv", comments=""
    ),
}


@pytest.mark.parametrize("name", MARKED)
def test_missing_values_are_refused_unless_cropped(tmp_path, name):
    MARKED[name](path := tmp_path / name)
    with pytest.raises(InputError, match="missing values"):
        read_volume(path, pore=1)
    np.testing.assert_array_equal(read_volume(path, pore=1, crop="5:,:,:"), PORE[5:])


def test_missing_values_of_an_array_that_was_not_decoded():
    array = xr.DataArray(HOLED, attrs={"_FillValue": -1})
    for data in (array, array.chunk(4)):
        with pytest.raises(InputError, match="missing values"):
            as_volume(data, pore=1).read()


def test_a_fill_value_that_is_a_label_is_no_mark(tmp_path):
    zarr.create_array(tmp_path / "v.zarr", data=LABELS, zarr_format=2, attributes={"_ARRAY_DIMENSIONS": list("zyx")})
    hdf5(tmp_path / "v.h5", fillvalue=7)
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(read_volume(path, pore=1), PORE)


def test_real_values_take_the_place_of_stored_ones(tmp_path):
    real = np.where(PORE, -1000, 2000)
    notes = "ImageJ=1.54f\nimages=12\nslices=12\ncf=0\nc0=-32768.0\nc1=1.0\nvunit=Gray Value\n"
    tifffile.imwrite(tmp_path / "v.tif", (real + 32768).astype("u2"), description=notes, metadata=None)
    hdf5(tmp_path / "v.h5", real // 10 + 100, scale_factor=10, add_offset=-1000)
    bare_zarr(tmp_path / "v.zarr", real // 10, scale_factor=10)
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(read_volume(path, pore=-1000), PORE)


def imagej(path, dots, **notes):
    tifffile.imwrite(path, LABELS, imagej=True, resolution=(dots, dots), metadata={"axes": "ZYX", **notes})


def metaimage(path, spacing, more):
    path.write_bytes(examples.metaimage_header("LOCAL", more, spacing=spacing) + LABELS.tobytes())


@pytest.mark.parametrize(
    ("name", "write", "size", "warning"),
    [
        ("v.zarr", lambda path: bare_zarr(path, voxel_size=[8] * 3, units=["nm"] * 3), 0.008, ""),
        ("v.zarr", lambda path: bare_zarr(path, voxel_size=[2, 2000, 2000], units=["um", "nm", "nm"]), 2, ""),
        ("v.zarr", lambda path: bare_zarr(path, resolution=[8] * 3, unit="nm"), 0.008, ""),
        ("v.zarr", lambda path: bare_zarr(path, resolution=300), None, ""),
        ("v.h5", lambda path: hdf5(path, voxel_size=[8] * 3, units=np.array([b"nm"] * 3)), 0.008, ""),
        ("v.h5", lambda path: hdf5(path, element_size_um=np.float32([5.345] * 3)), 5.345, ""),
        ("v.h5", lambda path: hdf5(path, voxel_size="5.3 um"), 5.3, ""),
        ("v.h5", lambda path: hdf5(path, voxel_size=0.0053), None, "no unit"),
        ("v.h5", lambda path: hdf5(path, voxel_size=5.3, units="HU"), None, "no unit"),
        ("v.npz", lambda path: np.savez(path, rock=LABELS, voxel_size=2e-6, unit="m"), 2, ""),
        ("v.mha", lambda path: metaimage(path, "0.25 0.25 0.25", "DistanceUnits = mm"), 250, ""),
        ("v.tif", lambda path: imagej(path, 72, unit="inch"), None, ""),
        ("v.tif", lambda path: imagej(path, 300 / 2.54, unit="cm"), None, ""),
        ("v.tif", lambda path: imagej(path, 72 / 25400, unit="um"), None, ""),
        ("v.tif", lambda path: imagej(path, 4, spacing=0.25), None, "no unit"),
    ],
)
def test_voxel_sizes(tmp_path, caplog, name, write, size, warning):
    write(tmp_path / name)
    assert read_volume(tmp_path / name, pore=1).attrs.get("voxel_size") == size
    assert warning in warnings_in(caplog) and bool(warning) == bool(warnings_in(caplog))


def test_the_scale_of_ome_zarr_holds_however_the_array_is_reached(tmp_path):
    group = zarr.create_group(path := tmp_path / "v.zarr").create_group("0")
    levels = [
        {"path": f"s{n}", "coordinateTransformations": [{"type": "scale", "scale": [20 << n, 5 << n, 5 << n]}]}
        for n in (0, 1)
    ]
    axes = [{"name": name, "unit": "micrometer"} for name in "zyx"]
    group.attrs["ome"] = {"multiscales": [{"axes": axes, "datasets": levels}]}
    group.create_array("s1", data=LABELS[::2, ::2, ::2])
    array = group.create_array("s0", data=LABELS)
    for place, dataset in [(path, None), (path, "0"), (path, "0/s0"), (path / "0", None), (path / "0/s0", None)]:
        with pytest.raises(InputError, match=r"not cubes \(20 x 5 x 5 um"):
            read_volume(place, pore=1, dataset=dataset)
    with pytest.raises(InputError, match="not cubes"):
        as_volume(array, pore=1)


def test_the_spacing_of_itk_in_hdf5(tmp_path):
    with h5py.File(tmp_path / "v.h5", "w") as file:
        file.create_group("ITKImage/0").update({"VoxelData": LABELS, "Spacing": [5.0, 5, 20], "Directions": np.eye(3)})
    with pytest.raises(InputError, match=r"not cubes \(20 x 5 x 5\)"):
        read_volume(tmp_path / "v.h5", pore=1)


SECTION = rock((100, 128))
FEI = "[Scan]\r\nPixelWidth=2.5e-008\r\nPixelHeight=2.5e-008\r\n[Image]\r\nResolutionX=128\r\nResolutionY=100\r\n"
ZEISS = "0\r\n0\r\n0\r\n3.125e-009\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 25.00 nm\r\n"
TESCAN = "[MAIN]\r\nImageStripSize=20\r\nPixelSizeX=25.0e-9\r\nPixelSizeY=25.0e-9\r\n"
PHENOM = '<FeiImage><databarHeight>20</databarHeight><pixelWidth unit="nm">25</pixelWidth></FeiImage>'


def _micrograph():
    bar = Image.new("L", (128, 20))
    ImageDraw.Draw(bar).text((4, 4), "15 kV   2 um", 255)
    return np.vstack([greys(SECTION, 8, 60, 160).astype("u1"), bar])


@pytest.mark.parametrize(("tag", "notes"), [(34682, FEI), (34118, ZEISS), (50431, TESCAN), (34683, PHENOM)])
def test_the_tags_of_electron_microscopes(tmp_path, tag, notes):
    tifffile.imwrite(path := tmp_path / "v.tif", _micrograph(), extratags=[(tag, "s", 0, notes)])
    for crop in (None, "0:120,0:128"):
        volume = read_volume(path, threshold="otsu", crop=crop)
        np.testing.assert_array_equal(volume[0], SECTION)
        assert volume.voxel_size == 0.025 and "data bar" in volume.preparation


@pytest.mark.parametrize(
    ("name", "beside", "notes"),
    [
        ("v.bmp", "v.txt", "$CM_FULL_SIZE 128 100\r\n$$SM_MICRON_BAR 40\r\n$$SM_MICRON_MARKER 1um\r\n"),
        ("v.tif", "v.txt", "[SemImageFile]\r\nDataSize=128x100\r\nPixelSize=25.0\r\n"),
        ("v.png", "v-png.hdr", TESCAN),
    ],
)
def test_the_notes_beside_a_micrograph(tmp_path, name, beside, notes):
    Image.fromarray(_micrograph()).save(tmp_path / name)
    (tmp_path / beside).write_bytes(notes.encode("utf-16" if "Sem" in notes else "ascii"))
    volume = read_volume(tmp_path / name, threshold="otsu")
    np.testing.assert_array_equal(volume[0], SECTION)
    assert volume.voxel_size == 0.025


def test_a_data_bar_without_tags_is_cut_off(tmp_path):
    Image.fromarray(_micrograph()).save(tmp_path / "v.png")
    volume = read_volume(tmp_path / "v.png", threshold=110)
    assert volume.shape == (1, 100, 128) and "data bar" in volume.preparation


HITACHI = "[SemImageFile]\r\nDataSize=128x120\r\nPixelSize=25.0\r\n"
STORE = "DP_IMAGE_STORE\r\nStore resolution = 128 * 120\r\n"


@pytest.mark.parametrize("name", ["v.tif", "v.bmp"])
def test_a_bar_that_hitachi_counts_as_picture(tmp_path, name):
    Image.fromarray(_micrograph()).save(tmp_path / name)
    (tmp_path / "v.txt").write_text(HITACHI)
    np.testing.assert_array_equal(read_volume(tmp_path / name, threshold="otsu")[0], SECTION)


@pytest.mark.parametrize("edit", [np.s_[::2, ::2], np.s_[:90, 10:100]])
@pytest.mark.parametrize(
    ("tag", "notes"),
    [
        (34118, ZEISS + STORE),
        (34118, "0\r\n0\r\n0\r\n3.125e-009\r\n" + STORE),
        (34682, FEI),
        (270, HITACHI),
        (270, "$CM_FULL_SIZE 128 100\r\n$CM_MAG 40000\r\n"),
        (270, '<OME><Pixels SizeX="128" SizeZ="1" SizeC="1" SizeT="1" PhysicalSizeX="0.025"/></OME>'),
    ],
)
def test_a_stale_pixel_size_is_ignored_with_a_warning(tmp_path, caplog, tag, notes, edit):
    kept = {"extratags": [(tag, "s", 0, notes)], "resolution": (4e5, 4e5), "resolutionunit": "centimeter"}
    tifffile.imwrite(path := tmp_path / "v.tif", _micrograph(), metadata=None, **kept)
    assert read_volume(path, threshold=110).voxel_size == 0.025 and "scaled" not in warnings_in(caplog)
    tifffile.imwrite(path, _micrograph()[edit], metadata=None, **kept)
    assert read_volume(path, threshold=110).attrs.get("voxel_size") is None
    assert "128 pixels wide" in warnings_in(caplog)


@pytest.mark.parametrize(
    ("notes", "size"),
    [("$CM_MAG 500\n$CM_FULL_SIZE 128 100\n", 2), ("DataSize=128x100\nMagnification=500\n", 1.984375)],
)
def test_a_pixel_size_from_the_magnification_alone(tmp_path, caplog, notes, size):
    Image.fromarray(_micrograph()).save(tmp_path / "v.png")
    (tmp_path / "v.txt").write_text(notes)
    assert read_volume(tmp_path / "v.png", threshold=110).voxel_size == size
    assert "scale bar" in warnings_in(caplog)


def test_the_pixel_size_of_a_real_jeol_picture(real):
    """Its bar of 500 um is 250 pixels long."""
    assert read_volume(real("formats/jeol_example_sem.tif"), threshold=90, flatten=False).voxel_size == 2


def _skyscan(folder, suffix, step=1, width=14):
    for z, plane in enumerate(LABELS):
        Image.fromarray(plane).save(folder / f"core2_rec{100 + z * step:08}{suffix}")
    (folder / "core2_rec.log").write_text(
        "[System]\nCamera Pixel Size (um)=7.4\n[Acquisition]\nImage Pixel Size (um)=3.1\n[Reconstruction]\n"
        f"Section to Section Step={step}\nResult Image Width (pixels)={width}\nPixel Size (um)=6.20001\n"
    )
    return folder


@pytest.mark.parametrize("suffix", [".png", ".bmp", ".tif"])
def test_the_log_of_a_skyscan(tmp_path, caplog, suffix):
    for path in (_skyscan(tmp_path, suffix), tmp_path / f"core2_rec00000105{suffix}"):
        assert read_volume(path, pore=1).voxel_size == 6.20001
    assert not warnings_in(caplog)
    assert read_volume(_skyscan(tmp_path, suffix, width=28), pore=1).attrs.get("voxel_size") is None
    assert warnings_in(caplog).count("28 pixels wide") == 1


def test_a_skyscan_that_skips_sections(tmp_path):
    with pytest.raises(InputError, match=r"not cubes \(12.4 x 6.20001 x 6.20001 um"):
        read_volume(_skyscan(tmp_path, ".png", step=2), pore=1)


def test_the_log_of_a_real_skyscan(tmp_path, real):
    (tmp_path / "Tooth001_rec.log").symlink_to(real("formats/Tooth001_rec.log"))
    for z in (100, 101):
        Image.fromarray(np.resize(LABELS, (1632, 1632))).save(tmp_path / f"Tooth001_rec{z:08}.png")
    assert read_volume(tmp_path, pore=1, crop="0:2,0:9,0:9").voxel_size == 8.55949
