import numpy as np
import pandas as pd
import pytest

import sweep


@pytest.fixture(scope="module", params=["berea", "ketton"])
def rock(request, real, right_answers):
    name = request.param
    return sweep.read_volume(real(f"{name}/{name}.zip"), pore=0).values, right_answers[name], name


def test_the_whole_rock(rock):
    voxels, expected, _ = rock
    measured = sweep.measure(voxels, only="porosity,two_point,lineal_path,percolating_fraction", max_lag=10)
    in_solid = sweep.measure(np.pad(voxels, 1), only="euler_density", crop="none")
    measured["euler_characteristic"] = in_solid.euler_density * np.prod(np.add(voxels.shape, 1))
    for name, value in expected["whole"].items():
        assert measured[name].values == pytest.approx(value, rel=1e-12)


def test_the_published_two_point_function(rock, real):
    voxels, _, name = rock
    published = pd.read_csv(real(f"{name}/published_two_point.csv"))[["x", "z", "y"]].to_numpy().T[:, :201]
    measured = sweep.measure(voxels, only="two_point", max_lag=200).two_point_by_axis
    assert np.allclose(measured, published, rtol=0, atol=1e-11)


def test_conduction_and_survival_in_a_crop(rock):
    voxels, expected, _ = rock
    crop = voxels[100:164, 100:164, 100:164]
    solved = sweep.measure(crop, only="formation_factor", walls="voxels", allow_few_grains=True)
    factor = solved.formation_factor.sel(axis="z")
    assert factor == pytest.approx(expected["crop 100:164 on every axis"]["formation_factor_z"], rel=1e-5)
    walled = sweep.measure(np.pad(crop[1:-1, 1:-1, 1:-1], 1), only="survival_time", crop="none")
    survival = expected["that crop with its six outer layers set to solid"]["survival_time_voxels2"]
    assert walled.survival_time == pytest.approx(survival, rel=0.025)
