import itertools
import os
import signal
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy import ndimage, special

import sweep
from sweep.cli.main import main
from sweep.results.store.folder import Store
from sweep.results.store.solves import StoredSolves
from sweep.transport import blocks, pieces
from sweep.transport.block_networks import Block
from sweep.transport.darcy import INLET, OUTLET, Network, conductance, joined, reduced
from sweep.transport.options import FlowOptions, block_bounds, block_spans
from sweep.volumes.volume import Volume
from tests.annealing_tools import blobs
from tests.marks import exhaustive
from tests.processes import wait_until
from tests.studies import records, sweep_command, write_study

ROCK = blobs((32, 32, 32), 0.4, 0, 1.0)
BOTH = "permeability,formation_factor"


def network(ends, conductances):
    names, numbers = np.unique(ends, return_inverse=True)
    return Network(names, numbers.reshape(-1, 2).T.astype("i4"), np.array(conductances, "f4"))


def test_networks_conduct_in_series_and_side_by_side():
    first, second = network([(INLET, 7), (7, 9), (3, 4)], [2, 1, 5]), network([(7, 9), (9, OUTLET)], [3, 1e-6])
    assert conductance(first) == conductance(second) == 0
    assert conductance(joined([first, second])) == pytest.approx(1 / (1 / 2 + 1 / 4 + 1e6), rel=1e-6)


def test_a_reduced_network_conducts_the_same_and_keeps_its_outer_nodes():
    random = np.random.default_rng(0)
    ends = [(node, other) for node, other in random.integers(0, 200, (400, 2)) if node != other]
    ends += [(electrode, 5 * -electrode + node) for electrode in (INLET, OUTLET) for node in range(5)]
    whole = network(ends, random.lognormal(size=len(ends)))
    small = reduced(whole, whole.names >= 20)
    assert len(small.names) < 0.7 * len(whole.names) and set(range(5, 15)) < set(small.names)
    assert conductance(small) == pytest.approx(conductance(whole), rel=1e-6)


def layered(porosity):
    """Of 48³. `porosity` is a function of z, y and x."""
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(48, 48, 48)), 1, mode="wrap")
    return special.ndtr(noise / noise.std()) < porosity(*np.indices(noise.shape))


def barrier(z, y, x):
    return np.where(abs(z - 26) < 3, 0.08, 0.35)


def assert_blocks_are_near_the_whole(pores, size, **options):
    whole, parts = (sweep.measure(pores, only=BOTH, flow_block_size=each, **options) for each in (None, size))
    assert parts.permeability_blocks == parts.formation_factor_blocks > 1 and "permeability_blocks" not in whole
    for name in BOTH.split(","):
        np.testing.assert_allclose(parts[name], whole[name], 0.03)


@pytest.mark.parametrize(
    ("porosity", "walls", "sides"),
    [
        (barrier, "smooth", "free-slip"),
        (lambda z, y, x: np.where((2 * y + x) % 28 < 12, 0.15, 0.35), "voxels", "no-slip"),
        (lambda z, y, x: 0.15 + x / 200, "voxels", "periodic"),
    ],
    ids=["barrier", "slanted", "trend"],
)
def test_layers_in_blocks_are_within_three_percent(porosity, walls, sides):
    assert_blocks_are_near_the_whole(layered(porosity), 24, walls=walls, flow_sides=sides)


@pytest.mark.parametrize("shape", [(513, 513, 513), (1000, 2000, 200), (4096, 4096, 4096)])
def test_a_huge_volume_has_few_cells_and_those_at_a_face_lie_within_the_margin(shape):
    cells = pieces.cell_bounds(bounds := block_bounds(shape, None))
    assert np.prod([len(cuts) - 1 for cuts in cells]) < 2**22
    for cuts, ends in zip(cells, bounds, strict=True):
        for start, stop, first, last in block_spans(ends):
            assert cuts[max(cuts.index(start) - 1, 0)] >= first and cuts[: cuts.index(stop) + 2][-1] <= last


def test_a_fracture_that_is_wider_than_the_margin_is_not_solved_in_blocks_unasked(monkeypatch):
    monkeypatch.setattr("sweep.transport.options._LARGEST_WHOLE", 0)
    monkeypatch.setattr("sweep.transport.options._USUAL_BLOCK", 24)
    pores = np.random.default_rng(0).random((24, 48, 24)) < 0.35
    assert sweep.measure(pores, only="permeability", crop="none").permeability_blocks == 2
    pores[:, 20:32] = True
    with pytest.raises(sweep.InputError, match="an open fracture over 6 voxels wide"):
        sweep.measure(pores, only="permeability", crop="none")


def test_a_path_that_crosses_no_block_still_joins_the_faces_until_it_is_cut():
    pores = np.zeros((32, 32, 32), bool)
    pores[:9, 8, 8] = pores[8, 8:25, 8] = pores[8:25, 24, 8] = pores[24, 24, 8:25] = pores[24:, 24, 24] = True
    options = FlowOptions(walls="voxels", block_size=16)
    found = blocks.conductivities(Volume(pores), pores.mean(), None, options).whole
    assert found == pytest.approx([1 / 32 / pores.sum(), 0, 0], rel=0.03)
    flows = [blocks.permeabilities(Volume(pores), 0.01, None, replace(options, block_size=size)) for size in (32, 16)]
    assert flows[1].whole == pytest.approx(flows[0].whole, rel=0.1)
    pores[16, 24, 8] = False
    assert not blocks.permeabilities(Volume(pores), pores.mean(), None, options).whole.any()


def test_blocks_are_kept_and_the_single_figures_of_earlier_releases_are_not_used(tmp_path, monkeypatch):
    kept = StoredSolves(Store(tmp_path), "rock", "conduction")
    kept.store.path("rock", "any").parent.mkdir(parents=True)
    for name in itertools.product((0, 16), [0], [0], range(3)):
        kept.put("-".join(map(str, name)), 1.0)

    def solve(store):
        options = FlowOptions(walls="voxels", block_size=16, store=store)
        return blocks.conductivities(Volume(ROCK[:, :16, :16]), 0.4, None, options)

    fresh = solve(None)
    assert fresh.blocks == 2 and fresh.whole.all()
    np.testing.assert_equal(solve(kept), fresh)
    monkeypatch.delattr(Block, "conduction")
    np.testing.assert_equal(solve(kept), fresh)


def test_straight_tubes_in_blocks_are_exact():
    tubes = np.tile(blobs((1, 32, 32), 0.3, 0), (40, 1, 1))
    options = {"walls": "voxels", "flow_sides": "no-slip", "flow_accuracy": 1e-6}
    whole, parts = (sweep.measure(tubes, only=BOTH, flow_block_size=size, **options) for size in (None, 32))
    assert parts.formation_factor[0] == pytest.approx(1 / tubes.mean(), rel=1e-4)
    assert parts.permeability[0] == pytest.approx(whole.permeability[0].item(), rel=1e-3)


@pytest.mark.parametrize(("sides", "shape"), [("no-slip", (16, 32, 24)), ("free-slip", (24, 32, 8))])
def test_blocks_without_solid_or_without_pores(sides, shape):
    """In each, some blocks have no solid and no side that holds the flow back."""
    pores = np.ones(shape, bool)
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
    monkeypatch.setattr(blocks, "whole_task_bytes", lambda _: 3e6)
    xr.testing.assert_identical(here, sweep.measure(ROCK, only=BOTH, flow_block_size=16))


@pytest.mark.parametrize("asked", [{"only": "permeability"}, {"only": "porosity", "conductivities": "pore=1,solid=2"}])
def test_with_no_room_for_the_solver_itself_no_blocks_are_offered(monkeypatch, asked):
    monkeypatch.setattr("sweep.tiling.mapping.memory_limit", lambda: 300e6)
    with pytest.raises(sweep.InputError, match=r"may take 0\.0 MB\. Give it more memory(?!.*blocks)"):
        sweep.measure(ROCK, allow_few_grains=True, **asked)


def test_too_little_memory_names_the_key_and_a_size_that_fits(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(blocks, "whole_task_bytes", lambda _: 3.5e6)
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
        "sweep": {"measures": "S"},
        "analysis": {"measures": ["formation_factor"], "cell_sizes": [], **analysis},
    }


@pytest.mark.extended
def test_a_study_that_is_cut_short_solves_no_block_twice(tmp_path, own_client, monkeypatch):
    solved = []
    monkeypatch.setattr(Block, "conduction", _counting(solved, most := [10]))
    sweep.run(study(flow_block_size=16), tmp_path / "out", own_client)
    kept = len(records(tmp_path / "out", "*-block-*"))
    solved.clear()
    most[0] = None
    tree = sweep.run(study(flow_block_size=16), tmp_path / "out", own_client)
    assert kept > 0 and len(solved) <= 16 - kept and not records(tmp_path / "out", "*-block-*")
    fresh = sweep.run(study(flow_block_size=16), tmp_path / "fresh", own_client)
    for node in ("reference", "runs"):
        assert tree[node].formation_factor_blocks.item() == 8
        xr.testing.assert_equal(tree[node].formation_factor, fresh[node].formation_factor)


def _counting(solved, most, solve=Block.conduction):
    def counted(*arguments):
        if len(solved) == most[0]:
            raise RuntimeError("cut short")
        solved.append(arguments[0].tile)
        return solve(*arguments)

    return counted


@pytest.mark.extended
def test_a_killed_command_goes_on_to_the_same_figure(tmp_path):
    np.save(tmp_path / "rock.npy", pores := blobs((72, 72, 72), 0.3, 0))
    analysis = 'measures = "permeability"\ncell_sizes = []\nwalls = "smooth"\nflow_block_size = 24'
    path, out = write_study(tmp_path, sweep='measures = "S"', analysis=analysis), tmp_path / "out"
    with sweep_command("run", path, "--out", out, "--workers", "2") as command:
        wait_until(lambda: len(records(out, "*-block-*")) > 5)
        os.killpg(command.pid, signal.SIGKILL)
    assert 5 < len(records(out, "*-block-*")) < 27
    found = sweep.run(path, out, workers=1)["reference"].permeability.squeeze()
    np.testing.assert_array_equal(
        found, sweep.measure(pores, only="permeability", walls="smooth", flow_block_size=24).permeability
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
    assert_blocks_are_near_the_whole(pores, len(pores) // 2)
