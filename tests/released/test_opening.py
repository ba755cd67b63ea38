"""What each release stored opens whole: 0.1 is commit b485956, 0.2 is c6ec20f, and 0.3 is e21d7a1."""

import functools
import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.cli.main import main
from sweep.results.store.earlier_formats import current_tree
from sweep.results.store.folder import Store
from sweep.results.store.status import study_status
from sweep.samples.sample import open_sample
from sweep.study.file import read_study
from sweep.summaries.closing import summary_table
from tests.released.stores import as_written, assert_holds, checksum, contents, unpacked

VOLUMES_BEFORE_0_3 = {
    ("0.1", "results"): "a61b12524e19e69f",
    ("0.2", "whole"): "69dcbf84b045bfa8",
    ("0.2", "blocks"): "ef410a9812853747",
    ("0.2", "images"): "025ba097b8dcdde3",
}
"""How the checksum of all finished volumes begins, as that release's own `open_reconstruction` gave them."""
OF_0_3 = ("whole", "blocks", "phases", "strokes", "unnamed", "unsized", "few", "predicted")
FOLDERS = [*VOLUMES_BEFORE_0_3, *(("0.3", name) for name in OF_0_3)]


def recorded(folder):
    return json.loads((folder / "recorded.json").read_text())


@pytest.mark.parametrize(("release", "name"), FOLDERS)
def test_the_results_open_whole_from_the_summary_and_from_the_records(tmp_path, release, name):
    released = as_written(results := unpacked(release, tmp_path, name))
    before = contents(results)
    assert_holds(sweep.open_results(results), released)
    status = study_status(Store(results))
    assert contents(results) == before
    for state in ("done", "waiting"):
        assert status[state] == (released["runs"].status == state).sum()
    assert {run["remark"] for run in status["runs"] if run["status"] == "waiting"} <= {"will go on from a checkpoint"}
    shutil.rmtree(results / "results.zarr")
    assert_holds(sweep.open_results(results), released)


@pytest.mark.parametrize(("release", "name"), FOLDERS)
def test_the_volumes_are_those_that_the_release_read(tmp_path, release, name):
    store = Store(unpacked(release, tmp_path, name))
    if release == "0.3":
        for labels, wanted in recorded(tmp_path)["volumes"][name]:
            assert checksum(sweep.open_reconstruction(store.folder, **labels)) == wanted
    else:
        done = [run["labels"] for run in store.manifest().runs if store.has(run["id"], "volume")]
        volumes = [sweep.open_reconstruction(store.folder, **labels) for labels in done]
        assert checksum(*volumes).startswith(VOLUMES_BEFORE_0_3[release, name])


@pytest.mark.extended
@pytest.mark.parametrize("name", OF_0_3)
def test_the_exported_table_holds_what_the_release_exported(tmp_path, name):
    assert main(["export", str(unpacked("0.3", tmp_path, name)), str(tmp_path / "now.csv")]) == 0
    now, then = (pd.read_csv(tmp_path / path) for path in ("now.csv", f"exported/{name}.csv"))
    pd.testing.assert_frame_equal(now[then.columns], then)


@pytest.mark.extended
@pytest.mark.parametrize(("release", "name"), FOLDERS)
def test_the_report_and_the_other_exports_are_written(tmp_path, release, name):
    released = as_written(results := unpacked(release, tmp_path, name))
    assert main(["report", str(results)]) == 0
    assert released["reference"].checksum.values.flat[0] in (results / "report.html").read_text()
    for target in ("all.nc", "volumes/run.npy"):
        assert main(["export", str(results), str(tmp_path / target)]) == 0
    with xr.open_datatree(tmp_path / "all.nc") as exported:
        assert_holds(exported, released)
    assert len(list((tmp_path / "volumes").iterdir())) == (released["runs"].status == "done").sum()


@pytest.mark.parametrize(
    ("release", "name", "walls", "sides"),
    [
        pytest.param("0.1", "results", "voxels", "no-slip", marks=pytest.mark.extended),
        ("0.2", "whole", "voxels", "no-slip"),
        ("0.3", "predicted", "smooth", "free-slip"),
    ],
)
def test_flow_carries_the_walls_and_sides_that_it_had(tmp_path, release, name, walls, sides):
    results = unpacked(release, tmp_path, name)
    for target in ("all.nc", "all.csv"):
        assert main(["export", str(results), str(tmp_path / target)]) == 0
    assert {*pd.read_csv(tmp_path / "all.csv")[["walls", "sides"]].itertuples(index=False)} == {(walls, sides)}
    lone = (results / "results.zarr").rename(tmp_path / "lone.zarr")
    with xr.open_datatree(tmp_path / "all.nc") as exported:
        for tree in (exported, sweep.open_results(lone), sweep.open_results(results)):
            for node in tree.children.values():
                assert (node.formation_factor.walls, node.formation_factor.sides) == (walls, sides)
                assert "walls" not in node.porosity.attrs


def every_way(results):
    """From the summary, from a summary that our code has not loaded, from a lone one, and from the records."""
    yield sweep.open_results(results)
    yield current_tree(written := as_written(results))
    assert "sample_kind" not in written["reference"].coords
    yield sweep.open_results((results / "results.zarr").rename(results.parent / "lone.zarr"))
    yield sweep.open_results(results)


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    return functools.cache(lambda release, name: [*every_way(unpacked(release, tmp_path_factory.mktemp(name), name))])


@pytest.mark.parametrize(
    ("release", "name", "sides", "starts", "phases"),
    [
        ("0.1", "results", [(24, 24, 24)], None, None),
        ("0.2", "images", [(1, 128, 128), (1, 128, 128), (1, 86, 83)], {"grains", "noise", ""}, None),
        ("0.3", "phases", [(32, 32, 32)], {"nested"}, [["pore", "clay", "grain"]]),
        ("0.3", "predicted", [(32, 32, 32)] * 3 + [(1, 96, 96)], {"grains", ""}, None),
    ],
)
def test_the_facts_are_read_from_the_words_of_the_release(opened, release, name, sides, starts, phases):
    for tree in opened(release, name):
        reference, runs = tree["reference"], tree["runs"]
        assert list(zip(*(reference[f"side_{axis}"].values for axis in "zyx"), strict=True)) == sides
        assert reference.sample_kind.values.tolist() == ["scan" if z > 1 else "sections" for z, _, _ in sides]
        assert (reference.named_phases.values.tolist() if "named_phases" in reference else None) == phases
        assert (set(runs.chosen_start.values.flat) if "chosen_start" in runs else None) == starts


def test_a_stored_prediction_has_the_intervals_of_grains_however_it_is_opened(opened):
    for tree in opened("0.3", "predicted"):
        low, median, high = sweep.predict(tree).permeability.values.T
        np.testing.assert_allclose(high / median, [1.957, 1.957, 1.957, 2.318], 1e-3)
        np.testing.assert_allclose(median / low, high / median)


def test_a_part_of_an_earlier_tree_gets_its_facts_too(tmp_path):
    part = current_tree(as_written(unpacked("0.3", tmp_path, "phases")).isel(sample=0))
    assert part["reference"].sample_kind == "scan" and part["reference"].named_phases[1] == "clay"
    assert (part["runs"].chosen_start == "nested").all()


def test_the_units_of_samples_with_and_without_a_scale_are_told_apart(tmp_path):
    written = as_written(unpacked("0.3", tmp_path, "few"))
    written["runs"].permeability.attrs["units"] = "um^2 (voxel^2 where voxel_size is NaN)"
    permeability = current_tree(written)["runs"].permeability
    assert (permeability.units_scaled, permeability.units_unscaled) == ("um^2", "voxel^2")


def test_the_flow_of_a_few_grains_stays_in_the_tree_and_out_of_the_table(tmp_path):
    tree = sweep.open_results(unpacked("0.3", tmp_path, "few"))
    assert (tree["runs"].permeability > 0).all() and tree["runs"].grain_count < 10
    table = summary_table(tree)
    assert f"{float(tree['runs'].permeability.mean()):.4g}" not in table
    assert "matter of chance" in " ".join(table.split())


def test_a_stored_prediction_gives_its_figures_again(tmp_path):
    """The intervals follow today's model of errors."""
    predictions = sweep.predict(sweep.open_results(unpacked("0.3", tmp_path, "predicted")))
    for name, then in recorded(tmp_path)["predicted"]["samples"].items():
        now = predictions.sel(sample=name, bound="median")
        for figure in ("porosity", "permeability", "formation_factor"):
            assert now[figure].item() == pytest.approx(then[figure]["median"], rel=1e-9)
        assert now.calibrated_permeability > 0


@pytest.mark.parametrize("name", ["by-greys", "by-dye", "by-slider", "by-strokes"])
def test_a_study_that_was_saved_by_eye_finds_the_same_pores(tmp_path, name):
    unpacked("0.3", tmp_path, name)
    (spec,) = read_study(tmp_path / f"{name}.toml").samples.values()
    assert checksum(open_sample(spec, tmp_path).images[0].read()) == recorded(tmp_path)["pores"][name]


def test_the_volume_store_of_phases_opens(tmp_path):
    volume = sweep.read_volume(unpacked("0.3", tmp_path, "volume.zarr"))
    np.testing.assert_array_equal(volume, np.load(tmp_path / "labels.npy"))
    assert volume.voxel_size == 5
    assert sweep.measure(volume, only="volume_fraction").phase.values.tolist() == ["pore", "clay", "grain"]
