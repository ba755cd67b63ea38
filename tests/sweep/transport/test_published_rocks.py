"""Whole scans against other people's solves of the same voxels, as docs/flow.md states them."""

import csv

import numpy as np
import pytest

import sweep
from sweep.transport.solvers import transport
from sweep.volumes.units import MILLIDARCY_PER_UM2
from tests.marks import exhaustive

pytestmark = pytest.mark.extended


@pytest.mark.parametrize(("axis", "percent"), [exhaustive(0, 1), (1, 3), exhaustive(2, 1)])
def test_buff_berea_against_lattice_boltzmann(real, axis, percent):
    pores = np.load(real("sandstones/BB_cube.npz"))["pore"]
    with real("sandstones/published.csv").open() as table:
        published = next(row for row in csv.DictReader(table) if row["name"] == "BB")
    assert pores.mean() == pytest.approx(float(published["cube_porosity"]), abs=1e-6)
    millidarcy = transport(pores, axis).permeability * 2.25**2 * MILLIDARCY_PER_UM2
    assert round(100 * (millidarcy / float(published[f"cube_md_{'zyx'[axis]}"]) - 1)) == percent


@pytest.mark.parametrize(
    ("axis", "factor", "millidarcy"), [(0, 25.22, 1193), exhaustive(1, 23.99, 1304), exhaustive(2, 23.12, 1360)]
)
def test_berea_conducts_as_imperial_college_publishes_and_flows_45_percent_more(real, axis, factor, millidarcy):
    found = transport(sweep.read_volume(real("berea/berea.zip"), pore=0).values, axis)
    assert found.formation_factor == pytest.approx(factor, rel=2e-3)
    assert found.permeability * 5.345**2 * MILLIDARCY_PER_UM2 / millidarcy == pytest.approx(1.45, abs=0.015)
