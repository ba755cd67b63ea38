import tomllib

import numpy as np
import pytest

from sweep import InputError
from sweep.study.file import read_study, study_of
from sweep.study.plan import make_plan
from tests.studies import rock, write_study

ZIPPED = """measures = ["S", "LS", "PS", "connected"]
schedule = ["fast", "fast", "fast", "quench"]
start = ["random", "random", "random", "grains"]
moves = ["uniform", "uniform", "uniform", "interface"]
zip = ["measures", "schedule", "start", "moves"]"""
TWO_STAGES = """[recipes.mine]
schedule = "quench"
[[recipes.mine.stages]]
measures = "S"
[[recipes.mine.stages]]
measures = { two_point = 1, lineal_path = 2 }
moves = "interface"
"""


def plan_of(folder, **parts):
    return make_plan(read_study(write_study(folder, **parts)))


def ids(folder, **parts):
    return [run.id for run in plan_of(folder, **parts).runs]


def test_built_in_recipes_are_the_runs_of_the_old_spelling(tmp_path):
    assert ids(tmp_path, sweep='recipe = ["S", "LS", "PS", "connected"]') == ids(tmp_path, sweep=ZIPPED)


def test_a_recipe_of_ones_own_is_known_by_what_it_means(tmp_path):
    mine = "[recipes.mine]\nmeasures = { lineal_path = 1, two_point = 1 }\n"
    mine += '[recipes.listed]\nstages = [{ measures = "LS" }]'
    assert set(ids(tmp_path, sweep="", more=mine)) == set(ids(tmp_path, sweep='recipe = "LS"'))


def test_the_recipe_stands_in_for_measures_and_schedule(tmp_path):
    plan = plan_of(tmp_path, sweep='max_lag = [3, 4]\nrecipe = ["S", "auto"]')
    assert list(plan.study.grid.coordinates()) == ["sample", "recipe", "seed", "max_lag"]
    assert len({run.id for run in plan.runs}) == 4


def test_stages_share_the_keys_beside_them_and_have_streams_of_their_own(tmp_path):
    (run,) = plan_of(tmp_path, sweep="seed = 5", more=TWO_STAGES).runs
    first, second = run.recipe.stages
    assert (first.weights, second.weights) == ({"two_point": 1}, {"two_point": 1, "lineal_path": 2})
    assert (first.settings.moves, second.settings.moves) == ("uniform", "interface")
    assert first.cooling_steps == second.cooling_steps == 0 and first.seed == 5 != second.seed


def test_other_axes_cross_with_the_recipes_that_have_them(tmp_path):
    sweep = 'recipe = ["S", "LS", "mine"]\nweight_lineal_path = [1, 10]\ntime_constant = [1e5, 1e6]'
    runs = plan_of(tmp_path, sweep=sweep, more=TWO_STAGES).runs
    distinct = {name: len({run.id for run in runs if run.labels["recipe"] == name}) for name in ("S", "LS", "mine")}
    assert distinct == {"S": 2, "LS": 4, "mine": 2}


def test_what_a_recipe_leaves_open_can_be_swept_and_what_it_states_repeated(tmp_path):
    sweep = 'recipe = "mine"\nschedule = ["fast", "quench"]\nmeasures = "S"'
    old = 'measures = "S"\nschedule = ["fast", "quench"]'
    assert ids(tmp_path, sweep=sweep, more='[recipes.mine]\nmeasures = "S"') == ids(tmp_path, sweep=old)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"sweep": 'recipe = "conected"'}, "Did you mean 'connected'"),
        ({"sweep": 'recipe = "connected"\nmoves = "uniform"'}, "moves: 'uniform' contradicts the recipe 'connected'"),
        ({"sweep": 'recipe = "LS"\nmeasures = "S"'}, "measures: 'S' contradicts the recipe 'LS', which has 'LS'"),
        ({"sweep": 'recipe = "auto"', "reconstruction": 'start = "random"'}, "start: the recipe 'auto' chooses this"),
        ({"sweep": 'recipe = "auto"\ntime_constant = 5'}, "no schedule of sweep.recipe has this parameter"),
        ({"sweep": 'recipe = "S"\nweight_euler = 5'}, "no recipe in sweep.recipe has the term euler"),
        ({"reconstruction": 'recipe = "auto"'}, "goes in \\[sweep\\]"),
        ({"more": "[recipes.a]\nmesures = 'S'"}, "recipes.a.mesures: .* Did you mean 'measures'"),
        ({"more": "[recipes.a]\nshape = [8, 8]"}, "belongs to the run"),
        ({"more": "[recipes.a]\nstart = 'grain'"}, "Did you mean 'grains'"),
        ({"more": "[recipes.a]\nstages = []"}, "one or more tables"),
        ({"more": "[recipes.a]\nstages = [{}, { start = 'grains' }]"}, "stages.2.start: only the first stage"),
        ({"more": "[recipes.a]\nstages = [{}, { max_lag = 20 }]"}, "recipe 'a', stage 2: max_lag = 20 does not fit"),
        ({"more": "[recipes]\nmeasures = 'S'"}, "written \\[recipes.NAME\\]"),
    ],
)
def test_faults(tmp_path, parts, message):
    with pytest.raises(InputError, match=message):
        plan_of(tmp_path, **{"sweep": ""} | parts)


def test_half_of_connected_gets_a_hint(tmp_path, caplog):
    plan_of(tmp_path, sweep=ZIPPED)
    assert "only part" not in caplog.text
    plan_of(tmp_path, sweep='measures = "connected"')
    assert 'use recipe = "connected"' in caplog.text


def test_a_mapping_is_the_file_with_those_tables(tmp_path):
    wanted = ids(tmp_path, sweep='recipe = ["S", "mine"]\nseed = [0, 1]', more=TWO_STAGES)
    tables = tomllib.loads((tmp_path / "study.toml").read_text())
    tables["reconstruction"] |= {"shape": (16, 16, np.int64(16)), "tolerance": None}
    tables["sweep"]["seed"] = range(2)
    for sample in (rock(), {"path": tmp_path / "rock.npy"}):
        study = study_of(tables | {"samples": {"my rock": sample}})
        assert [run.id for run in make_plan(study).runs] == wanted
    assert [run.id for run in make_plan(study_of(tomllib.loads(study.text))).runs] == wanted
