import logging
import math
import re

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import sweep
from sweep import progress
from sweep.cli.main import main
from sweep.errors import InputError
from sweep.transport import iteration
from sweep.transport.solvers import formation_factor, transport
from tests.annealing_tools import blobs
from tests.transport_oracle import conduction_system, stokes_system
from tests.vti import read_fields

ROCK = blobs((20, 22, 24), 0.4, 0)
SQUARE_DUCT = 0.0351442537


def permeability(pores, axis=0, **options):
    return transport(pores, axis, 1e-6, **options).permeability


def test_a_square_duct_converges_at_second_order():
    errors = [permeability(np.ones((3, side, side), bool)) / side**2 / SQUARE_DUCT - 1 for side in (8, 16, 32)]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.05)
    assert 0 < errors[-1] < 0.004


@pytest.mark.parametrize("width", [1, 2, 4, 8, 16])
def test_a_slit_has_an_error_of_exactly_second_order(width):
    slit = np.pad(np.ones((5, width, 3), bool), [(0, 0), (1, 2), (0, 0)])
    for axis in (0, 2):
        found = permeability(slit, axis, sides="free-slip") / slit.mean()
        assert found == pytest.approx(width**2 / 12 * (1 + 2 / width**2), rel=1e-5)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("solid", "published"), [(0.125, 0.03985), (0.216, 0.01915), (0.343, 0.00793), (0.45, 0.00397)]
)
def test_zick_and_homsys_spheres_at_64_voxels_a_cell(solid, published):
    """Free-slip sides are mirrors, so a quarter of a row of cells stands for the lattice."""
    squares = np.sum((np.indices((64, 32, 32)) - 31.5) ** 2, axis=0)
    row = np.tile(squares > (3 * solid / (4 * math.pi)) ** (2 / 3) * 64**2, (4, 1, 1))
    shortfall = 1 - transport(row, 0, sides="free-slip").permeability / 64**2 / published
    assert 0.3 <= round(100 * shortfall, 1) <= 0.9


@pytest.mark.parametrize("seed", range(12))
def test_random_volumes_against_direct_solves(seed):
    generator = np.random.default_rng(seed)
    pores = generator.random(generator.integers(1, 8, 3)) < generator.uniform(0.5, 0.9)
    axis, sides = seed % 3, ("no-slip", "free-slip")[seed % 2]
    pores[0, 0, 0] = False
    turned = np.moveaxis(pores, axis, 0)
    found = transport(pores, axis, 1e-6, sides)
    matrix, force = stokes_system(turned, sides == "free-slip")
    rate = force @ spsolve(matrix, force) if force.any() else 0
    assert found.permeability == pytest.approx(rate * len(turned) / turned[0].size, rel=1e-5)
    matrix, inflow = conduction_system(turned)
    current = inflow.sum() - inflow @ spsolve(matrix, inflow) if inflow.any() else 0
    assert 1 / found.formation_factor == pytest.approx(current * len(turned) / turned[0].size, rel=1e-5)


@pytest.mark.extended
def test_conduction_against_pyamg():
    import pyamg

    pores = blobs((48, 48, 48), 0.25, 1)
    matrix, inflow = conduction_system(pores)
    potential = pyamg.ruge_stuben_solver(sparse.csr_matrix(matrix)).solve(inflow, tol=1e-11, accel="cg")
    assert formation_factor(pores, 0) == pytest.approx(48 / (inflow.sum() - inflow @ potential), rel=1e-6)


@pytest.fixture(scope="module")
def solved_closely():
    """Volumes, each with its solve along y between steps, and its permeability between smooth walls."""
    chambers = np.ones((24, 80, 24), bool)
    chambers[:, 4::8] = False
    chambers[1, 4::16, 1] = chambers[-2, 12::16, -2] = True
    volumes = chambers, *(blobs((24, 24, 24), porosity, 2) for porosity in (0.2, 0.5, 0.9))
    return [(pores, transport(pores, 1, 1e-6), permeability(pores, 1, walls="smooth")) for pores in volumes]


@pytest.mark.parametrize("accuracy", [1e-1, 1e-2, 1e-3, 1e-4])
def test_the_stated_accuracy_holds(solved_closely, accuracy):
    for pores, exact, smooth in solved_closely:
        found = transport(pores, 1, accuracy)
        assert 0 < found.permeability == pytest.approx(exact.permeability, rel=accuracy)
        assert found.formation_factor == pytest.approx(exact.formation_factor, rel=accuracy)
        assert 0 < transport(pores, 1, accuracy, walls="smooth").permeability == pytest.approx(smooth, rel=accuracy)


@pytest.mark.parametrize("walls", ["voxels", "smooth"])
def test_the_default_accuracy_holds_through_pinholes_that_are_not_in_line(walls):
    chambers = np.ones((72, 32, 32), bool)
    chambers[3::16] = False
    for number, layer in enumerate(range(3, 72, 16)):
        chambers[layer, (16 + 5 * number) % 32, (10 + 10 * number) % 32] = True
    found, exact = (transport(chambers, 0, each, "free-slip", walls=walls).permeability for each in (1e-3, 1e-6))
    assert 0 < found == pytest.approx(exact, rel=1e-3)


def test_nothing_flows_where_nothing_spans():
    pores = np.ones((6, 6, 6), bool)
    pores[3] = False
    measured = sweep.measure(pores, only="permeability,tortuosity")
    assert measured.permeability[0] == 0 and (measured.permeability[1:] > 0).all()
    assert measured.tortuosity.values.tolist() == [math.inf, pytest.approx(1), pytest.approx(1)]


def test_dead_ends_and_closed_pores_carry_nothing():
    tube = np.zeros((12, 9, 9), bool)
    tube[:, 2, 2] = True
    assert permeability(tube) == pytest.approx(1 / 8 / 81)
    stub, maze = tube.copy(), tube.copy()
    stub[5, 2, 2:6] = maze[5, 2, 2:8] = maze[2:10, 2:8, 7] = maze[:4, 6, 1:4] = True
    assert permeability(maze) == pytest.approx(permeability(stub), rel=1e-3)
    assert formation_factor(maze, 0) == pytest.approx(81)


def test_one_voxel_throats_between_large_chambers():
    pores = np.ones((17, 5, 5), bool)
    pores[5] = pores[11] = False
    pores[5, 1, 1] = pores[11, 3, 4] = True
    matrix, force = stokes_system(pores, False)
    assert permeability(pores) == pytest.approx(force @ spsolve(matrix, force) * 17 / 25, rel=1e-5)


def test_open_space_is_a_duct_or_without_resistance():
    pores = np.ones((4, 8, 8), bool)
    assert sweep.measure(pores, only="permeability").permeability[0] == pytest.approx(0.03721 * 64, rel=1e-3)
    assert np.isinf(sweep.measure(pores, only="permeability", flow_sides="free-slip").permeability).all()


def test_a_solve_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(iteration, "_MOST_ITERATIONS", 2)
    for name in ("permeability", "formation_factor"):
        with pytest.raises(InputError, match="did not reach an accuracy"):
            sweep.measure(ROCK, only=name)


@pytest.mark.extended
@pytest.mark.parametrize("name", ["gildehauser", "yan", "bentheimer", "soil", "separator", "cathode"])
def test_real_materials(name, real, right_answers):
    expected = right_answers[name]
    pores = np.load(real(f"materials/{name}.npz"))["pore"]
    for axis in range(3):
        found = transport(pores, axis)
        assert found.permeability == pytest.approx(expected["permeability"][axis], rel=2e-3)
        assert found.formation_factor == pytest.approx(expected["formation_factor"][axis], rel=1e-3)


def test_long_solves_report_their_progress(monkeypatch, caplog):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    with caplog.at_level(logging.INFO, "sweep"):
        sweep.measure(ROCK, only="permeability")
    shares = [int(share) for share in re.findall(r"permeability: (\d+)% done", caplog.text)]
    assert shares == sorted(shares) and shares[-1] == 100 and len(set(shares)) > 10


def test_the_command_writes_fields_whose_mean_is_the_permeability(tmp_path, capsys):
    np.save(tmp_path / "rock.npy", ROCK)
    command = ["measure", str(tmp_path / "rock.npy"), "--only", "porosity", "--voxel-size", "2um"]
    command += ["--flow-accuracy", "1e-6", "--flow-fields", str(tmp_path / "flow.vti")]
    assert main([*command, "--walls", "voxels", "--flow-sides", "no-slip"]) == 0
    printed = re.search(r"permeability +(\S+) (\S+) (\S+) +mD", capsys.readouterr().out).groups()
    for axis, name in enumerate("zyx"):
        expected, fields = 4 * permeability(ROCK, axis), dict(read_fields(tmp_path / f"flow_{name}.vti", ROCK.shape))
        assert float(printed[axis]) == pytest.approx(1013.25 * expected, rel=1e-5)
        through_layers = np.moveaxis(fields["velocity"][..., 2 - axis], axis, 0).mean(axis=(1, 2))
        assert np.allclose(through_layers, expected, rtol=3e-3)
        pressure = np.moveaxis(fields["pressure"], axis, 0)
        assert np.nanmean(pressure[0]) > 0.9 and np.nanmean(pressure[-1]) < 0.1
        assert np.array_equal(fields["pore"][..., 0], ROCK) and not fields["velocity"][~ROCK].any()
    assert np.array_equal(sweep.read_volume(tmp_path / "flow_x.vti", dataset="pore", pore=1), ROCK)
    assert main(command) == 2
    assert "flow_z.vti already exists" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"flow_sides": "freeslip"}, "Did you mean 'free-slip'"),
        ({"walls": "smoth"}, "Did you mean 'smooth'"),
        ({"flow_block_size": 2.5}, "from 8 up"),
        ({"only": "permeability", "flow_block_size": 16, "flow_fields": "flow.vti"}, "leave out `flow_block_size`"),
        ({"flow_accuracy": 0}, "from 1e-06 to 0.1"),
        ({"flow_accuracy": math.nan}, "from 1e-06 to 0.1"),
        ({"flow_fields": "flow.tif"}, r"in \.vti"),
        ({"flow_fields": "nowhere/flow.vti"}, "no folder nowhere"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        sweep.measure(ROCK, **options)
