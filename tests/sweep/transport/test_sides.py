import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import lsqr

import sweep
from sweep.cli.main import main
from sweep.transport.solvers import formation_factor, permeability_tensor, transport
from tests import shapes
from tests.annealing_tools import blobs
from tests.sweep.samples.rocks import warnings_in

ROCK = blobs((16, 18, 20), 0.4, 0)
FIBRES = np.hypot(*(shapes.centres(8, 48, 48)[1:] % 24 - 12)) > 3


def dense_tensor(pores):
    """From the equations of every open face and every pore voxel, with all neighbours taken by rolling."""
    opened = [pores & np.roll(pores, 1, axis) for axis in range(3)]
    cells = np.arange(pores.size).reshape(pores.shape)

    def shift(axis, step):
        return sparse.coo_array((np.ones(pores.size), (cells.ravel(), np.roll(cells, step, axis).ravel())))

    blocks, eye = [[None] * 4 for _ in range(4)], sparse.eye_array(pores.size)
    for axis, faces in enumerate(opened):
        inside = ~pores & ~np.roll(pores, 1, axis)
        walls = sum(np.roll(inside, step, other) * 1.0 for other in range(3) if other != axis for step in (1, -1))
        viscous = sparse.diags_array(6 + walls.ravel()) - sum(
            shift(each, step) for each in range(3) for step in (1, -1)
        )
        blocks[axis][axis] = sparse.csr_array(viscous)[faces.ravel()][:, faces.ravel()]
        blocks[axis][3] = sparse.csr_array(eye - shift(axis, 1))[faces.ravel()]
        blocks[3][axis] = blocks[axis][3].T
    matrix = sparse.block_array(blocks)
    forces = np.repeat(np.eye(4)[:3], [*(faces.sum() for faces in opened), pores.size], axis=1)
    return (
        forces
        @ np.transpose([lsqr(matrix, force, atol=1e-11, btol=1e-11, iter_lim=10**5)[0] for force in forces])
        / pores.size
    )


@pytest.mark.parametrize("seed", range(6))
def test_the_tensor_against_assembled_matrices(seed):
    random = np.random.default_rng(seed)
    pores = random.random(random.integers(1, 7, 3)) < random.uniform(0.4, 0.8)
    pores[0, 0, 0] = False
    np.testing.assert_allclose(permeability_tensor(pores, 1e-6), dense_tensor(pores), 1e-4, 1e-6)


@pytest.mark.parametrize("walls", ["voxels", pytest.param("smooth", marks=pytest.mark.extended)])
def test_periodic_sides_do_not_depend_on_where_the_period_begins(walls):
    moved, tolerance = np.roll(ROCK, (5, 7), (1, 2)), 1e-5 if walls == "voxels" else 2e-3
    for solve in (
        lambda pores: transport(pores, 0, 1e-6, "periodic", walls=walls).permeability,
        lambda pores: formation_factor(pores, 0, sides="periodic", walls=walls),
    ):
        assert (
            solve(ROCK)
            == pytest.approx(solve(moved), rel=tolerance)
            == pytest.approx(solve(np.tile(ROCK, (1, 1, 2))), rel=tolerance)
        )


def test_a_channel_along_a_diagonal(tmp_path, capsys):
    _, y, x = np.indices((4, 24, 24))
    channel = (y - x) % 24 < 6
    options = {"flow_sides": "periodic", "walls": "voxels", "voxel_size": 2}
    measured = sweep.measure(channel, only="permeability_tensor,permeability", **options)
    in_plane = measured.permeability_tensor.sel(axis=["y", "x"], gradient_axis=["y", "x"])
    np.testing.assert_allclose(in_plane, in_plane[0, 0].item(), 2e-3)
    assert in_plane.units == "um^2" and in_plane[0, 1] == pytest.approx(4 * 0.25 * 18 / 12 / 2, rel=0.15)
    assert measured.permeability.sel(axis="x") == pytest.approx(in_plane[1, 1].item(), rel=0.1)
    np.save(tmp_path / "v.npy", channel)
    assert main(["measure", str(tmp_path / "v.npy"), "--only", "permeability_tensor", "--walls", "voxels"]) == 0
    (row,) = (line.split() for line in capsys.readouterr().out.splitlines() if line.startswith("permeability_tensor y"))
    assert float(row[4]) == pytest.approx(in_plane[0, 1].item() / 4, rel=1e-5)


def test_pores_that_do_not_wind_carry_nothing():
    assert not permeability_tensor(np.roll(shapes.sphere_cell(12, 0.3) < 0, 6, (0, 1, 2))).any()
    tubes = np.zeros((6, 8, 8), bool)
    tubes[:, 1, 1] = tubes[3, 5] = True
    np.testing.assert_allclose(permeability_tensor(tubes), np.diag([1, 0, 8 / 6]) / 8 / 64, 1e-3, 1e-9)


def test_a_scan_has_no_tensor_and_is_told_so(caplog):
    scan = blobs((32, 32, 32), 0.4, 0, 2.5)[:20, :20, :20]
    assert sweep.measure(scan, only="permeability_tensor", allow_few_grains=True).permeability_tensor.isnull().all()
    sweep.measure(scan, only="formation_factor", flow_sides="periodic")
    assert "`periodic = true`" in warnings_in(caplog) and "do not match" in warnings_in(caplog)


def test_the_drag_of_the_sides_is_named_where_it_matters(caplog):
    for pores in (blobs((32, 32, 32), 0.3, 0), shapes.tube(5) > 0, np.ones((4, 8, 8), bool)):
        sweep.measure(pores, only="permeability", flow_sides="no-slip")
    wrapped, mirrored = (
        sweep.measure(FIBRES, only="permeability", flow_sides=sides) for sides in ("periodic", "free-slip")
    )
    np.testing.assert_allclose(wrapped.permeability, mirrored.permeability, 2e-3)
    assert not warnings_in(caplog)
    assert (
        sweep.measure(FIBRES, only="permeability", flow_sides="no-slip").permeability[0] < 0.6 * wrapped.permeability[0]
    )
    assert "flow_sides" in warnings_in(caplog)


def test_simple_shapes_are_no_plugs(tmp_path, caplog):
    z, y, x = shapes.centres(48, 48, 48) - 24
    rough = abs(y + 2 * np.sin(x / 4) + np.sin(z / 3)) < 4
    for pores in (np.hypot(y, x) < 15, np.hypot(y, x) > 15, abs(y) < 4, rough, shapes.sphere_cell(48, 0.3) > 0):
        np.save(tmp_path / "v.npy", pores)
        sweep.measure(pores, only="porosity")
        sweep.read_volume(tmp_path / "v.npy", pore=1)
    assert not warnings_in(caplog)


@pytest.mark.parametrize("walls", ["voxels", "smooth"])
def test_a_micromodel_flows_as_it_would_drawn_out(caplog, walls):
    image, options = blobs((1, 40, 40), 0.7, 0)[0], {"only": "permeability,formation_factor", "walls": walls}
    flat = sweep.measure(image, flow_sides="free-slip", **options)
    deep = sweep.measure(np.tile(image, (5, 1, 1)), flow_sides="free-slip", **options)
    for name in ("permeability", "formation_factor"):
        np.testing.assert_allclose(flat[name], deep[name], 2e-3)
    assert "drawn out along z" in warnings_in(caplog)
    duct = sweep.measure(np.ones((16, 30), bool), only="permeability").permeability.sel(axis="x")
    assert duct == pytest.approx(16**2 / 12, rel=0.01) and math.isfinite(duct)
