"""`S` and `PS` give what they gave in commit b485956, and so go on from what it stored. The lineal path has changed."""

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.errors import InputError
from tests.released.stores import TIMES, as_written, assert_holds, edit, unpacked
from tests.studies import records

UNCHANGED = ["S", "PS"]
REMEASURED = {"lineal_path", "lineal_path_by_axis", "solid_lineal_path", "euler_density"}


@pytest.fixture
def stored(tmp_path):
    edit(
        unpacked("0.1", tmp_path) / "study.toml", "[analysis]", '[analysis]\nwalls = "voxels"\nallow_few_grains = true'
    )
    return tmp_path


@pytest.mark.extended
def test_only_the_runs_of_the_lineal_path_are_annealed_again(stored, own_client, caplog):
    caplog.set_level("INFO", "sweep")
    released, before = as_written(results := stored / "results"), records(results)
    with pytest.raises(InputError, match="  3 runs: the term lineal_path has changed"):
        sweep.run(stored / "study.toml", results, own_client)
    tree = sweep.run(stored / "study.toml", results, own_client, redo=True)
    after = records(results)
    assert "Runs: 0 done, 4 to anneal, 4 only to analyse" in caplog.text
    assert (tree["runs"].status == "done").sum() == 8 and "cannot go on from there: 1" in caplog.text
    assert all(after[path] == before[path] for path in before if path.suffix != ".checkpoint")
    assert_holds(tree, released, ignoring=REMEASURED, measures=UNCHANGED)
    assert_holds(sweep.open_results(results / "earlier" / "1"), released)


@pytest.mark.extended
def test_a_fresh_study_gives_the_same_ids_volumes_and_measures(stored, own_client):
    """If this fails, raise the version of what changed, or undo the change."""
    tree = sweep.run(stored / "study.toml", stored / "fresh", own_client)
    assert_holds(tree, as_written(stored / "results"), ignoring=TIMES | REMEASURED, measures=UNCHANGED)
    for measures in UNCHANGED:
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
