import itertools

import numpy as np
import pytest

from sweep import InputError
from sweep.study.file import read_study
from sweep.study.plan import make_plan
from tests.studies import rock, write_study


def plan_of(folder, **parts):
    return make_plan(read_study(write_study(folder, **parts)))


def ids(folder, **parts):
    return {run.id for run in plan_of(folder, **parts).runs}


def picked(plan, *axes):
    return [tuple(run.labels[axis] for axis in axes) for run in plan.runs]


def test_axes_multiply_and_exclusions_subtract(tmp_path):
    sweep = """measures = ["S", "LS"]
    max_lag = [3, 5]
    seed = { start = 10, count = 3 }
    exclude = [{ measures = "S", seed = [10, 12] }, { max_lag = 5, seed = 11 }]"""
    expected = {
        (measures, lag, seed)
        for measures, lag, seed in itertools.product(["S", "LS"], [3, 5], [10, 11, 12])
        if not (measures == "S" and seed != 11) and (lag, seed) != (5, 11)
    }
    assert set(picked(plan_of(tmp_path, sweep=sweep), "measures", "max_lag", "seed")) == expected


def test_zipped_axes_share_the_dimension_of_one_whose_values_differ(tmp_path):
    sweep = 'shape = [[16, 16, 16], [16, 16, 16], [20, 20]]\nmax_lag = [3, 5, 7]\nzip = ["shape", "max_lag"]'
    plan = plan_of(tmp_path, reconstruction="", sweep=sweep)
    assert [(run.recipe.shape, run.recipe.max_lag) for run in plan.runs] == [
        ((16, 16, 16), 3),
        ((16, 16, 16), 5),
        ((1, 20, 20), 7),
    ]
    assert plan.study.grid.coordinates()["shape"] == ("max_lag", ["16x16x16", "16x16x16", "20x20"])


def test_a_weight_or_a_parameter_changes_only_what_has_it(tmp_path):
    sweep = """measures = ["S", "LS"]
    schedule = ["fast", "quench"]
    weight_lineal_path = [1, 10]
    time_constant = [1e5, 1e6]"""
    plan = plan_of(tmp_path, sweep=sweep)
    assert (len(plan.runs), len({run.id for run in plan.runs})) == (16, 3 * 3)
    for run in plan.runs:
        is_ls, is_fast = run.labels["measures"] == "LS", run.labels["schedule"] == "fast"
        assert run.recipe.stages[0].weights.get("lineal_path") == (run.labels["weight_lineal_path"] if is_ls else None)
        assert getattr(run.recipe.stages[0].schedule, "time_constant", None) == (
            run.labels["time_constant"] if is_fast else None
        )


@pytest.mark.parametrize(
    ("kind", "key", "built_in"), [("exponential", "time_constant", "fast"), ("staircase", "stair_steps", "slow")]
)
def test_a_swept_number_of_steps_means_the_same_in_every_schedule(tmp_path, kind, key, built_in):
    def used(schedules, scaling="", own_scaling=""):
        more = f'[schedules.mine]\nkind = "{kind}"\n{key} = 7\n{own_scaling}'
        plan = plan_of(tmp_path, sweep=f"schedule = {schedules}\n{key} = [5120]\n{scaling}", more=more)
        return [getattr(run.recipe.stages[0].cooling, key) for run in plan.runs]

    both, scaled = [built_in, "mine"], "scale_with_size = true"
    assert used(both) == [5120, 5120]
    assert used(both, scaling=scaled) == [10, 10]
    assert used(["mine"], own_scaling=scaled) == [10]
    with pytest.raises(InputError, match="only some of the schedules would scale"):
        used(both, own_scaling=scaled)


def test_names_order_voxel_size_and_file_format_are_no_part_of_a_run(tmp_path):
    before = ids(tmp_path)
    assert len(before) == 4
    renamed = "[measures.b]\nlineal_path = 1\ntwo_point = 1.0\n[measures.a]\ntwo_point = 1\npore_size = 0"
    assert ids(tmp_path, sweep="seed = [1, 0]", more=renamed, sample='voxel_size = "3 um"', analysis="") == before
    np.save(tmp_path / "rock.npy", np.where(rock(), 7, 255))
    assert ids(tmp_path, sample="pore = 7") == before


def test_a_new_axis_keeps_the_runs_at_its_old_value(tmp_path):
    assert ids(tmp_path, sweep='measures = ["S", "LS"]\nseed = [0, 1]\nmax_lag = [7, 4]') > ids(tmp_path)


@pytest.mark.parametrize(
    "setting", ["max_lag = 6", "max_rejections = 9", "tolerance = 1e-9", 'start = "grains"', 'moves = "interface"']
)
def test_a_changed_setting_gives_other_runs(tmp_path, setting):
    assert not ids(tmp_path) & ids(tmp_path, reconstruction=f"shape = [16, 16, 16]\nmax_steps = 3000\n{setting}")


def test_one_changed_voxel_of_the_sample_or_the_start_gives_other_runs(tmp_path):
    parts = {
        "reconstruction": 'shape = [16, 16, 16]\nstart = "first"',
        "sweep": 'sample = "rock"',
        "more": '[samples.first]\npath = "first.npy"',
    }
    np.save(tmp_path / "first.npy", rock((16, 16, 16)))
    seen = ids(tmp_path, **parts)
    for name in ("rock.npy", "first.npy"):
        voxels = np.load(tmp_path / name)
        voxels[3, 4, 5] ^= True
        np.save(tmp_path / name, voxels)
        seen |= ids(tmp_path, **parts)
    assert len(seen) == 3


@pytest.mark.parametrize(
    ("side", "sizes"), [(8, [4]), (16, [10]), (45, [10, 20, 30, 40]), (128, [10, 20, 30, 40, 50, 60])]
)
def test_the_default_cell_sizes_fit_the_shape_and_the_sample(tmp_path, side, sizes):
    plan = plan_of(tmp_path, reconstruction=f"shape = [{side}, 200, 200]\nmax_lag = 3", analysis="")
    assert plan.runs[0].analyses[1].settings["sizes"] == sizes
    assert plan.references["rock"].analyses[1].settings["sizes"] == [size for size in sizes if size <= 24]


def test_all_that_stands_in_the_way_is_reported_at_once(tmp_path):
    with pytest.raises(InputError) as caught:
        plan_of(
            tmp_path,
            reconstruction='shape = [32, 32, 32]\nmax_lag = 30\nstart = "rock"',
            analysis="cell_sizes = [40]",
            more='[samples.lost]\npath = "lost.tif"',
        )
    for words in ("samples.lost", "max_lag = 30", "a start must be", "a cell of 40"):
        assert words in str(caught.value)


def test_excluding_everything_is_a_fault(tmp_path):
    with pytest.raises(InputError, match="every run is excluded"):
        plan_of(tmp_path, sweep="exclude = [{ seed = 0 }]")
