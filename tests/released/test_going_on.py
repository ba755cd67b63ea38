"""Running a study in a folder that another release wrote."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.cli.main import main
from sweep.errors import InputError
from sweep.execution.api import begin_study
from sweep.measures.registry import MEASURES
from sweep.reconstruction.recipes import stage
from sweep.reconstruction.terms.lines import LinealPathFunction
from sweep.results.store.folder import Store, StoreError
from sweep.results.store.keeping import keep
from sweep.results.store.records import read_record, write_record
from sweep.study import versions
from sweep.study.file import read_study
from tests.released.stores import as_written, assert_holds, contents, edit, unpacked
from tests.studies import records, volumes, write_study

OLD_FLOW = '[analysis]\nwalls = "voxels"\nflow_sides = "no-slip"'


def dry_run(results, capsys, *words):
    status = main(["run", str(results.with_suffix(".toml")), "--out", str(results), "--dry-run", *words])
    return status, "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("release", "name", "reason"),
    [
        ("0.2", "whole", '1 run: the recipe "auto"'),
        ("0.3", "whole", '2 runs: the recipe "auto"'),
        ("0.3", "blocks", '1 run: the recipe "auto"'),
        ("0.3", "unsized", "`shape = [128, 128, 128]` in [reconstruction] keeps it"),
        ("0.3", "few", "1 run: the term lineal_path has changed"),
        ("0.3", "named", '2 runs and the figures of 1 sample: the default walls are now "smooth"'),
    ],
)
def test_a_study_that_would_come_out_otherwise_stops_before_writing(tmp_path, capsys, release, name, reason):
    before = contents(results := unpacked(release, tmp_path, name))
    (cluster := tmp_path / "queue.toml").write_text(
        '[cluster]\nkind = "slurm"\ncores = 1\nmemory = "4 GB"\nhost = "127.0.0.1"'
    )
    words = [str(tmp_path / f"{name}.toml"), "--out", str(results)]
    for command in (["run"], ["run", "--dry-run"], ["submit", "--cluster", str(cluster)]):
        assert main([*command, *words]) == 2
        message = capsys.readouterr().err
        assert reason in message and "`--out`" in message and "`--redo`" in message
    status, printed = dry_run(results, capsys, "--redo")
    assert status == 0 and f"kept in {results / 'earlier' / '1'}" in printed and contents(results) == before


def test_runs_of_the_lineal_path_stop_even_where_the_earlier_default_is_named(tmp_path, capsys):
    results = unpacked("0.3", tmp_path, "unnamed")
    status, printed = dry_run(results, capsys)
    assert status == 2 and "2 runs: a study that names no method" in printed and '`measures = "LS"`' in printed
    edit(tmp_path / "unnamed.toml", "[sweep]", '[sweep]\nmeasures = "LS"')
    status, printed = dry_run(results, capsys)
    assert status == 2 and "2 runs: the term lineal_path has changed" in printed and "names no method" not in printed


def test_naming_the_earlier_defaults_keeps_the_runs_and_their_figures(tmp_path, own_client, capsys):
    released = as_written(results := unpacked("0.3", tmp_path, "named"))
    study, annealed = tmp_path / "named.toml", records(results, "*.volume")
    status, printed = dry_run(results, capsys)
    assert status == 2 and '`walls = "voxels"`' in printed and '`flow_sides = "no-slip"`' in printed
    edit(study, "[analysis]", OLD_FLOW)
    tree = sweep.run(study, results, own_client)
    assert records(results, "*.volume") == annealed
    for name in ("permeability", "formation_factor", "drainage_radius", "two_point"):
        np.testing.assert_allclose(tree["runs"][name], released["runs"][name], rtol=1e-5)


def test_naming_the_earlier_shape_keeps_the_run(tmp_path, capsys):
    results = unpacked("0.3", tmp_path, "unsized")
    edit(tmp_path / "unsized.toml", "[reconstruction]", "[reconstruction]\nshape = [128, 128, 128]")
    status, printed = dry_run(results, capsys)
    assert status == 0 and "0 to anneal, 0 only to analyse" in printed and "kept" not in printed


def test_the_flow_of_a_few_grains_is_kept_only_on_request(tmp_path, monkeypatch, capsys):
    # So that the stored run of `connected` keeps its id.
    monkeypatch.setattr(LinealPathFunction, "version", 1)
    results = unpacked("0.3", tmp_path, "few")
    edit(tmp_path / "few.toml", "[analysis]", OLD_FLOW)
    status, printed = dry_run(results, capsys)
    assert status == 2 and "under 10 grains is now given no flow" in printed and "default walls" not in printed
    edit(tmp_path / "few.toml", "[analysis]", "[analysis]\nallow_few_grains = true")
    assert dry_run(results, capsys)[0] == 0


def test_flow_that_was_solved_in_blocks_has_changed(tmp_path, capsys):
    store = Store(unpacked("0.3", tmp_path, "named"))
    (in_blocks,) = (other := Store(unpacked("0.3", tmp_path, "blocks"))).manifest().runs
    run = store.manifest().runs[0]
    store.put(
        run["id"], run["analyses"]["permeability"], other.get(in_blocks["id"], in_blocks["analyses"]["permeability"])
    )
    edit(tmp_path / "named.toml", "[analysis]", OLD_FLOW)
    status, printed = dry_run(store.folder, capsys)
    assert status == 2 and "1 run: the measure permeability has changed" in printed


def test_a_sample_with_other_pores_is_named(tmp_path, capsys):
    results = unpacked("0.2", tmp_path, "images")
    status, printed = dry_run(results, capsys)
    assert status == 2 and "the sample 'cmyk' now has other pores" in printed


@pytest.mark.parametrize("began_with", ["auto-0.2", "auto-0.3"])
def test_seeds_are_not_added_to_the_drainage_of_release_0_2(tmp_path, capsys, began_with):
    store = Store(unpacked("0.3", tmp_path, "named"))
    # As release 0.3 left a folder that it went on in.
    content = read_record(store.root / "manifest")
    content["versions"]["auto"] = began_with
    write_record(store.root / "manifest", content)
    edit(tmp_path / "named.toml", "[analysis]", OLD_FLOW)
    edit(tmp_path / "named.toml", "seed = [0, 1]", "seed = [0, 1, 2]")
    status, printed = dry_run(store.folder, capsys)
    is_stopped = began_with == "auto-0.2"
    assert status == 2 * is_stopped and ("the measure drainage has changed" in printed) == is_stopped


def test_redo_keeps_the_earlier_results_whole_and_anneals_nothing_that_is_unchanged(tmp_path, own_client):
    released = as_written(results := unpacked("0.3", tmp_path, "named"))
    study, annealed, voxels = tmp_path / "named.toml", records(results, "*.volume"), volumes(results)
    tree = sweep.run(study, results, own_client, redo=True)
    assert records(results, "*.volume") == annealed
    today = sweep.measure(sweep.open_reconstruction(results, seed=0), only="permeability").permeability
    np.testing.assert_allclose(tree["runs"].permeability.sel(seed=0).squeeze(), today, rtol=1e-6)
    for each in (tree, as_written(results)):
        assert (each["runs"].permeability.walls, each["runs"].permeability.sides) == ("smooth", "free-slip")
    assert main(["export", str(results), str(tmp_path / "k.csv"), "--variable", "permeability"]) == 0
    assert ",smooth,free-slip," in (tmp_path / "k.csv").read_text()
    sweep.run(study, results, own_client, redo=True)
    (kept,) = (results / "earlier").iterdir()
    kept = kept.rename(tmp_path / "moved")
    shutil.rmtree(results)
    shutil.rmtree(kept / "results.zarr")
    assert_holds(earlier := sweep.open_results(kept), released)
    assert earlier["runs"].permeability.walls == "voxels" and volumes(kept) == voxels


@pytest.mark.parametrize("has_links", [True, False])
def test_keeping_is_whole_or_absent_and_is_not_done_twice(tmp_path, monkeypatch, has_links):
    def fail(*_):
        raise OSError("stopped")

    store = Store(unpacked("0.3", tmp_path, "blocks"))
    voxels, before = volumes(store.folder), contents(store.root)
    if not has_links:
        monkeypatch.setattr(os, "link", fail)
    with monkeypatch.context() as patch, pytest.raises(StoreError):
        patch.setattr(Path, "rename", fail)
        keep(store)
    assert contents(store.root) == before and not any(store.earlier.glob("*"))
    keep(store)
    keep(store)
    (kept,) = store.earlier.iterdir()
    assert volumes(kept) == voxels


def test_a_lost_manifest_hides_no_change(tmp_path, capsys):
    for name in ("whole", "named"):
        (unpacked("0.3", tmp_path, name) / "run-store" / "manifest").write_bytes(b"damaged")
    status, printed = dry_run(tmp_path / "whole", capsys)
    assert status == 2 and "2 runs: the folder's list of runs is lost" in printed
    status, printed = dry_run(tmp_path / "named", capsys)
    assert status == 2 and '`walls = "voxels"`' in printed
    edit(tmp_path / "named.toml", "[analysis]", OLD_FLOW)
    status, printed = dry_run(tmp_path / "named", capsys)
    assert status == 0 and "0 to anneal" in printed


def test_unfinished_work_of_an_earlier_method_begins_anew(tmp_path, caplog):
    caplog.set_level("INFO", "sweep")
    _, backlog = begin_study(
        read_study(unpacked("0.2", tmp_path, "whole").with_suffix(".toml")), Store(tmp_path / "whole")
    )
    assert [job.needs_annealing for job in backlog.jobs] == [True, True] and "cannot go on from there: 1" in caplog.text


def test_a_prediction_stops_and_is_redone_with_its_files_kept(tmp_path, monkeypatch, capsys):
    before = contents(results := unpacked("0.3", tmp_path, "predicted"))
    table = ["--table", str(tmp_path / "tables" / "plugs.csv"), "--out", str(results)]
    for words in (table, [str(results / "study.toml")]):
        assert main(["predict", *words]) == 2 and '6 runs: the recipe "auto"' in capsys.readouterr().err
    assert contents(results) == before

    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("sweep.execution.api._take_stock", stop)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            sweep.predict(table=table[1], out=results, redo=True)
    (kept,) = (results / "earlier").iterdir()
    for name in ("study.toml", "predictions.csv"):
        assert (kept / name).read_bytes() == before[results / name]
    assert_holds(sweep.open_results(kept), as_written(results))


def test_later_releases_stop_and_keep_likewise(tmp_path, own_client, monkeypatch):
    analysis = 'measures = ["porosity", "two_point"]\ncell_sizes = []'
    study, out = write_study(tmp_path, sweep='measures = "S"\nseed = [0]', analysis=analysis), tmp_path / "out"
    sweep.run(study, out, own_client)
    edit(study, "max_steps = 3000", "max_steps = 2000")
    sweep.run(study, out, own_client)
    # Neither the user's edit, nor a change of what the study does not use, is in the way.
    monkeypatch.setitem(MEASURES, "drainage", replace(MEASURES["drainage"], version=99))
    edit(study, "seed = [0]", "seed = [0, 1]")
    trees, voxels = [sweep.run(study, out, own_client)], volumes(out)
    assert not (out / "earlier").exists()

    monkeypatch.setitem(MEASURES, "two_point", replace(MEASURES["two_point"], version=99))
    with pytest.raises(InputError, match="2 runs and the figures of 1 sample: the measure two_point has changed"):
        sweep.run(study, out, own_client)
    annealed, measured = records(out, "*.volume"), records(out, "*.measures-*")
    trees.append(sweep.run(study, out, own_client, redo=True))
    assert records(out, "*.volume") == annealed and len(records(out, "*.measures-*")) == len(measured) + 3

    for module in (stage, versions):
        monkeypatch.setattr(module, "ALGORITHM_VERSION", 99)
    with pytest.raises(InputError, match="2 runs: annealing has changed"):
        sweep.run(study, out, own_client)
    latest = sweep.run(study, out, own_client, redo=True)
    assert (latest["runs"].run_id != trees[0]["runs"].run_id).all()
    for number, tree in enumerate(trees, start=1):
        xr.testing.assert_identical(sweep.open_results(out / "earlier" / str(number)), tree)
        assert volumes(out / "earlier" / str(number)) == voxels
