import numpy as np
import pytest

import sweep
from sweep import InputError
from tests.annealing_tools import blobs

ROCK = blobs((16, 16, 16), 0.3, 0)


@pytest.fixture
def chequerboard(tmp_path):
    """It cannot wrap around a box whose side is odd."""
    (tmp_path / "s2.csv").write_text("S2\n" + "0.5\n0\n" * 4)
    return {"sample": {"two_point": str(tmp_path / "s2.csv")}, "shape": (9, 9, 9), "max_lag": 7, "measures": "S"}


@pytest.mark.parametrize("schedule", ["fast", "slow"])
def test_a_run_that_cannot_meet_its_target_fails_but_keeps_its_volume(chequerboard, schedule):
    with pytest.raises(InputError, match="far from its target") as caught:
        sweep.reconstruct(**chequerboard, schedule=schedule)
    assert (caught.value.volume.shape, caught.value.volume.stop_reason) == ((9, 9, 9), "far_from_target")


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"max_steps": 10}, "max_steps"),
        ({"max_rejections": 1}, "max_rejections"),
        ({"tolerance": 10}, "tolerance"),
        ({"schedule": {"kind": "sweeps", "sweeps": 0.01}}, "max_steps"),
        ({"schedule": {"kind": "table", "steps": [0], "temperatures": [1]}}, "max_steps"),
    ],
)
def test_a_run_that_the_user_cut_short_or_left_hot_does_not_fail(chequerboard, keys, reason):
    assert sweep.reconstruct(**chequerboard, **keys).stop_reason == reason


def test_the_steps_of_the_schedule_are_stored_as_used():
    assert sweep.reconstruct(ROCK, recipe="S", max_steps=0).time_constant_used == 1e5 / 8**3
    assert sweep.reconstruct(ROCK, measures="S", schedule="slow", max_steps=0).stair_steps_used == 12 * ROCK.size


@pytest.mark.parametrize("moves", ["uniform", "flips"])
def test_a_table_runs_to_its_last_reheating(moves):
    steps, temperatures = [0, 200_000, 210_000, 400_000, 420_000], [0, 1, 0, 1, 0]
    schedule = {"kind": "table", "steps": steps, "temperatures": temperatures}
    volume = sweep.reconstruct(ROCK, measures="S", moves=moves, schedule=schedule, max_rejections=200)
    assert volume.stop_reason == "max_rejections" and volume.steps > steps[-1]
    schedule["temperatures"] = np.zeros(5).tolist()
    assert sweep.reconstruct(ROCK, measures="S", moves=moves, schedule=schedule, max_rejections=200).steps < steps[1]
