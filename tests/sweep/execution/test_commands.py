"""`sweep init`, `run`, `status` and `export`, as a user types them."""

import csv
import json

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.cli.main import main
from tests.studies import write_study


@pytest.fixture
def command(capsys):
    def run(*words, status=0):
        assert main([str(word) for word in words]) == status
        return capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def out(tmp_path_factory, own_client):
    folder = tmp_path_factory.mktemp("commands")
    study = write_study(
        folder,
        sample='voxel_size = "2 um"',
        sweep='seed = [0, 1]\ntolerance = [0, 1e-30]\nexclude = [{ measures = "=1+1", seed = 1 }]',
        more='[measures."=1+1"]\ntwo_point = 1\n[measures."../up"]\ntwo_point = 1\nlineal_path = 1',
    )
    sweep.run(study, client=own_client)
    return folder / "results" / "study"


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_init_writes_a_study_with_the_recommended_recipe_and_replaces_nothing(tmp_path, command):
    study = tmp_path / "new" / "study.toml"
    command("init", study)
    listing = command("run", study, "--dry-run").out
    assert "4 runs: 4 to anneal" in listing and "MB" in listing
    assert ["auto", "0"] in [line.split()[1:3] for line in listing.splitlines()]
    assert list(study.parent.iterdir()) == [study]
    study.write_text("mine")
    assert "exists" in command("init", study, status=2).err and study.read_text() == "mine"


@pytest.mark.extended
@pytest.mark.exhaustive
def test_the_study_that_init_writes_runs(tmp_path, command):
    command("init", tmp_path / "study.toml")
    table = command("run", tmp_path / "study.toml").out
    assert "(synthetic)" in table and "p(20)" in table and table.count("2/2") == 4


def test_a_dry_run_shows_the_job_script(tmp_path, command):
    (tmp_path / "site.toml").write_text('[cluster]\nkind = "slurm"\nhost = "127.0.0.1"\nqueue = "long"')
    assert (
        "#SBATCH -p long" in command("run", write_study(tmp_path), "--dry-run", "--cluster", tmp_path / "site.toml").out
    )


def test_a_failed_run_gives_status_1_and_shows_in_status(tmp_path, command, own_client):
    (tmp_path / "quitter.py").write_text("import sys\ndef f(volume):\n    sys.exit('no')")
    study = write_study(
        tmp_path, sweep='measures = "LS"', analysis='measures = []\ncell_sizes = []\nfunctions = "quitter:f"'
    )
    printed = command("run", study, "--out", tmp_path / "out", "--scheduler", own_client.scheduler.address, status=1)
    assert "0/1" in printed.out and "seed=0: quitter:f: SystemExit: no" in printed.err
    assert "seed=0: quitter:f: SystemExit: no" in command("status", tmp_path / "out").out


def test_status_counts_the_runs(out, command, tmp_path):
    status = json.loads(command("status", out, "--json").out)
    assert [status[key] for key in ("total", "done", "failed", "waiting", "running")] == [6, 6, 0, 0, 0]
    assert "holds no study" in command("status", tmp_path, status=2).err


def test_csv_has_a_row_for_each_sample_and_run_and_no_formula(out, command, tmp_path):
    command("export", out, tmp_path / "t.csv")
    rows, runs = rows_of(tmp_path / "t.csv"), sweep.open_results(out)["runs"]
    assert [row["status"] for row in rows] == ["reference"] + ["done"] * 6
    assert not any(text.startswith("=") for row in rows for text in row.values())
    assert rows[-1]["seed"] == "1"
    assert float(rows[-1]["energy"]) == runs.energy.values.ravel()[-1]
    assert float(rows[-1]["percolating_cells_8"]) == runs.percolating_cells.values.ravel()[-1]
    assert "exists" in command("export", out, tmp_path / "t.csv", status=2).err

    command("export", out, tmp_path / "c.csv", "--variable", "two_point")
    curve = [float(row["two_point"]) for row in rows_of(tmp_path / "c.csv")]
    assert len(curve) == 7 * 8 and curve[-8:] == runs.two_point.values.ravel()[-8:].tolist()


def test_netcdf_holds_the_whole_tree(out, command, tmp_path):
    command("export", out, tmp_path / "r.nc")
    with xr.open_datatree(tmp_path / "r.nc") as tree:
        xr.testing.assert_equal(tree, sweep.open_results(out))


@pytest.mark.parametrize("ending", ["tif", "mhd", "vti", "zarr"])
def test_a_volume_is_exported_with_its_voxel_size(out, command, tmp_path, ending):
    command("export", out, tmp_path / f"v.{ending}", "--select", "seed=1", "--select", "tolerance=1E-30")
    volume = sweep.read_volume(tmp_path / f"v.{ending}", pore=None if ending == "zarr" else 1)
    np.testing.assert_array_equal(volume, sweep.open_reconstruction(out, seed=1, tolerance=1e-30))
    assert volume.voxel_size == pytest.approx(2)


def test_several_volumes_get_safe_names(out, command, tmp_path):
    command("export", out, tmp_path / "v.npy", "--select", "tolerance=0")
    names = ["v_measures-.._up_seed-0.npy", "v_measures-.._up_seed-1.npy", "v_measures-_1+1_seed-0.npy"]
    assert sorted(path.name for path in tmp_path.iterdir()) == names
