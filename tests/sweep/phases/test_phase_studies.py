import os
import signal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.cli.main import main
from sweep.execution.dashboard.page import _unpacked
from sweep.volumes.bits import packed
from tests.browser import open_page, wait_for_bokeh
from tests.phase_shapes import NAMES, mixture, named
from tests.processes import wait_until
from tests.studies import records, sweep_command

LABELS = mixture((32, 32, 32), width=2)


@pytest.fixture(scope="module")
def out(tmp_path_factory, own_client):
    """A sample of three phases, beside one of two."""
    folder = tmp_path_factory.mktemp("phases")
    np.save(folder / "v.npy", LABELS)
    sample = {"path": folder / "v.npy", "voxel_size": 2}
    tables = {
        "samples": {
            "three": sample | {"phases": named()},
            "two": sample | {"pore": 0, "crop": [[0, 1], [0, 32], [0, 32]]},
        },
        "reconstruction": {"shape": [24, 24, 24]},
        "sweep": {
            "recipe": ["auto", "S"],
            "seed": [0, 1],
            "exclude": [{"sample": "three", "recipe": "S"}, {"sample": "two", "recipe": "auto"}],
        },
        "analysis": {"conductivities": {"pore": 1}, "extra_measures": "formation_factor", "cell_sizes": [8]},
    }
    tables["analysis"]["allow_few_grains"] = True
    sweep.run(tables, folder / "out", own_client)
    return folder / "out"


@pytest.mark.extended
def test_results_lie_along_the_phases_and_equal_those_of_the_volume(out):
    tree = sweep.open_results(out)
    run = tree["runs"].to_dataset().sel(sample="three", recipe="auto", seed=1)
    volume = sweep.open_reconstruction(out, sample="three", seed=1)
    assert tree["runs"].phase.values.tolist() == list(NAMES[:3]) and run.status == "done"
    assert run.choice.item().startswith(("nested phases", "all phases grown from noise"))
    assert run.chosen_start == ("nested" if run.choice.item().startswith("nested") else "noise")
    assert tree["reference"].named_phases.sel(sample="three").values.tolist() == list(NAMES[:3])
    own = sweep.measure(volume, conductivities={"pore": 1}, allow_few_grains=True)
    for name in (
        "volume_fraction",
        "interface_area",
        "triple_phase_boundary",
        "effective_conductivity",
        "euler_density",
    ):
        np.testing.assert_allclose(run[name], own[name])
    np.testing.assert_allclose(run.volume_fraction, np.bincount(LABELS.ravel()) / LABELS.size, atol=24**-3)
    np.testing.assert_array_equal(
        tree["reference"].porosity.sel(sample="two"), [(LABELS[0] == 0).mean(), np.nan, np.nan]
    )
    assert sweep.sensitivity(tree, "formation_factor", phase="pore").sum() == pytest.approx(1)


@pytest.mark.extended
def test_tables_exports_and_plots(out, tmp_path, capsys):
    (tmp_path / "study.toml").write_text(sweep.open_results(out).attrs["study"])
    assert main(["run", str(tmp_path / "study.toml"), "--out", str(out)]) == 0
    printed = capsys.readouterr().out.splitlines()
    assert [line for line in printed if line.startswith(("three", "two"))] == [
        *(f"three: {name}" for name in NAMES[:3]),
        "two",
    ]
    assert (
        main(["export", str(out), str(tmp_path / "all.csv")])
        == main(["export", str(out), str(tmp_path / "all.nc")])
        == 0
    )
    table = pd.read_csv(tmp_path / "all.csv").query("sample == 'three' and seed == 0").set_index("phase")
    assert table.interface_area_binder["pore"] == table.interface_area_pore["binder"] > 0
    assert main(["export", str(out), str(tmp_path / "v.vti"), "--select", "sample=three", "--select", "seed=0"]) == 0
    np.testing.assert_array_equal(
        sweep.read_volume(tmp_path / "v.vti"), sweep.open_reconstruction(out, sample="three", seed=0)
    )
    tree = sweep.open_results(out)
    assert len(sweep.plot.curves(tree, "two_point").children) == 4
    assert (
        sweep.plot.scalar(tree, "formation_factor", sample="three", phase="binder").title.text.text == "three: binder"
    )


@pytest.mark.browser
def test_the_report_draws_every_phase(out):
    assert main(["report", str(out)]) == 0
    with open_page((out / "report.html").as_uri()) as page:
        wait_for_bokeh(page)
        assert "binder is orange" in page.inner_text("body") and "area with active" in page.inner_text("body")
        assert page.locator("details:has(.cubes) summary").all_inner_texts() == [f"three: {NAMES[0]}", "two"]
        page.locator(".noUi-handle").first.press("End")
        layers = page.evaluate(
            "Bokeh.documents.flatMap(each => [...each.all_models])"
            ".filter(one => one.data?.bits).map(one => [...one.data.image[0]])"
        )
        last = sweep.open_reconstruction(out, sample="three", seed=0).values[-1]
        assert np.array([1, 0, 2])[last].ravel().tolist() in layers


def test_the_dashboard_tells_labels_from_pores():
    labels = mixture((1, 9, 13), 5)[0]
    np.testing.assert_array_equal(_unpacked(9, 13, packed(labels).tobytes()), np.array([1, 0, 2, 3, 4])[labels])
    np.testing.assert_array_equal(_unpacked(9, 13, packed(labels == 0).tobytes()), labels == 0)


@pytest.mark.extended
def test_a_run_in_blocks_gives_the_same_volume_after_a_kill(out, tmp_path):
    path = out.parent / "v.npy"
    (tmp_path / "s.toml").write_text(
        f"[samples.a]\npath = '{path}'\nphases = {{ pore = 0, active = 1, binder = 2 }}\n"
        "[reconstruction]\nshape = [36, 36, 36]\nblock_size = 24\n[sweep]\nrecipe = 'auto'\n"
        "[analysis]\nmeasures = 'volume_fraction'\ncell_sizes = []"
    )
    with sweep_command("run", tmp_path / "s.toml", "--out", out, "--workers", 2) as command:
        wait_until(lambda: any(int(each.name) > 3 for each in out.glob("run-store/blocks/*/*")))
        os.killpg(command.pid, signal.SIGKILL)
    before = records(out, "*.volume")
    assert main(["run", str(tmp_path / "s.toml"), "--out", str(out), "--workers", "1"]) == 0
    assert len(records(out, "*.volume")) == len(before) + 1
    xr.testing.assert_equal(
        sweep.open_reconstruction(out), sweep.reconstruct(LABELS, (36,) * 3, phases=named(), block_size=24)
    )


def test_a_study_names_a_phase_that_its_sample_lacks(tmp_path):
    tables = {
        "samples": {"a": sweep.read_volume(generator="cemented", shape=(16,) * 3, grain_size=6)},
        "sweep": {"recipe": ["auto", "LS"]},
    }
    with pytest.raises(sweep.InputError, match=r"(?s)anneals two phases.*Did you mean 'cement'"):
        sweep.run(tables | {"analysis": {"phase": "pore+cemet"}}, tmp_path)
