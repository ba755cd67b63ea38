"""What commit b485956 stored still opens and resumes, and the same study still gives the same."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.results.store.folder import Store
from sweep.results.store.status import study_status
from tests.released.stores import TIMES, as_written, assert_holds
from tests.studies import records


@pytest.fixture
def stored(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("stored-0.1.zip"), tmp_path)
    return tmp_path


@pytest.mark.parametrize("keeps_summary", [True, False])
def test_the_results_open_whole(stored, keeps_summary):
    released = as_written(stored / "results")
    if not keeps_summary:
        shutil.rmtree(stored / "results" / "results.zarr")
    assert_holds(sweep.open_results(stored / "results"), released)
    status = study_status(Store(stored / "results"))
    assert (status["done"], status["waiting"]) == (7, 1)
    assert "will go on from a checkpoint" in [run["remark"] for run in status["runs"]]


def test_the_study_resumes_with_nothing_done_twice(stored, own_client, caplog):
    caplog.set_level("INFO", "sweep")
    before = records(stored / "results")
    tree = sweep.run(stored / "study.toml", stored / "results", own_client)
    after = records(stored / "results")
    assert " 1 to anneal" in caplog.text
    resumed = tree["runs"].to_dataset().sel(measures="LS", schedule="fast", seed=1)
    assert resumed.status == "done" and resumed.anneal_seconds >= 1000
    assert all(after[path] == before[path] for path in before if path.suffix != ".checkpoint")
    volume = sweep.open_reconstruction(stored / "results", measures="LS", seed=1)
    np.testing.assert_array_equal(volume, np.load(stored / "unfinished.npy"))


@pytest.mark.extended
def test_a_fresh_study_gives_the_same_ids_volumes_and_measures(stored, own_client):
    """If this fails, raise the version of what changed, or undo the change."""
    tree = sweep.run(stored / "study.toml", stored / "fresh", own_client)
    assert_holds(tree, as_written(stored / "results"), ignoring=TIMES, seed=0)
    for measures in ("S", "LS", "PS", "connected"):
        new, old = (sweep.open_reconstruction(stored / out, measures=measures, seed=0) for out in ("fresh", "results"))
        xr.testing.assert_identical(new, old)


def test_the_volume_store_opens(stored):
    volume = sweep.read_volume(stored / "volume.zarr")
    np.testing.assert_array_equal(volume, np.load(stored / "rock.npy"))
    assert volume.voxel_size == 5


def test_cell_maps_are_as_they_were(stored):
    sweep.local_porosity(stored / "rock.npy", [8], stride=4, maps=stored / "new.zarr", voxel_size=5)
    new, old = (
        xr.open_datatree(stored / name, engine="zarr", consolidated=False) for name in ("new.zarr", "maps.zarr")
    )
    xr.testing.assert_identical(new.load(), old.load())
