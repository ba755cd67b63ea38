import math

import numpy as np
import pytest
from scipy import ndimage

from sweep.transport.all_axes import formation_factors
from sweep.transport.solvers import formation_factor
from tests import shapes
from tests.annealing_tools import blobs
from tests.transport_oracle import conduction_system, solve_symmetric


@pytest.mark.parametrize(("shape", "porosity"), [((14, 18, 22), 0.4), ((20, 12, 16), 0.9), ((1, 24, 20), 0.8)])
def test_each_axis_equals_a_direct_solve(shape, porosity):
    pores, wanted = blobs(shape, porosity, 0), []
    for turned in (np.moveaxis(pores, axis, 0) for axis in range(3)):
        if len(turned) == 1:
            wanted.append(1 / turned.mean())
            continue
        matrix, inflow = conduction_system(turned)
        wanted.append(turned[0].size / len(turned) / (inflow @ (1 - solve_symmetric(matrix, inflow))))
    assert formation_factors(pores) == pytest.approx(wanted, rel=2e-6)


def test_a_cluster_conducts_only_along_the_axes_that_it_spans():
    pores = np.zeros((8, 10, 12), bool)
    assert np.isinf(formation_factors(pores)).all()
    pores[:, 1, 1] = pores[4, 6:8, :] = pores[1, 3:, 5] = True
    assert formation_factors(pores).tolist() == [pytest.approx(120), math.inf, pytest.approx(40)]


@pytest.mark.parametrize("seed", range(4))
def test_smooth_walls_give_what_each_axis_gives_alone(seed):
    """Which cut voxels take part depends a little on the order of the axes, and on the clusters beside them."""
    greys = shapes.random_field(24, 0.2 + 0.1 * seed, seed)[: 12 + 4 * seed, :20].astype(np.float32)
    labels = ndimage.label(greys > 0)[0]
    largest = labels == 1 + np.argmax(np.bincount(labels.ravel())[1:])
    for walls in ("smooth", greys):
        alone = [formation_factor(greys > 0, axis, walls=walls) for axis in range(3)]
        assert formation_factors(greys > 0, walls=walls) == pytest.approx(alone, rel=5e-3)
        along_z = formation_factor(largest, 0, walls=walls)
        assert math.inf > along_z == pytest.approx(formation_factors(largest, walls=walls)[0], rel=2e-6)
