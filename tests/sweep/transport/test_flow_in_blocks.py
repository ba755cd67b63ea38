import os
import signal

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.cli.main import main
from sweep.transport import blocks
from sweep.transport.darcy import joined
from tests.annealing_tools import blobs
from tests.marks import exhaustive
from tests.processes import wait_until
from tests.studies import records, sweep_command, write_study

ROCK = blobs((32, 32, 32), 0.4, 0, 1.0)
BOTH = "permeability,formation_factor"


def test_darcys_law_on_layers_and_a_checkerboard():
    bounds, layers = [[0, 10, 40], [0, 5, 10], [0, 7]], np.ones((3, 2, 2, 1))
    layers[:, 1] = 5
    assert [joined(layers, bounds, axis, False) for axis in range(3)] == pytest.approx([1 / (0.25 + 0.75 / 5), 4, 4])
    layers[:, 1] = 0
    assert [joined(layers, bounds, axis, True) for axis in range(3)] == pytest.approx([0, 0.25, 0.25])
    board = np.broadcast_to(np.array([[1.0, 4], [4, 1]])[..., None], (3, 2, 2, 1))
    assert joined(board, [[0, 8, 16], [0, 8, 16], [0, 8]], 0, False) == pytest.approx(2, rel=0.04)


@pytest.mark.parametrize("options", [{}, {"walls": "smooth"}, {"flow_sides": "periodic"}])
def test_thick_layers_in_blocks_are_near_the_whole(options):
    layered = np.concatenate([ROCK[:19], blobs((32, 32, 32), 0.7, 1, 1.0)[19:]])
    whole, parts = (sweep.measure(layered, only=BOTH, flow_block_size=size, **options) for size in (None, 16))
    assert parts.permeability_blocks == parts.formation_factor_blocks == 8 and "permeability_blocks" not in whole
    for name in BOTH.split(","):
        np.testing.assert_allclose(parts[name], whole[name], 0.1)


def test_straight_tubes_in_blocks_are_exact():
    tubes = np.tile(blobs((1, 32, 32), 0.3, 0), (40, 1, 1))
    whole, parts = (sweep.measure(tubes, only=BOTH, flow_block_size=size, flow_accuracy=1e-6) for size in (None, 32))
    assert parts.formation_factor[0] == pytest.approx(1 / tubes.mean(), rel=1e-4)
    assert parts.permeability[0] == pytest.approx(whole.permeability[0].item(), rel=1e-3)


@pytest.mark.parametrize("sides", ["no-slip", "free-slip"])
def test_blocks_without_solid_or_without_pores(sides):
    pores = np.ones((32, 32, 32), bool)
    pores[:, 22:] = False
    measured = sweep.measure(pores, only=BOTH, flow_block_size=8, flow_sides=sides)
    assert measured.formation_factor.values == pytest.approx([32 / 22, np.inf, 32 / 22], rel=1e-4)
    assert measured.permeability[1] == 0 and np.isfinite(measured.permeability).all()


@pytest.mark.extended
def test_the_result_is_the_same_on_a_cluster_and_with_any_memory(client, monkeypatch):
    here = sweep.measure(ROCK, only=BOTH, flow_block_size=16)
    xr.testing.assert_identical(
        here, sweep.measure(da.from_array(ROCK, 9), only=BOTH, flow_block_size=16, client=client)
    )
    monkeypatch.setattr(blocks, "whole_task_bytes", lambda _: 2e6)
    xr.testing.assert_identical(here, sweep.measure(ROCK, only=BOTH, flow_block_size=16))


def test_too_little_memory_names_the_key_and_a_size_that_fits(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(blocks, "whole_task_bytes", lambda _: 2.5e6)
    with pytest.raises(sweep.InputError, match="`flow_block_size = 16`"):
        sweep.measure(ROCK, only="permeability")
    np.save(tmp_path / "v.npy", ROCK)
    words = ["measure", str(tmp_path / "v.npy"), "--only", "permeability"]
    assert main(words) == 2 and "`--flow-block-size 16`" in capsys.readouterr().err
    assert main([*words, "--flow-block-size", "16"]) == 0 and "solved in 8 blocks" in capsys.readouterr().out


def study(**analysis):
    return {
        "samples": {"rock": ROCK},
        "reconstruction": {"shape": [24, 24, 24], "max_steps": 1000},
        "analysis": {"measures": ["formation_factor"], "cell_sizes": [], **analysis},
    }


@pytest.mark.extended
def test_a_study_that_is_cut_short_solves_no_block_twice(tmp_path, own_client, monkeypatch):
    solved = []
    monkeypatch.setattr("sweep.transport.solvers.formation_factor", _counting(solved, most := [30]))
    sweep.run(study(flow_block_size=16), tmp_path / "out", own_client)
    kept = len(records(tmp_path / "out", "*-block-*"))
    solved.clear()
    most[0] = None
    tree = sweep.run(study(flow_block_size=16), tmp_path / "out", own_client)
    assert kept > 0 and len(solved) <= 48 - kept and not records(tmp_path / "out", "*-block-*")
    fresh = sweep.run(study(flow_block_size=16), tmp_path / "fresh", own_client)
    for node in ("reference", "runs"):
        assert tree[node].formation_factor_blocks.item() == 8
        xr.testing.assert_equal(tree[node].formation_factor, fresh[node].formation_factor)


def _counting(solved, most, solve=blocks.solvers.formation_factor):
    def counted(*arguments):
        if len(solved) == most[0]:
            raise RuntimeError("cut short")
        solved.append(arguments[1])
        return solve(*arguments)

    return counted


@pytest.mark.extended
def test_a_killed_command_goes_on_to_the_same_figure(tmp_path):
    np.save(tmp_path / "rock.npy", pores := blobs((96, 96, 96), 0.3, 0))
    analysis = 'measures = "permeability"\ncell_sizes = []\nwalls = "smooth"\nflow_block_size = 32'
    path, out = write_study(tmp_path, sweep="", analysis=analysis), tmp_path / "out"
    with sweep_command("run", path, "--out", out, "--workers", "2") as command:
        wait_until(lambda: len(records(out, "*-block-*")) > 5)
        os.killpg(command.pid, signal.SIGKILL)
    assert 5 < len(records(out, "*-block-*")) < 81
    found = sweep.run(path, out, workers=1)["reference"].permeability.squeeze()
    np.testing.assert_array_equal(
        found, sweep.measure(pores, only="permeability", walls="smooth", flow_block_size=32).permeability
    )


@pytest.mark.extended
def test_a_study_gives_the_tensor_and_smooth_walls(tmp_path, own_client):
    options = {"walls": "smooth", "flow_sides": "periodic"}
    tables = study(extra_measures=["permeability_tensor", "permeability", "drainage"], **options)
    run = sweep.run(tables, tmp_path, own_client)["runs"].to_dataset().squeeze()
    wanted = sweep.measure(sweep.open_reconstruction(tmp_path), only=f"{BOTH},permeability_tensor,drainage", **options)
    for name in ("formation_factor", "permeability", "permeability_tensor", "drainage_radius"):
        np.testing.assert_array_equal(run[name], wanted[name])
    assert main(["export", str(tmp_path), str(tmp_path / "runs.csv")]) == 0
    assert "permeability_tensor_yx" in (tmp_path / "runs.csv").read_text()


def test_a_section_flows_only_in_a_study_of_2d_runs(tmp_path, own_client):
    for shape, flows in (([24, 24], True), ([16, 16, 16], False)):
        tables = study() | {"samples": {"rock": ROCK[0]}, "reconstruction": {"shape": shape, "max_steps": 100}}
        tree = sweep.run(tables, tmp_path, own_client)
        assert (
            tree["reference"].formation_factor.notnull().all() == flows
            and tree["runs"].formation_factor.notnull().all()
        )


@pytest.mark.extended
@pytest.mark.parametrize("name", ["yan", exhaustive("gildehauser"), exhaustive("bentheimer")])
def test_real_rocks_in_eight_blocks(real, name):
    pores = np.load(real(f"materials/{name}.npz"))["pore"]
    whole, parts = (sweep.measure(pores, only=BOTH, flow_block_size=size) for size in (None, len(pores) // 2))
    for variable in BOTH.split(","):
        np.testing.assert_allclose(parts[variable], whole[variable], 0.1)
