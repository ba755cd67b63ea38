import json

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.cli.main import main
from sweep.measures import counts, measure
from sweep.measures.api import measure_sample
from sweep.measures.export import write_csv
from sweep.measures.registry import MEASURES
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume
from tests.annealing_tools import blobs
from tests.sweep.measures.sampling import sample_roughly

VOXELS = blobs((20, 22, 24), 0.4, 0)


@pytest.fixture
def file(tmp_path):
    np.save(tmp_path / "rock.npy", VOXELS)
    return str(tmp_path / "rock.npy")


def test_lengths_scale_with_the_voxel_size(monkeypatch):
    sample_roughly(monkeypatch)
    plain, scaled = sweep.measure(VOXELS), sweep.measure(VOXELS, voxel_size="2 um")
    powers = {"specific_surface": -1, "mean_pore_size": 1, "survival_time": 2, "euler_density": -3, "pore_size": -1}
    for name, power in (powers | {"distance": 1, "two_point": 0, "lag": 0}).items():
        assert np.allclose(scaled[name].values, plain[name].values * 2.0**power)
    assert (plain.survival_time.units, scaled.survival_time.units) == ("voxel^2", "um^2")
    assert all(variable.long_name and variable.units for variable in scaled.data_vars.values())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("pore", [False, True])
def test_one_phase(pore):
    measured = sweep.measure(np.full((5, 6, 7), pore), only=list(MEASURES), conductivities={"pore": 1})
    assert np.allclose(measured.effective_conductivity, pore)
    assert measured.porosity == measured.percolating_fraction == measured.lineal_path.min() == pore
    assert measured.specific_surface == 0
    assert np.allclose(measured.formation_factor, 1 if pore else np.inf)
    assert np.isinf(measured.survival_time) if pore else np.isnan(measured.survival_time)


def test_several_images_pool_their_counts_and_have_no_3d_measures():
    images = Volume(VOXELS[:1]), Volume(VOXELS[5:6, :10])
    measured = measure_sample(Sample(images), MEASURES, 3, settings={"conductivities": {"pore": 1}})
    assert measured.porosity == (VOXELS[0].sum() + VOXELS[5, :10].sum()) / (32 * 24)
    assert measured.two_point_by_axis.sel(axis="z").isnull().all() and measured.lineal_path.notnull().all()
    for name in ("survival_time", "mean_pore_size", "percolating_fraction", "euler_density", "formation_factor"):
        assert measured[name].isnull().all()


def test_a_table_is_its_own_measure():
    measured = measure_sample(Sample(tables={"two_point": np.array([0.2, 0.1])}), MEASURES, 2)
    assert np.array_equal(measured.two_point, [0.2, 0.1, np.nan], equal_nan=True)
    assert measured.porosity == 0.2 and measured.lineal_path.isnull().all()


def test_what_is_sampled_says_so(monkeypatch):
    sample_roughly(monkeypatch)
    monkeypatch.setattr(measure, "LARGEST_HELD", 1000)
    monkeypatch.setattr(measure, "CENTRAL_SIDE", 10)
    measured = sweep.measure(da.from_array(VOXELS, 9))
    assert measured.sampled_share == 1000 / VOXELS.size
    assert "10 × 10 × 10" in measured.survival_time.sampled and "sampled" not in measured.two_point.attrs
    assert measured.survival_time == sweep.measure(VOXELS[5:15, 6:16, 7:17], only="survival_time").survival_time
    assert measured.percolating_fraction == sweep.measure(VOXELS, only="percolating_fraction").percolating_fraction


@pytest.mark.extended
def test_workers_count_the_tiles_of_a_store(monkeypatch, file, tmp_path, capsys):
    monkeypatch.setattr(counts, "tile_edge", lambda *_: 13)
    assert main(["convert", file, str(tmp_path / "rock.zarr")]) == 0
    capsys.readouterr()
    assert main(["measure", str(tmp_path / "rock.zarr"), "--workers", "2", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    for name, variable in sweep.measure(VOXELS).variables.items():
        assert printed[name] == variable.values.tolist()


@pytest.mark.parametrize("ending", [".nc", ".zarr", ".csv", ".json"])
def test_the_command_writes_a_new_file(file, tmp_path, capsys, ending):
    target = tmp_path / f"out{ending}"
    command = ["measure", file, "--only", "porosity,two_point", "--max-lag", "3", "--out", str(target)]
    assert main(command) == 0
    assert "porosity" in capsys.readouterr().out
    if ending == ".csv":
        stored = pd.read_csv(target).query("variable == 'two_point'").value
    elif ending == ".json":
        stored = json.loads(target.read_text())["two_point"]
    else:
        stored = xr.load_dataset(target, **({"consolidated": False} if ending == ".zarr" else {})).two_point
    assert np.allclose(stored, sweep.measure(VOXELS, only="two_point", max_lag=3).two_point)
    with pytest.raises(SystemExit, match="2"):
        main(command)


@pytest.mark.parametrize(
    ("options", "message"), [(["--only", "porosty"], "Did you mean 'porosity'"), (["--max-lag", "24"], "0 to 23")]
)
def test_bad_options(file, capsys, options, message):
    assert main(["measure", file, *options]) == 2
    assert message in capsys.readouterr().err


def test_text_in_a_csv_is_never_a_formula(tmp_path):
    write_csv(pd.DataFrame({"=name": ["=1+1", "plain", "@x"], "value": [-1.5, 2, 3]}), tmp_path / "table.csv")
    lines = (tmp_path / "table.csv").read_text("utf-8-sig").split()
    assert lines == ["'=name,value", "'=1+1,-1.5", "plain,2.0", "'@x,3.0"]
