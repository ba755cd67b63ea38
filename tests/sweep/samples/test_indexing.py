"""Volumes that are thinned, cropped, joined and saved in xarray."""

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.cli.main import main
from sweep.io.write import write_volume
from sweep.samples import arrays
from sweep.samples.arrays import as_data_array, as_volume
from sweep.volumes.view import View
from sweep.volumes.volume import Volume

VOXELS = np.random.default_rng(0).random((12, 16, 20)) < 0.4
TWO = {"z": 2, "y": 2, "x": 2}

# What is done, the factor by which voxels grow, and whether the volume still wraps around.
CHANGES = {
    "nothing": (lambda rock: rock, 1, True),
    "sliced": (lambda rock: rock[::2, ::2, ::2], 2, True),
    "sliced twice": (lambda rock: rock[1::2, 1::2, 1::2][::2, ::2, ::2], 4, True),
    "off the period": (lambda rock: rock[::3, ::3, ::3], 3, False),
    "thinned": (lambda rock: rock.thin(2), 2, True),
    "coarsened": (lambda rock: rock.coarsen(TWO).mean() > 0.5, 2, True),
    "coarsened by any": (lambda rock: rock.coarsen(TWO).any(), 2, True),
    "cropped": (lambda rock: rock[:6], 1, False),
    "cropped and thinned": (lambda rock: rock[2:10:2, ::2, ::2], 2, False),
    "transposed": (lambda rock: rock.thin(2).transpose("x", "z", "y"), 2, True),
    "renamed": (lambda rock: rock.thin(2).rename(z="x", x="z"), 2, True),
    "reversed": (lambda rock: rock[::-2, ::2, ::-2], 2, True),
    "rolled": (lambda rock: rock.roll(z=5, roll_coords=True), 1, True),
    "a section": (lambda rock: rock[3, ::2, ::2], 2, True),
    "a cropped section": (lambda rock: rock[3, :8], 1, False),
    "inverted": (lambda rock: ~rock.thin(2), 2, True),
    "shifted": (lambda rock: rock.thin(2)[:-1] & rock.thin(2)[1:], 2, False),
    "shifted thrice": (lambda rock: rock[:-1, :-1, :-1] & rock[1:, 1:, 1:], 1, False),
    "thinned and shifted": (lambda rock: rock[:-2:2, :-2:2, :-2:2] & rock[2::2, 2::2, 2::2], 2, False),
    "tiled": (lambda rock: xr.concat([rock, rock], "z"), 1, True),
    "mirrored": (lambda rock: xr.concat([rock, rock[::-1]], "z"), 1, True),
    "a half twice": (lambda rock: xr.concat([rock[:6], rock[:6]], "z"), 1, False),
    "padded": (lambda rock: rock.pad(z=6, constant_values=False), 1, False),
    "in Dask": (lambda rock: rock.chunk(4).thin(2), 2, True),
    "in a dataset": (lambda rock: rock.to_dataset().thin(2), 2, True),
}
WRITERS = {
    "a.nc": lambda array, path: array.to_netcdf(path, engine="h5netcdf"),
    "classic.nc": lambda array, path: array.to_netcdf(path, engine="scipy"),
    "v2.zarr": lambda array, path: array.to_zarr(path, zarr_format=2, consolidated=False),
    "v3.zarr": lambda array, path: array.to_zarr(path, zarr_format=3, consolidated=False),
}


def make(voxel_size=2.5):
    return as_data_array(Volume(VOXELS.copy(), voxel_size, periodic=True))


def facts(array, **keys):
    volume = as_volume(array, **keys)
    return volume.voxel_size, volume.periodic


@pytest.mark.parametrize("size", [2.5, None])
@pytest.mark.parametrize("name", CHANGES)
def test_the_voxel_size_and_the_period_follow(name, size, caplog):
    change, factor, periodic = CHANGES[name]
    assert facts(change(make(size))) == (size and size * factor, periodic)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_lazy_volume_follows_without_being_read(monkeypatch):
    monkeypatch.setattr(arrays, "SMALL_VOLUME", 0)
    lazy = as_data_array(as_volume(make().chunk(4)))
    with monkeypatch.context() as patch:
        patch.setattr(View, "read", None)
        thinned = as_volume(lazy[:8:2, ::2, ::2])
    assert (thinned.voxel_size, thinned.periodic, thinned.in_memory) == (5, False, False)
    np.testing.assert_array_equal(thinned.read(), VOXELS[:8:2, ::2, ::2])


@pytest.mark.parametrize("file", WRITERS)
def test_files_keep_what_was_done(tmp_path, file):
    for number, (array, wanted) in enumerate(
        [(make(), (2.5, 1)), (make().thin(2), (5, 1)), (make()[:6], (2.5, 0)), (make(None).thin(2), (None, 1))]
    ):
        WRITERS[file](array, path := tmp_path / f"{number}{file}")
        read = sweep.read_volume(path)
        assert (read.attrs.get("voxel_size"), read.periodic) == wanted
        np.testing.assert_array_equal(read, array)
        with xr.open_dataarray(path, **({"consolidated": False} if "zarr" in file else {})) as opened:
            assert facts(opened) == wanted and opened.equals(array)
    WRITERS[file](make()[::2], tmp_path / file)
    with pytest.raises(sweep.InputError, match=r"not cubes \(5 . 2.5 . 2.5 um"):
        sweep.read_volume(tmp_path / file)


def test_our_own_store_follows_when_xarray_opens_it(tmp_path):
    write_volume(as_volume(make()), tmp_path / "rock.zarr")
    opened = xr.open_zarr(tmp_path / "rock.zarr", consolidated=False).pore
    assert facts(opened[:8:2, ::2, ::2]) == (5, False)


@pytest.mark.parametrize("size", [2.5, None])
@pytest.mark.parametrize(
    ("index", "cause"),
    [
        (slice(None, None, 2), "not cubes"),
        ([0, 1, 2, 5, 6, 7], "unequal steps along z"),
        ([0, 0, 1, 1, 2, 2], "unequal steps along z"),
        ([3, 0, 7, 1], "unequal steps along z"),
    ],
)
def test_unequal_steps_are_refused_until_three_edges_are_given(size, index, cause):
    array = make(size)[index]
    for refused, given in ((array, None), (array, 3), (array.assign_attrs(voxel_size=3), None)):
        with pytest.raises(sweep.InputError, match=cause):
            as_volume(refused, voxel_size=given)
    assert facts(array, voxel_size=(3, 3, 3))[0] == facts(array.assign_attrs(voxel_size=[3, 3, 3]))[0] == 3


def test_what_the_user_states_wins(caplog):
    thinned = make().thin(2)
    assert facts(thinned.assign_attrs(voxel_size=5)) == facts(thinned, voxel_size=5) == (5, True) and not caplog.text
    assert facts(make().assign_attrs(voxel_size=7)) == (7, True) and not caplog.text
    with pytest.raises(sweep.InputError, match="before that or after"):
        facts(thinned.assign_attrs(voxel_size=7))
    assert facts(thinned, voxel_size=2.5) == (2.5, True)
    own = {axis: (axis, 3.0 * np.arange(length), {"units": "um"}) for axis, length in make().sizes.items()}
    assert facts(make().assign_coords(own).thin(2)) == (6, True)
    assert facts(make()[:6].assign_attrs(periodic=True)) == facts(make()[:6], periodic=True) == (2.5, True)
    assert facts(make().assign_attrs(periodic=False)) == (2.5, False)


def test_volumes_combine_by_position():
    rock, other = make(), make(4.0)
    assert rock.periodic == True and rock.voxel_size == 2.5 and not rock.indexes  # noqa: E712
    np.testing.assert_array_equal(rock[:-1] & rock[1:], VOXELS[:-1] & VOXELS[1:])
    np.testing.assert_array_equal(rock[:6] == other[::2], VOXELS[:6] == VOXELS[::2])
    np.testing.assert_array_equal(xr.concat([rock[:6], other[6:]], "half"), [VOXELS[:6], VOXELS[6:]])
    np.testing.assert_array_equal(rock[4:].sel(z=1), VOXELS[5])
    assert rock.equals(other) and xr.Dataset({"a": rock, "b": other}).sizes == rock.sizes
    rock[:6] = other[6:]
    np.testing.assert_array_equal(rock[:6], VOXELS[6:])
    assert rock[:6].equals(other[6:]) and not other[:6].equals(other[6:])


@pytest.mark.filterwarnings("error")
def test_crops_and_layers_share_a_dataset():
    rock = make()
    parts = {"top": rock[0].mean(), "bottom": rock[-1].mean(), "upper": rock[:6], "lower": rock[6:]}
    for names in (list(parts), reversed(parts)):
        dataset = xr.Dataset({name: parts[name] for name in names})
        np.testing.assert_array_equal(dataset.lower, VOXELS[6:])
        assert dataset.bottom == VOXELS[-1].mean() and facts(dataset.lower) == (2.5, False)
    joined = xr.concat([rock[:6, :8], rock[6:, 8:]], "z")
    np.testing.assert_array_equal(joined, np.concatenate([VOXELS[:6, :8], VOXELS[6:, 8:]]))
    # One coordinate cannot serve voxels of two sizes.
    with pytest.raises(xr.MergeError):
        xr.Dataset({"thinned": rock.thin(2), "cropped": rock[:6, :8, :10]})


@pytest.mark.extended
def test_measures_of_thinned_and_cropped_rock_and_their_files(tmp_path):
    keys = {"generator": "grains", "shape": (48,) * 3, "porosity": 0.3, "voxel_size": 2}
    rock = sweep.read_volume(**keys)
    flow = sweep.measure(rock[::2, ::2, ::2], only="permeability")
    xr.testing.assert_allclose(flow, sweep.measure(sweep.read_volume(**keys, subsample=2), only="permeability"))
    made = sweep.reconstruct(rock, shape=(16, 16, 16), recipe="S", max_steps=2000)
    for crop in (rock[:20, :20, :20], made[:10]):
        xr.testing.assert_equal(sweep.measure(crop), sweep.measure(crop.values, voxel_size=2))
    for number, result in enumerate([flow, sweep.measure(rock), sweep.local_porosity(rock, [8]), made.to_dataset()]):
        result.to_netcdf(tmp_path / f"{number}.nc")
        xr.testing.assert_identical(xr.load_dataset(tmp_path / f"{number}.nc"), result)


def test_a_thinned_volume_keeps_its_size_under_any_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ab::c").mkdir()
    thinned = sweep.read_volume(generator="grains", shape=(16,) * 3, grain_size=6, voxel_size=2).thin(2)
    thinned.to_netcdf(tmp_path / "v.h5", engine="h5netcdf")
    (tmp_path / "v.h5").rename("ab::c/v.h5")
    assert sweep.read_volume("ab::c/v.h5").voxel_size == 4
    assert main(["measure", "ab::c/v.h5", "--only", "porosity", "--out", "ab::c/m.zarr"]) == 0
    assert (tmp_path / "ab::c" / "m.zarr" / "porosity").is_dir()
