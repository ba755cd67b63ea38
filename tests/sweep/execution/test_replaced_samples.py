"""A sample's file that is replaced after its checksum was taken."""

import os
import pickle
import shutil

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import sweep
from sweep.execution import api
from sweep.io.write import write_volume
from sweep.samples.keys.spec import make_spec
from sweep.samples.sample import open_sample
from sweep.samples.sealing import SampleChangedError
from sweep.volumes.volume import Volume
from tests.studies import rock, write_study

SHAPE = (20, 70, 66)


def write(path, values):
    if path.suffix == ".npy":
        np.save(path, np.asfortranarray(values) if "fortran" in path.name else values)
    elif path.suffix:
        write_volume(Volume(values, 2.0), path)
    else:
        path.mkdir()
        for number, plane in enumerate(values):
            tifffile.imwrite(path / f"{number:02}.tif", plane)


def copy_over(source, target):
    """Only what differs, and with the times that it had."""
    for new in filter(os.path.isfile, source.rglob("*")):
        if (old := target / new.relative_to(source)).read_bytes() != new.read_bytes():
            before = old.stat()
            shutil.copyfile(new, old)
            os.utime(old, ns=(before.st_atime_ns, before.st_mtime_ns))


def opened_then_replaced(tmp_path, name, first, second, **keys):
    for folder, values in (("first", first), ("second", second)):
        (tmp_path / folder).mkdir()
        write(tmp_path / folder / name, values)
    (image,) = open_sample(make_spec(path=name, crop="none", **keys), tmp_path / "first").images
    copy_over(tmp_path / "second", tmp_path / "first")
    return pickle.loads(pickle.dumps(image))


@pytest.mark.parametrize("name", ["a.npy", "fortran.npy", "a.tif", "a.mhd", "a.zarr", "slices"])
def test_one_voxel_that_has_changed_is_never_read(tmp_path, name):
    first, second = rock(SHAPE), rock(SHAPE)
    second[17, 68, 65] ^= True
    image = opened_then_replaced(tmp_path, name, first, second, pore=1)
    for region in (np.s_[1:7:2, 3:60, ::3], np.s_[6:0:-2, 5:6, 40:2:-1], np.s_[3:3, :, :]):
        np.testing.assert_array_equal(image.read(region), first[region])
    if image.in_memory:
        np.testing.assert_array_equal(image.read(), first)
    else:
        with pytest.raises(SampleChangedError, match=f"{name}: it has changed"):
            image.read(np.s_[17:18, 68:, 65:])


@pytest.mark.parametrize("keys", [{}, {"median": 3}, {"flatten": True}, {"match_porosity": 0.25}])
def test_nor_are_the_greys_of_another_file(tmp_path, keys):
    first, second = (170 - 100 * ndimage.gaussian_filter(rock(SHAPE, seed) * 1.0, 0.7) for seed in (0, 1))
    keys = keys if "match_porosity" in keys else keys | {"threshold": 120}
    image = opened_then_replaced(tmp_path, "a.npy", first, second, **keys)
    with pytest.raises(SampleChangedError):
        image.greys[:, :, :]
    write(tmp_path / "first" / "a.npy", first)
    assert np.mean((image.greys[2:9, 5:, :-3] > 0) == image.read()[2:9, 5:, :-3]) > 0.9


@pytest.mark.parametrize("sweep_table", ['measures = "S"', 'measure_only = "rock"'])
def test_a_study_stops_and_stores_nothing_of_the_second_file(tmp_path, own_client, monkeypatch, sweep_table):
    study = write_study(tmp_path, sweep=sweep_table, analysis='measures = ["porosity", "two_point"]\ncell_sizes = []')
    first, second = rock(), rock(seed=1, porosity=0.4)
    take_stock = api._take_stock

    def replacing(*arguments):
        np.save(tmp_path / "rock.npy", second)
        return take_stock(*arguments)

    with monkeypatch.context() as meanwhile, pytest.raises(sweep.InputError, match=r"rock\.npy: it has changed"):
        meanwhile.setattr(api, "_take_stock", replacing)
        sweep.run(study, tmp_path / "out", own_client)
    for voxels in (first, second):
        np.save(tmp_path / "rock.npy", voxels)
        tree = sweep.run(study, tmp_path / "out", own_client)
        assert tree["reference"].two_point.sel(lag=0).item() == pytest.approx(voxels.mean())
        assert not (abs(tree["runs"].porosity - voxels.mean()) > 1e-3).any()


def test_an_array_that_is_a_window_on_a_file_is_read_once(tmp_path):
    np.save(tmp_path / "a.npy", rock())
    study = api.study_of({"samples": {"rock": np.load(tmp_path / "a.npy", mmap_mode="r")}})
    held = api._held_fast(study.samples["rock"])
    np.load(tmp_path / "a.npy", mmap_mode="r+")[:] = False
    np.testing.assert_array_equal(held.images[0].read(), rock())
