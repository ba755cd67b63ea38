"""A study from its file to its tree."""

import json
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.cli.main import main
from sweep.execution.single import RunFailedError, reconstruct_to_file
from sweep.samples.keys.spec import make_spec
from sweep.samples.sample import open_sample
from sweep.summaries.closing import summary_table
from tests.studies import rock, write_study


@pytest.fixture(scope="module")
def finished(tmp_path_factory, own_client):
    folder = tmp_path_factory.mktemp("study")
    sweeps = 'measures = ["S", "LS"]\nseed = [3, 1]\nmax_lag = [4, 7]\nexclude = [{ measures = "S", max_lag = 7 }]'
    study = write_study(folder, sample='voxel_size = "2 um"', sweep=sweeps, analysis="cell_sizes = [4, 8]")
    return folder / "out", sweep.run(study, folder / "out", own_client)


def test_the_tree_has_the_promised_layout(finished):
    out, tree = finished
    runs = tree["runs"]
    assert set(tree.children) == {"reference", "runs"}
    assert runs.status.dims == ("sample", "measures", "schedule", "seed", "max_lag")
    assert tree.encoding["source"] == sweep.open_results(out).encoding["source"] == str(out.resolve())
    assert runs.seed.values.tolist() == [3, 1]
    assert runs.status.sel(seed=1).values.ravel().tolist() == ["done", "excluded", "done", "done"]
    assert runs.energy_lineal_path.sel(measures="S").isnull().all()
    assert runs.two_point.sel(max_lag=4, lag=5).isnull().all()
    assert tree.attrs["study"] == (out.parent / "study.toml").read_text()
    assert json.loads(tree.attrs["checksums"]) == {"rock": tree["reference"].checksum.item()}
    for node in (runs, tree["reference"]):
        for name, variable in node.variables.items():
            assert {"units", "long_name"} <= variable.attrs.keys(), name


def test_each_place_holds_the_analysis_of_its_own_volume(finished):
    out, tree = finished
    labels = {"sample": "rock", "measures": "LS", "schedule": "fast", "seed": 1, "max_lag": 7}
    volume = sweep.open_reconstruction(out, **labels)
    assert volume.dims == ("z", "y", "x") and int(volume.sum()) == round(rock().mean() * 16**3)
    sample = sweep.read_volume(out.parent / "rock.npy", voxel_size=2)
    for stored, voxels in ((tree["runs"].sel(labels), volume), (tree["reference"].sel(sample="rock"), sample)):
        for direct in (sweep.measure(voxels, max_lag=7), sweep.local_porosity(voxels, [4, 8])):
            for name, values in direct.items():
                np.testing.assert_allclose(stored[name].sel(values.indexes), values, err_msg=name)
                assert stored[name].units == values.units
        side = voxels.shape[0]
        np.testing.assert_array_equal(stored.mid_slice[:side, :side], voxels[side // 2])


def test_results_open_with_plain_xarray_and_without_warnings(finished):
    out, tree = finished
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        xr.testing.assert_identical(xr.open_datatree(out / "results.zarr").load(), tree)
        xr.testing.assert_identical(sweep.open_results(out), tree)


@pytest.mark.parametrize("harm", ["lose a chunk", "flip a bit", "remove the summary", "remove the store"])
def test_results_open_the_same_from_whichever_half_is_whole(finished, tmp_path, harm):
    out = shutil.copytree(finished[0], tmp_path / "copy")
    chunk = next((out / "results.zarr/runs/energy").glob("0*"))
    if harm == "lose a chunk":
        chunk.unlink()
    elif harm == "flip a bit":
        content = bytearray(chunk.read_bytes())
        content[len(content) // 2] ^= 1
        chunk.write_bytes(content)
    else:
        shutil.rmtree(out / ("results.zarr" if harm == "remove the summary" else "run-store"))
    xr.testing.assert_identical(sweep.open_results(out), finished[1])


def test_the_table_gives_mean_and_deviation_over_seeds(finished):
    _, tree = finished
    lines = summary_table(tree).splitlines()
    values = tree["runs"].percolating_cells.sel(measures="LS", max_lag=7, cell_size=8).values.ravel()
    assert len(lines) == 3 + 3 and lines[-1].split()[:4] == ["LS", "fast", "7", "2/2"]
    mean, deviation = map(float, lines[-1][lines[1].index("p(8)") :].split()[:3:2])
    assert deviation == float(f"{values.std(ddof=1):.2g}") and abs(mean - values.mean()) <= deviation / 20


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        ({"measures": "LS"}, "give seed and max_lag too"),
        ({"measure": "LS"}, "Did you mean 'measures'"),
        ({"seed": 2}, "no seed 2"),
        ({"measures": "S", "max_lag": 7}, "excludes"),
    ],
)
def test_labels_that_single_out_no_run_are_refused(finished, labels, words):
    with pytest.raises(sweep.InputError, match=words):
        sweep.open_reconstruction(finished[0], **labels)


def test_a_newer_format_is_refused(finished, tmp_path):
    out = shutil.copytree(finished[0], tmp_path / "copy")
    (out / "run-store/format.json").write_text('{"format_version": 99}')
    for use in (sweep.open_results, lambda out: sweep.run(finished[0].parent / "study.toml", out)):
        with pytest.raises(sweep.InputError, match="format version 99"):
            use(out)


def test_a_results_zarr_of_somebody_else_is_left_alone(tmp_path):
    (tmp_path / "results.zarr").mkdir()
    with pytest.raises(sweep.InputError, match="not written by a study"):
        sweep.run(write_study(tmp_path), tmp_path)


def test_samples_of_different_voxel_sizes_each_keep_their_own_lengths(tmp_path, own_client):
    more = '[samples.coarse]\npath = "rock.npy"\nvoxel_size = "3 um"\n[samples."no/size"]\npath = "rock.npy"'
    analysis = 'measures = ["pore_size", "specific_surface"]\ncell_sizes = []'
    study = write_study(tmp_path, sample='voxel_size = "2 um"', sweep='measures = "LS"', analysis=analysis, more=more)
    tree = sweep.run(study, tmp_path / "out", own_client)
    for node in (tree["reference"], tree["runs"]):
        sizes, surfaces = node.mean_pore_size.values.ravel(), node.specific_surface.values.ravel()
        np.testing.assert_allclose(sizes / sizes[2], [2, 3, 1])
        np.testing.assert_allclose(surfaces[2] / surfaces, [2, 3, 1])
        assert "voxel" in node.mean_pore_size.units and "um" in node.mean_pore_size.units
    direct = sweep.measure(rock(), only="pore_size", voxel_size=3).pore_size
    stored = tree["reference"].pore_size.sel(sample="coarse")
    np.testing.assert_allclose(stored.sel(distance=direct.distance, method="nearest"), direct, atol=1e-9)


def test_images_and_tables_serve_as_references(tmp_path, own_client):
    np.save(tmp_path / "slice.npy", rock()[5])
    (tmp_path / "s2.csv").write_text("lag,two_point\n" + "".join(f"{r},{0.09 + 0.21 * 0.6**r}\n" for r in range(9)))
    more = '[samples.slice]\npath = "slice.npy"\n[samples.table]\ntwo_point = "s2.csv"'
    tree = sweep.run(write_study(tmp_path, sweep='measures = "S"', analysis="", more=more), tmp_path / "o", own_client)
    reference, runs = tree["reference"], tree["runs"]
    assert (runs.status == "done").all()
    np.testing.assert_allclose(reference.porosity, [rock().mean(), rock()[5].mean(), 0.3])
    np.testing.assert_allclose(runs.porosity.values.ravel(), reference.porosity, atol=16**-3)
    assert reference.percolating_cells.sel(cell_size=10).isnull().values.tolist() == [False, True, True]
    assert reference.survival_time.isnull().values.tolist() == [False, True, True]


def test_a_sample_too_large_to_hold_gives_the_same_runs_and_says_what_was_sampled(
    finished, tmp_path, own_client, monkeypatch
):
    monkeypatch.setattr("sweep.samples.load.SMALL_VOLUME", 0)
    monkeypatch.setattr("sweep.measures.measure.LARGEST_HELD", 0)
    monkeypatch.setattr("sweep.measures.measure.CENTRAL_SIDE", 12)
    study = write_study(
        tmp_path, sample='voxel_size = "2 um"', sweep='measures = "LS"\nseed = 1', analysis="cell_sizes = [4, 8]"
    )
    tree, whole = sweep.run(study, tmp_path / "out", own_client), finished[1]
    assert tree["runs"].energy.item() == whole["runs"].energy.sel(measures="LS", seed=1, max_lag=7).item()
    for name in ("two_point", "percolating_fraction", "percolating_cells"):
        xr.testing.assert_equal(tree["reference"][name], whole["reference"][name])
    assert "sampled on 12% of it: pore size, survival time" in summary_table(tree)
    assert "sampled_share" not in tree["runs"] and "sampled" not in tree["runs"].survival_time.attrs


def test_a_run_can_start_from_a_given_volume_or_be_2d(tmp_path, own_client):
    first = rock((16, 16, 16), porosity=round(rock().mean() * 16**3) / 16**3)
    np.save(tmp_path / "first.npy", first)
    sweeps = 'sample = "rock"\nstart = ["first", "random"]\nshape = [[16, 16, 16], [20, 20]]\nzip = ["start", "shape"]'
    more = '[samples.first]\npath = "first.npy"'
    study = write_study(tmp_path, reconstruction="max_steps = 0", sweep=sweeps, analysis="", more=more)
    assert (sweep.run(study, tmp_path / "out", own_client)["runs"].status == "done").all()
    np.testing.assert_array_equal(sweep.open_reconstruction(tmp_path / "out", start="first"), first)
    assert sweep.open_reconstruction(tmp_path / "out", shape=(20, 20)).shape == (1, 20, 20)


FUNCTIONS = """
import xarray as xr

def layers(volume):
    profile = volume.mean(["y", "x"]).assign_attrs(units="1")
    return {"profile": profile, "porosity": 7, "side": volume.attrs["voxel_size"], "word": "µ", "pair": [1, 2]}

def by_seed(volume):
    return xr.DataArray([1.0, 2.0], coords={"seed": ["a", "b"]})
"""


def test_a_users_values_land_in_the_dataset_and_displace_nothing(tmp_path, own_client):
    (tmp_path / "mine.py").write_text(FUNCTIONS, encoding="utf-8")
    analysis = 'measures = "porosity"\ncell_sizes = []\nfunctions = ["mine:layers", "mine:by_seed"]'
    study = write_study(
        tmp_path, sample='voxel_size = "2 um"', sweep='measures = "LS"\nseed = [0, 1]', analysis=analysis
    )
    sweep.run(study, tmp_path / "out", own_client)
    run = xr.open_datatree(tmp_path / "out/results.zarr")["runs"].to_dataset().sel(seed=1).squeeze().load()
    np.testing.assert_allclose(run.profile, sweep.open_reconstruction(tmp_path / "out", seed=1).mean(["y", "x"]))
    assert (run.layers_porosity, run.side, run.word, run.pair.values.tolist()) == (7, 2, "µ", [1, 2])
    assert run.porosity < 1 and run.by_seed.sel(by_seed_seed="b") == 2


def test_more_runs_than_the_scheduler_is_given_at_once_are_all_done(tmp_path, own_client):
    parts = {
        "reconstruction": "shape = [8, 8, 8]\nmax_steps = 10",
        "analysis": 'measures = "porosity"\ncell_sizes = []',
    }
    study = write_study(tmp_path, sweep='measures = "S"\nseed = { count = 101 }', **parts)
    runs = sweep.run(study, tmp_path / "out", own_client)["runs"]
    assert (runs.status == "done").all() and (runs.steps == 10).all() and runs.porosity.notnull().all()
    assert len([path for path in (tmp_path / "out/run-store").rglob("*") if path.is_file()]) < 2 * 101 + 12


def test_a_run_that_ends_far_from_its_target_has_failed_and_keeps_its_volume(tmp_path, own_client, capsys):
    (tmp_path / "s2.csv").write_text("\n".join(f"{lag},{0.5 * (1 - lag % 2)}" for lag in range(8)))
    (study := tmp_path / "study.toml").write_text(
        '[samples.a]\ntwo_point = "s2.csv"\n[reconstruction]\nshape = [9, 9, 9]\nmax_lag = 7\n'
        '[sweep]\nrecipe = "S"\n[analysis]\nmeasures = []\ncell_sizes = []'
    )
    out, cluster = str(tmp_path / "out"), ["--scheduler", own_client.scheduler.address]
    for _ in range(2):
        assert main(["run", str(study), "--out", out, *cluster]) == 1
        assert "far from its target" in capsys.readouterr().err
    assert main(["status", out]) == 0 and "0 done, 0 running, 0 waiting, 1 failed" in capsys.readouterr().out
    assert sweep.open_results(out)["runs"].status.item() == "failed" and sweep.open_reconstruction(out).any()
    sample = open_sample(make_spec(two_point="s2.csv"), tmp_path)
    for name, scheduler in (("here.npy", None), ("there.npy", own_client.scheduler.address)):
        with pytest.raises(RunFailedError, match="far from its target"):
            reconstruct_to_file(sample, tmp_path / name, (9, 9, 9), "S", scheduler=scheduler, max_lag=7)
        assert np.load(tmp_path / name).shape == (9, 9, 9)
