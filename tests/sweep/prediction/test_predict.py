import json
import logging

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage

import sweep
from sweep.cli.main import main
from sweep.grains.spheres import synthetic_sandstone
from sweep.samples.keys.spec import make_spec
from sweep.samples.sample import open_sample, segmentation_error
from sweep.study import quick
from tests.browser import open_page
from tests.studies import records


@pytest.fixture(autouse=True)
def small_volumes(monkeypatch):
    monkeypatch.setattr(quick, "_LARGEST_SIDE", 32)
    monkeypatch.setattr(quick, "SMALLEST_SIDE", 32)


def section(seed=0, porosity=0.3):
    return synthetic_sandstone((16, 96, 96), porosity, 8, seed)[8]


@pytest.mark.extended
def test_the_command_writes_a_study_that_can_be_resumed_and_extended(tmp_path, own_client, capsys):
    np.save(tmp_path / "a.npy", section())
    out, cluster = tmp_path / "out", ["--scheduler", own_client.scheduler.address]
    command = ["predict", str(tmp_path / "a.npy"), "--voxel-size", "2um", "--out", str(out), *cluster]
    assert main([*command, "--json"]) == 0
    printed = capsys.readouterr()
    found, runs = json.loads(printed.out), sweep.open_results(out)["runs"].sel(recipe="auto")
    assert " mD" not in printed.err and found["permeability_units"] == "um^2"
    assert found["porosity"]["median"] == section().mean()
    assert found["permeability"]["median"] == pytest.approx(float(runs.permeability.mean()))
    assert all(found[name]["low"] < found[name]["median"] < found[name]["high"] for name in list(found)[:3])
    volume = sweep.open_reconstruction(out, recipe="auto", seed=0)
    solved = sweep.measure(volume, only="permeability", walls="smooth", flow_sides="free-slip")
    np.testing.assert_allclose(runs.permeability[0, 0], solved.permeability, rtol=0.02)

    before = records(out)
    assert main(command) == 0 and "The largest part" in capsys.readouterr().out and records(out) == before
    study = out / "study.toml"
    study.write_text(edited := study.read_text().replace("seed = [0, 1, 2]", "seed = [0, 1, 2, 3]"))
    assert main(command) == 2 and "is not replaced" in capsys.readouterr().err and study.read_text() == edited
    extended = sweep.predict(study, client=own_client)
    assert before.items() < records(out).items()
    xr.testing.assert_identical(extended, sweep.predict(sweep.open_results(out)))


def test_a_scan_is_solved_as_it_is(tmp_path):
    scan = sweep.read_volume(generator="grains", shape=(32,) * 3, porosity=0.3, grain_size=8, voxel_size=3)
    found = sweep.predict(scan, out=tmp_path)
    assert not records(tmp_path, "*.volume") and found.identical(sweep.predict(sweep.open_results(tmp_path)))
    assert found.variance_share.sel(part="area") > 0 and not found.is_assumed.any()
    solved = sweep.measure(scan, only="permeability")
    assert found.permeability.sel(bound="median").item() == pytest.approx(solved.permeability.mean().item(), rel=1e-12)
    assert found.largest_part == "resolution" and found.variance_share.sel(part="seeds") == 0


@pytest.mark.extended
def test_a_scan_beside_a_section_has_no_runs_and_the_figures_that_it_has_alone(tmp_path, own_client, capsys):
    np.save(tmp_path / "flat.npy", section())
    np.save(tmp_path / "scan.npy", synthetic_sandstone((32, 32, 32), 0.3, 8, 0))
    (tmp_path / "well.csv").write_text("name,path\nscan,scan.npy\nflat,flat.npy")
    both = sweep.predict(table=tmp_path / "well.csv", out=tmp_path / "both", client=own_client, voxel_size=2)
    alone = sweep.predict(tmp_path / "scan.npy", out=tmp_path / "alone", voxel_size=2)
    xr.testing.assert_allclose(both.permeability.sel(sample="scan"), alone.permeability)
    is_run = sweep.open_results(tmp_path / "both")["runs"].status == "done"
    assert is_run.sum(["recipe", "seed"]).values.tolist() == [0, 5] and both.permeability.notnull().all()
    assert both.anisotropy_from.values.tolist() == ["scan", "isotropy assumed"]
    oriented = sweep.open_results(tmp_path / "both")
    oriented.attrs["study"] = oriented.attrs["study"].replace("[samples.flat]", '[samples.flat]\nxz = "flat.npy"')
    along_z = oriented["runs"].permeability.sel(sample="flat", recipe="auto", axis="z").mean().item()
    assert sweep.predict(oriented).vertical_permeability.sel(sample="flat") == pytest.approx(along_z)
    for out in (tmp_path / "both", tmp_path / "alone"):
        study = ["run", out / "study.toml", "--out", out]
        for words in (study, [*study, "--dry-run"], ["status", out], ["report", out], ["export", out, out / "a.csv"]):
            assert main(list(map(str, words))) == 0
        assert "Solved in the scan as it is" in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.browser
def test_a_table_is_calibrated_around_its_bad_row(tmp_path, own_client, capsys):
    np.save(tmp_path / "a.npy", section())
    lines = ["name;path;voxel_size;measured_permeability", "=1+1;a.npy;1;2,5", "lost;none.npy;2;7", "<b>two;a.npy;2;10"]
    (tmp_path / "well.csv").write_text("\n".join([*lines, "three;a.npy;4;40", "four;a.npy;8;", "unscaled;a.npy;;"]))
    out, cluster = tmp_path / "out", ["--scheduler", own_client.scheduler.address]
    assert main(["predict", "--table", str(tmp_path / "well.csv"), "--out", str(out), *cluster]) == 1
    assert "Outside the calibrated range, where the law is a guess: four" in capsys.readouterr().err
    table = pd.read_csv(out / "predictions.csv", index_col="name")
    assert table.index.tolist() == ["'=1+1", "lost", "<b>two", "three", "four", "unscaled"]
    # One image at several scales: its permeability goes with the square, and so do these plugs.
    np.testing.assert_allclose(table.calibrated_md, [2.5, np.nan, 10, 40, 160, np.nan])
    np.testing.assert_allclose(table.kozeny_carman_md, table.calibrated_md)
    assert "none.npy" in table.note["lost"] and "voxel_size" in table.note["unscaled"]
    assert (table.calibrated_md_low < table.calibrated_md).sum() == 4
    with open_page((out / "prediction.html").as_uri()) as page:
        assert "Calibrated on 3 plugs" in page.inner_text("body") and "<b>two" in page.inner_text("body")
        assert page.locator("b", has_text="two").count() == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "give one of"),
        (["none.png"], "none.png"),
        (["--table", "none.csv"], "does not exist"),
        (["s.toml", "--pore=0"], "--pore"),
    ],
)
def test_bad_input_leaves_nothing_behind(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    assert main(["predict", *words]) == 2 and message in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_the_segmentations_error_is_what_moving_the_threshold_does(tmp_path):
    pores = np.kron(section(), np.ones((4, 4)))

    def error(blur, **keys):
        np.save(tmp_path / "g.npy", greys := 200 - 160 * ndimage.gaussian_filter(pores, blur))
        spec = make_spec(path=tmp_path / "g.npy", threshold=120, flatten=False, **keys)
        return segmentation_error(open_sample(spec, tmp_path).images, spec), greys

    assert error(0)[0] == error(1, match_porosity=0.3)[0] == 0 < error(1)[0] < error(2)[0]
    found, greys = error(1)
    assert found == pytest.approx(((greys < 132).mean() - (greys < 108).mean()) / 2, rel=0.1)


def test_a_measurement_reaches_the_results_and_no_run(tmp_path, own_client, caplog):
    caplog.set_level(logging.INFO, "sweep")
    keys = {"generator": "grains", "shape": [16] * 3, "grain_size": 6}
    tables = {
        "samples": {"plain": keys, "plug": keys | {"measured_permeability": "1.01325 D"}},
        "reconstruction": {"shape": [12] * 3, "max_steps": 10, "max_lag": 4},
        "sweep": {"measures": "LS"},
        "analysis": {"measures": "porosity", "cell_sizes": []},
    }
    tree = sweep.run(tables, tmp_path, own_client)
    np.testing.assert_allclose(tree["reference"].measured_permeability, [np.nan, 1])
    assert len(set(tree["runs"].run_id.values.ravel())) == 1


def test_a_study_without_the_porosity_is_refused_before_it_runs(tmp_path, capsys):
    study = tmp_path / "study.toml"
    study.write_text(
        '[samples.a]\ngenerator = "grains"\nshape = [24, 24, 24]\n[analysis]\nmeasures = ["permeability"]\n'
    )
    assert main(["predict", str(study), "--out", str(tmp_path / "out")]) == 2
    assert "does not measure the porosity" in capsys.readouterr().err and not (tmp_path / "out").exists()
