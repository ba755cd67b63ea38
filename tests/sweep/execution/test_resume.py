"""Nothing is lost, and nothing is done twice."""

import shutil

import pytest
import xarray as xr

import sweep
from sweep.results.store.folder import Store
from sweep.results.store.status import study_status
from tests.studies import records, volumes, write_study


@pytest.fixture(scope="module")
def first(tmp_path_factory, own_client):
    folder = tmp_path_factory.mktemp("first")
    sweep.run(write_study(folder), folder / "out", own_client)
    return folder / "out"


@pytest.fixture(scope="module")
def first_runs(first):
    return sweep.open_results(first)["runs"]


@pytest.fixture
def out(first, tmp_path):
    return shutil.copytree(first, tmp_path / "out")


@pytest.fixture
def rerun(out, own_client):
    """Run a changed study. Returns its tree and the kinds of record that it wrote, and checks that none was lost."""

    def run(**parts):
        before = records(out)
        tree = sweep.run(write_study(out.parent, **parts), out, own_client)
        after = records(out)
        assert {path for path in before if path.suffix != ".error"} <= after.keys()
        return tree, sorted(path.suffix[1:].split("-")[0] for path in after if after[path] != before.get(path))

    return run


def test_renaming_reordering_and_a_voxel_size_need_no_cluster(first_runs, out):
    more = '[measures.mine]\nlineal_path = 1\ntwo_point = 1\n[cluster]\naddress = "tcp://127.0.0.1:1"'
    study = write_study(out.parent, sample='voxel_size = "9 um"', sweep='seed = [1, 0]\nmeasures = ["mine"]', more=more)
    stored = records(out)
    runs = sweep.run(study, out)["runs"]
    assert records(out) == stored
    assert runs.energy.sel(measures="mine", seed=1).item() == first_runs.energy.sel(measures="LS", seed=1).item()


def test_adding_computes_only_what_is_new_and_removing_deletes_nothing(rerun):
    assert rerun(sweep='measures = ["S", "LS"]\nseed = [0, 1, 2]')[1] == sorted(["volume", "measures", "cells"] * 2)
    tree, written = rerun(sweep='measures = ["S", "LS"]\nseed = [2]')
    assert (tree["runs"].status.size, written) == (2, [])
    assert rerun()[1] == []


def test_a_volume_does_not_depend_on_the_other_runs_of_its_study(first, tmp_path, own_client):
    sweeps = 'measures = ["PS", "LS"]\nseed = 1\nmax_lag = [9, 7]'
    sweep.run(
        write_study(tmp_path, sweep=sweeps, analysis="measures = []\ncell_sizes = []"), tmp_path / "out", own_client
    )
    alone = sweep.open_reconstruction(first, measures="LS", seed=1)
    xr.testing.assert_identical(sweep.open_reconstruction(tmp_path / "out", measures="LS", max_lag=7), alone)


def test_a_changed_analysis_does_only_the_part_that_changed(rerun):
    tree, written = rerun(analysis='measures = ["two_point", "porosity"]\ncell_sizes = [4, 8]')
    assert written == ["cells"] * (4 + 1)
    assert tree["runs"].percolating_cells.sel(cell_size=4).notnull().all()


def test_a_failed_analysis_keeps_its_volume_spares_the_others_and_is_tried_again(out, rerun, caplog):
    module = out.parent / "picky.py"
    module.write_text(
        "import pathlib\ndef f(volume):\n    flag = pathlib.Path(__file__).with_name('flag')\n"
        "    if not flag.exists():\n        flag.touch()\n        raise KeyError('once')\n    return 1\n"
    )
    parts = {
        "sweep": 'measures = "LS"\nseed = [7, 8]',
        "analysis": 'measures = "porosity"\ncell_sizes = []\nfunctions = "picky:f"',
    }
    runs = rerun(**parts)[0]["runs"]
    assert sorted(runs.status.values.ravel()) == ["done", "failed"]
    assert "picky:f: KeyError: 'once' (picky.py, line 6)" in runs.error.values
    assert runs.porosity.notnull().all() and runs.energy.notnull().all()
    assert "Failed: sample=rock, measures=LS, schedule=fast, seed=" in caplog.text
    assert study_status(Store(out))["failed"] == 1

    tree, written = rerun(**parts)
    assert written == ["function"] and (tree["runs"].status == "done").all()
    module.write_text("def f(volume):\n    return 2\n")
    tree, written = rerun(**parts)
    assert written == ["function"] * (2 + 1) and (tree["runs"].f == 2).all() and tree["reference"].f == 2


@pytest.mark.parametrize("kind", ["volume", "measures", "cells"])
def test_a_damaged_record_is_noticed_and_redone(first, first_runs, out, rerun, kind):
    run_id = first_runs.run_id.values.ravel()[0]
    (path,) = records(out, f"{run_id}.{kind}*")
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 4
    path.write_bytes(content)
    assert "damaged" in study_status(Store(out))["runs"][0]["remark"]
    tree, written = rerun()
    assert written == [kind] and volumes(out) == volumes(first)
    xr.testing.assert_identical(tree["runs"].two_point, first_runs.two_point)


def test_a_folder_with_every_file_damaged_mends(first, out, rerun):
    for path in out.rglob("*"):
        if path.is_file():
            path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(sweep.InputError, match="damaged"):
        sweep.open_results(out)
    assert (rerun()[0]["runs"].status == "done").all()
    assert volumes(out) == volumes(first)
