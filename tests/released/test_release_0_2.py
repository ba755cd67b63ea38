"""What commit c6ec20f stored with `auto` still opens and resumes: whole, in blocks, with flow, and from pictures."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.cli.main import main
from tests.released.stores import TIMES, as_written, assert_holds
from tests.studies import records

SAMPLES = {"whole": ["scan"], "blocks": ["scan"], "images": ["photograph", "cmyk", "plug"]}


@pytest.fixture
def stored(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("stored-0.2.zip"), tmp_path)
    return tmp_path


@pytest.mark.parametrize("keeps_summary", [True, False])
@pytest.mark.parametrize("name", SAMPLES)
def test_the_results_open_whole(stored, name, keeps_summary):
    released = as_written(stored / name)
    assert np.isfinite(released["runs"].permeability.sel(seed=0)).all()
    if not keeps_summary:
        shutil.rmtree(stored / name / "results.zarr")
    assert_holds(sweep.open_results(stored / name), released)
    for sample in SAMPLES[name]:
        volume = sweep.open_reconstruction(stored / name, sample=sample, seed=0)
        assert volume.mean() == released["runs"].porosity.sel(sample=sample, seed=0).item()


@pytest.mark.parametrize(
    "name", ["whole", *(pytest.param(name, marks=pytest.mark.extended) for name in ("blocks", "images"))]
)
def test_a_study_resumes_with_nothing_done_twice(stored, own_client, caplog, name):
    caplog.set_level("INFO", "sweep")
    released, before, count = as_written(stored / name), records(stored / name), len(SAMPLES[name])
    tree = sweep.run(stored / f"{name}.toml", stored / name, own_client)
    after = records(stored / name)
    assert f"Runs: {count} done, {count} to anneal, 0 only to analyse" in caplog.text
    assert all(after[path] == before[path] for path in before if path.suffix != ".checkpoint")
    resumed = tree["runs"].to_dataset().sel(seed=1)
    assert {path.stem for path in after.keys() - before.keys()} == set(resumed.run_id.values.flat)
    assert (resumed.status == "done").all() and (resumed.anneal_seconds >= 1000).all()
    assert_holds(tree, released, seed=0)
    for sample in SAMPLES[name]:
        volume = sweep.open_reconstruction(stored / name, sample=sample, seed=1)
        np.testing.assert_array_equal(volume, np.load(stored / "unfinished.npz")[f"{name}/{sample}"])


def test_a_study_keeps_its_segmentation_until_it_asks_for_another(stored, capsys):
    study, words = stored / "images.toml", ["--out", str(stored / "images"), "--dry-run"]
    assert main(["run", str(study), *words]) == 0
    printed = capsys.readouterr()
    assert "6 runs: 3 to anneal" in printed.out and printed.err.count('add `segmentation = "0.3"`') == 3
    study.write_text(study.read_text().replace("voxel_size", 'segmentation = "0.3"\nvoxel_size'))
    assert main(["run", str(study), *words]) == 0
    printed = capsys.readouterr()
    # Read rightly, the picture in CMYK is the photograph, and shares its runs.
    assert "6 runs: 4 to anneal" in printed.out and "segmentation =" not in printed.err


@pytest.mark.parametrize("loses_manifest", [False, True])
def test_a_study_keeps_its_auto_and_can_name_todays_beside_it(stored, capsys, loses_manifest):
    if loses_manifest:
        (stored / "whole" / "run-store" / "manifest").write_bytes(b"damaged")
    study, words = stored / "whole.toml", ["--out", str(stored / "whole"), "--dry-run"]
    text = study.read_text()
    for recipes, counts in (('["auto", "auto-0.3"]', "4 runs: 3 to anneal"), ('"auto-0.2"', "2 runs: 1 to anneal")):
        study.write_text(text.replace('recipe = "auto"', f"recipe = {recipes}"))
        assert main(["run", str(study), *words]) == 0
        printed = capsys.readouterr()
        assert counts in printed.out and ('"auto" is "auto-0.2" here' in printed.err) == ("0.3" in recipes)


@pytest.mark.extended
def test_the_choices_of_segmentation_and_recipe_outlast_a_run(stored, own_client, caplog):
    caplog.set_level("INFO", "sweep")
    for _ in range(2):
        sweep.run(stored / "images.toml", stored / "images", own_client)
    assert "Runs: 6 done, 0 to anneal" in caplog.text


@pytest.mark.extended
@pytest.mark.parametrize("name", SAMPLES)
def test_a_fresh_study_gives_the_same_ids_volumes_and_measures(stored, own_client, name):
    """If this fails, raise the version of what changed, or undo the change."""
    study = stored / f"{name}.toml"
    study.write_text(
        study.read_text().replace("voxel_size", 'segmentation = "0.2"\nvoxel_size').replace("[0, 1]", "[0]")
    )
    study.write_text(study.read_text().replace('recipe = "auto"', 'recipe = "auto-0.2"'))
    tree = sweep.run(study, stored / "fresh", own_client)
    released = as_written(stored / name)
    tree["runs"] = tree["runs"].to_dataset().assign_coords(recipe=released["runs"].recipe.variable)
    assert_holds(tree, released, ignoring=TIMES, seed=0)
    for sample in SAMPLES[name]:
        new, old = (sweep.open_reconstruction(stored / out, sample=sample, seed=0) for out in ("fresh", name))
        xr.testing.assert_equal(new.variable, old.variable)
