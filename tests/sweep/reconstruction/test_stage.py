import math

import pytest
from pydantic import TypeAdapter, ValidationError

from sweep.reconstruction.recipes.schedules import SCHEDULES, Exponential, Schedule, Staircase, Tabulated
from sweep.reconstruction.recipes.settings import Settings
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.terms.registry import weighted


def temperatures(schedule, *steps):
    return [schedule.stretch(step).temperature(step) for step in steps]


def test_fast_is_the_papers_and_scales_with_the_voxels():
    assert temperatures(SCHEDULES["fast"].for_size(128**3), 0, 300_000) == pytest.approx([1, math.exp(-3)])
    assert SCHEDULES["fast"].for_size(64**3).time_constant == 12_500
    assert Exponential(time_constant=1e6).for_size(64**3).time_constant == 1e6


def test_slow_takes_more_than_300_steps_a_voxel():
    assert Stage(Settings(), weighted({"two_point": 1}), SCHEDULES["slow"], 0).cooling_steps > 300 * 128**3


def test_staircase_and_table():
    assert temperatures(Staircase(stair_steps=10, initial_temperature=8), 0, 9, 10, 35) == [8, 8, 4, 1]
    assert temperatures(Tabulated(steps=(0, 5, 7), temperatures=(3, 1, 2)), 0, 4, 5, 6, 7, 10**12) == [3, 3, 1, 1, 2, 2]


@pytest.mark.parametrize(
    "keys",
    [
        {"kind": "exponential", "time_constant": 0},
        {"kind": "exponential", "time_constant": math.nan},
        {"kind": "staircase", "stair_steps": 5, "factor": 1},
        {"kind": "table", "steps": [0, 5], "temperatures": [1]},
        {"kind": "table", "steps": [1, 5], "temperatures": [1, 0]},
        {"kind": "table", "steps": [0], "temperatures": [-1]},
    ],
)
def test_impossible_schedules(keys):
    with pytest.raises(ValidationError):
        TypeAdapter(Schedule).validate_python(keys)


def test_identity_is_by_meaning():
    plain = Stage(Settings(), weighted({"two_point": 1}), SCHEDULES["fast"], 0)
    spelt_out = Stage(Settings(max_lag=63), weighted({"euler": 0, "two_point": 1.0}), Exponential(time_constant=1e5), 0)
    assert plain.identity() == spelt_out.identity()
    assert plain.identity() != Stage(Settings(max_lag=62), weighted({"two_point": 1}), SCHEDULES["fast"], 0).identity()
