"""The shortcuts of large solves, brought down to small volumes."""

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.transport import all_axes, conductivity, domain, slabs, solvers
from sweep.transport.block_networks import Block
from sweep.transport.iteration import Conduction
from sweep.transport.solvers import formation_factor, permeability_tensor, transport
from tests.annealing_tools import blobs
from tests.transport_oracle import conduction_system, solve_symmetric

ROCK = blobs((38, 22, 24), 0.4, 0)
TWO_BLOCKS = ROCK[:, :19, :19]


@pytest.fixture
def divided(monkeypatch):
    def divide(threads=3):
        monkeypatch.setenv("SWEEP_THREADS", str(threads))
        for module in (domain, conductivity, all_axes):
            monkeypatch.setattr(module, "MOST_UNDIVIDED", 0)
        monkeypatch.setattr(domain, "MOST_WITH_FIELD", 0)
        monkeypatch.setattr(slabs, "_FEWEST_NODES", 1)
        monkeypatch.setattr(slabs, "_FEWEST_LAYERS", 4)

    return divide


@pytest.mark.extended
def test_the_cycle_in_slabs_is_symmetric_and_positive(divided):
    divided()
    own = solvers.domain_along(ROCK, 0, "no-slip", "voxels", True)
    cycle, rng = Conduction(own, True).multigrid, np.random.default_rng(0)
    first, second, of_first, of_second = (
        rng.normal(size=(4, *own.grid.diagonal.shape)) * (own.grid.diagonal > 0)
    ).astype(np.float32)
    cycle(first, of_first)
    cycle(second, of_second)
    assert len(own.slabs.seams) == 8 and (own.slabs.dot(first, of_first) > 0).all()
    np.testing.assert_allclose(own.slabs.dot(second, of_first), own.slabs.dot(first, of_second), atol=1e-2)


def test_conduction_in_slabs_against_a_direct_solve(divided):
    divided()
    matrix, inflow = conduction_system(ROCK)
    current = inflow @ (1 - solve_symmetric(matrix, inflow))
    assert formation_factor(ROCK, 0) == pytest.approx(ROCK[0].size / len(ROCK) / current, rel=2e-6)


@pytest.fixture(
    scope="module",
    params=[ROCK, np.ones((20, 40, 40), bool), blobs((30, 30, 30), 0.2, 0)],
    ids=["rock", "duct", "tight"],
)
def solved_undivided(request):
    return request.param, transport(request.param, 0, 1e-6).permeability


@pytest.mark.parametrize("accuracy", [1e-2, 1e-3, 1e-4])
def test_flow_in_slabs_and_without_its_field_keeps_its_accuracy(divided, solved_undivided, accuracy):
    pores, exact = solved_undivided
    divided()
    lean = transport(pores, 0, accuracy).permeability
    assert exact > 0 and lean == pytest.approx(exact, rel=accuracy)
    assert lean == pytest.approx(transport(pores, 0, accuracy, fields=True).permeability, rel=1e-5)


@pytest.mark.extended
@pytest.mark.parametrize(
    "solve",
    [
        lambda: transport(ROCK, 0).permeability,
        lambda: transport(ROCK, 0, sides="periodic").permeability,
        lambda: transport(ROCK, 0, walls="smooth").permeability,
        lambda: permeability_tensor(ROCK).diagonal(),
        lambda: conductivity.effective_conductivity(ROCK.view(np.uint8), [0.01, 1]),
        lambda: all_axes.formation_factors(ROCK, walls="smooth"),
    ],
    ids=["plain", "periodic sides", "smooth walls", "tensor", "phases", "all axes"],
)
def test_every_kind_of_solve_is_the_same_for_any_number_of_threads(divided, solve):
    whole = solve()
    divided(threads=1)
    alone = solve()
    divided(threads=5)
    np.testing.assert_array_equal(solve(), alone)
    np.testing.assert_allclose(alone, whole, rtol=2e-3)


@pytest.mark.parametrize("options", [{}, {"flow_sides": "periodic"}, {"phase": "pore,solid"}])
def test_the_flow_in_blocks_gives_the_very_formation_factor_on_the_way(monkeypatch, options):
    options = options | {"walls": "voxels", "flow_block_size": 19}
    apart = [sweep.measure(TWO_BLOCKS, only=name, **options) for name in ("formation_factor", "permeability")]
    monkeypatch.delattr(Block, "conduction")
    xr.testing.assert_equal(
        sweep.measure(TWO_BLOCKS, only="formation_factor,permeability", **options), xr.merge(apart, compat="identical")
    )


def test_a_study_solves_its_blocks_once_for_both(tmp_path, own_client, monkeypatch):
    options = {"walls": "voxels", "flow_block_size": 19}
    study = {
        "samples": {"rock": TWO_BLOCKS},
        "reconstruction": {"shape": [24, 19, 19], "max_steps": 1000},
        "sweep": {"measures": "LS"},
        "analysis": {"measures": ["formation_factor", "permeability"], "cell_sizes": [], **options},
    }
    wanted = sweep.measure(TWO_BLOCKS, only="formation_factor", **options).formation_factor.values
    monkeypatch.delattr(Block, "conduction")
    tree = sweep.run(study, tmp_path / "out", own_client)
    assert tree["reference"].formation_factor.values.ravel() == pytest.approx(wanted, rel=1e-12)
    assert np.isfinite(tree["runs"].formation_factor).all()
