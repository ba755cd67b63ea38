"""The paper's recipes give what they gave in commit b485956, and so go on from what it stored."""

import numpy as np
import pytest
import xarray as xr

import sweep
from tests.released.stores import TIMES, as_written, assert_holds, edit, unpacked
from tests.studies import records


@pytest.fixture
def stored(tmp_path):
    edit(
        unpacked("0.1", tmp_path) / "study.toml", "[analysis]", '[analysis]\nwalls = "voxels"\nallow_few_grains = true'
    )
    return tmp_path


def test_the_study_resumes_with_nothing_annealed_twice(stored, own_client, caplog):
    caplog.set_level("INFO", "sweep")
    released, before = as_written(stored / "results"), records(stored / "results")
    tree = sweep.run(stored / "study.toml", stored / "results", own_client)
    after = records(stored / "results")
    assert "Runs: 0 done, 1 to anneal, 7 only to analyse" in caplog.text
    resumed = tree["runs"].to_dataset().sel(measures="LS", schedule="fast", seed=1)
    assert resumed.status == "done" and resumed.anneal_seconds >= 1000
    assert all(after[path] == before[path] for path in before if path.suffix != ".checkpoint")
    assert_holds(tree, released, seed=0)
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
