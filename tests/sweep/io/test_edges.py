"""Voxels that may be no cubes are refused until their edges are given, and no unit is guessed."""

import numpy as np
import pytest
import tifffile
import xarray as xr
from PIL import Image

from sweep import InputError, read_volume
from sweep.cli.main import main
from sweep.samples.arrays import as_volume
from tests.sweep.io import examples
from tests.sweep.io.examples import LABELS, PORE
from tests.sweep.io.refusals import hints, refusal


def _every_second(save, suffix):
    def write(folder):
        folder.mkdir()
        for z, plane in enumerate(LABELS):
            save(folder / f"slice{2 * z}{suffix}", plane, 2 * z)

    return write


def _imagej(path, **notes):
    tifffile.imwrite(path, LABELS, imagej=True, resolution=(0.4, 0.4), metadata={"axes": "ZYX", **notes})


def _mha(path, *more):
    path.write_bytes(examples.metaimage_header("LOCAL", *more, spacing="2.5 2.5 5") + LABELS.tobytes())


def _sized_slice(path, plane, _=None):
    tifffile.imwrite(path, plane, resolution=(4000, 4000), resolutionunit="centimeter")


TWICE_AS_DEEP = {
    "pictures": _every_second(lambda path, plane, _: Image.fromarray(plane).save(path), ".png"),
    "sized pictures": _every_second(_sized_slice, ".tif"),
    "dicom": _every_second(lambda path, plane, z: examples.dicom(path, plane, InstanceNumber=z), ".dcm"),
    "v.mha": lambda path: _mha(path, "Unit = um"),
    "unitless.mha": _mha,
    "unknown_unit.mha": lambda path: _mha(path, "Unit = furlong"),
    "unitless.tif": lambda path: _imagej(path, spacing=5),
    "origin_first.gslib": lambda path: examples.gslib(path, "14 9 12 0 0 0 1 1 2"),
}
UNSAID = {
    "imagej.tif": lambda path: _imagej(path, unit="um"),
    "v.ome.tif": lambda path: tifffile.imwrite(
        path, LABELS, metadata={"axes": "ZYX", "PhysicalSizeX": 2.5, "PhysicalSizeY": 2.5}
    ),
    "slices": lambda path: examples.each_slice(path, ".tif", _sized_slice),
    "v.dcm": lambda path: examples.dicom(path, LABELS, SliceThickness=None),
    "v.nc": lambda path: examples.labelled().drop_vars("z").to_netcdf(path, engine="h5netcdf"),
    "either_first.gslib": lambda path: examples.gslib(path, "14 9 12 3 3 3 1 1 2"),
}


@pytest.mark.parametrize("name", TWICE_AS_DEEP | UNSAID)
def test_refused_until_the_three_edges_are_given(tmp_path, name):
    (TWICE_AS_DEEP | UNSAID)[name](path := tmp_path / name)
    offer = refusal(path, pore=1, voxel_size=2.5)
    assert "2.5x2.5x2.5um" in offer
    assert "three edges" in refusal(path, pore=1, voxel_size=2.5, resample=2.5) and "cubes" in refusal(path, pore=1)
    cubes = read_volume(path, pore=1, voxel_size="2.5x2.5x2.5um")
    np.testing.assert_array_equal(cubes, PORE)
    keys = hints(offer) if name in TWICE_AS_DEEP else {"voxel_size": (5, 2.5, 2.5), "resample": 2.5}
    np.testing.assert_array_equal(deep := read_volume(path, pore=1, **keys), PORE.repeat(2, axis=0))
    assert cubes.voxel_size == deep.voxel_size == 2.5


def test_no_unit_is_guessed_for_resampling_either(tmp_path):
    _mha(path := tmp_path / "v.mha")
    assert hints(refusal(path, pore=1, resample=2.5))["voxel_size"] == "5x2.5x2.5UNIT"


def test_a_picture_needs_no_distance_between_slices(tmp_path):
    _sized_slice(tmp_path / "v.tif", LABELS[0])
    assert read_volume(tmp_path / "v.tif", pore=1).voxel_size == 2.5


def test_show_draws_what_it_refuses(tmp_path, capsys):
    _imagej(path := tmp_path / "v.tif", unit="um")
    assert main(["show", str(path), "--pore", "1", "--out", str(tmp_path / "v.png")]) == 2
    assert "--voxel-size 2.5x2.5x2.5um" in capsys.readouterr().err and (tmp_path / "v.png").exists()


def test_a_bare_attribute_is_in_micrometres_only_on_our_own_arrays(tmp_path):
    np.save(tmp_path / "v.npy", PORE)
    ours = read_volume(tmp_path / "v.npy").assign_attrs(voxel_size=0.05)
    assert as_volume(ours).voxel_size == 0.05
    assert as_volume(xr.DataArray(PORE, attrs={"voxel_size": 5})).voxel_size is None
    with pytest.raises(InputError, match="before that or after"):
        as_volume(ours.thin(2))
    assert as_volume(ours.thin(2), voxel_size=0.1).voxel_size == 0.1
