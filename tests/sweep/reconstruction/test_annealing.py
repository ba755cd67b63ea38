from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from sweep.reconstruction.annealer import annealing as annealing_module
from sweep.reconstruction.annealer.annealing import Annealing
from sweep.reconstruction.annealer.outcome import run_summary
from sweep.reconstruction.recipes.schedules import SCHEDULES, Staircase
from sweep.reconstruction.recipes.settings import Settings
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.terms.counted import CountedVolume
from sweep.reconstruction.terms.registry import MEASURE_SETS, TERMS, parts_of, weighted
from tests.annealing_tools import annealing_of, begin, blobs, finish, held_at, targets_of
from tests.recount import term_energy

SAMPLE = blobs((18, 20, 17), 0.3, 0)


@pytest.mark.parametrize(
    ("weights", "moves"),
    [
        (MEASURE_SETS["LS"], "uniform"),
        pytest.param(dict.fromkeys(TERMS, 1), "uniform", marks=pytest.mark.extended),
        pytest.param(MEASURE_SETS["connected"], "interface", marks=pytest.mark.extended),
    ],
)
def test_a_run_resumed_at_every_slice_ends_as_an_undisturbed_one(monkeypatch, weights, moves):
    schedule = Staircase(stair_steps=999, initial_temperature=1e-3, factor=0.3)
    whole = annealing_of(SAMPLE, weights, schedule, moves=moves, max_steps=90_001)
    resumed, slices = annealing_of(SAMPLE, weights, schedule, moves=moves, max_steps=90_001), 0
    finish(whole)
    while not resumed.finished:
        resumed = Annealing(whole.stage, whole.targets, resumed.checkpoint())
        with monkeypatch.context() as patch:
            patch.setattr(annealing_module, "SLICE_SECONDS", 1e-9)
            for _ in range(12 + slices):
                resumed.advance()
        resumed.advance(until=resumed.step + 2500)
        slices += 7
    assert slices > 21
    assert np.array_equal(resumed.volume().read(), whole.volume().read())
    summaries = (run_summary([each.summary()], {}).drop_vars("anneal_seconds") for each in (resumed, whole))
    xr.testing.assert_identical(*summaries)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"max_steps": 1234}, "max_steps"),
        ({"max_rejections": 50}, "max_rejections"),
        ({"tolerance": 1e-4}, "tolerance"),
    ],
)
def test_why_a_run_stops(settings, reason):
    annealing = annealing_of(SAMPLE, MEASURE_SETS["S"], SCHEDULES["fast"], **settings)
    finish(annealing)
    summary = run_summary([annealing.summary()], {})
    assert summary.stop_reason == reason
    assert reason != "max_steps" or summary.steps == 1234
    assert reason != "tolerance" or 0.5e-4 < summary.energy <= 1e-4


def test_the_summary():
    annealing = annealing_of(SAMPLE, {"two_point": 2, "lineal_path": 10}, SCHEDULES["fast"])
    voxels = finish(annealing)
    summary = run_summary([annealing.summary()], {})
    assert summary.energy == pytest.approx(2 * summary.energy_two_point + 10 * summary.energy_lineal_path)
    assert summary.anisotropy == pytest.approx(term_energy("two_point_diagonal", voxels, SAMPLE, 7))
    assert 128 <= summary.sizes["trace"] <= 256
    assert (summary.step_trace[-1], summary.energy_trace[-1]) == (summary.steps, summary.energy)
    assert np.allclose(summary.temperature_trace, np.exp(-summary.step_trace / (1e5 * SAMPLE.size / 128**3)), atol=0)
    assert summary.acceptance_trace[1] > 0.5 and summary.acceptance_trace[-2] < 0.01


@pytest.mark.parametrize("shape", [(9, 12, 10), (1, 14, 11)])
@pytest.mark.parametrize("per_axis", [False, True])
def test_no_term_knows_where_the_faces_are(shape, per_axis):
    sample, voxels = blobs(shape, 0.4, 0), blobs(shape, 0.4, 1, smoothing=3)
    voxels[0, 0], voxels[0, 3] = True, False
    stage = Stage(Settings(shape=shape, max_lag=8, per_axis=per_axis), weighted(dict.fromkeys(TERMS, 1)), held_at(0), 0)
    parts = parts_of(stage, targets_of(sample, stage, periodic=False))
    own, rolled = (CountedVolume(stage, np.roll(voxels, shift, (0, 1, 2))) for shift in (0, (4, 5, 7)))
    for name in sorted(TERMS.keys() - {"two_point_cluster"}):  # Clusters end at the faces, as in the measure.
        assert all(part.statistic(own).energy() == part.statistic(rolled).energy() > 0 for part in parts[name]), name


def test_a_cold_run_keeps_pores_at_its_faces_and_never_raises_the_trace():
    sample = blobs((64, 64, 64), 0.2, 0, smoothing=1.6)
    annealing = annealing_of(sample, MEASURE_SETS["LS"], held_at(0.0), max_steps=6 * sample.size)
    voxels = finish(annealing)
    assert np.mean([voxels.take([0, -1], axis).mean() for axis in range(3)]) > 0.13
    assert np.all(np.diff(annealing.summary()["energy_trace"]) <= 0)
    assert annealing.term_energies()["lineal_path"] == pytest.approx(term_energy("lineal_path", voxels, sample, 31))


def test_the_pores_do_not_gather_in_the_middle():
    """The ratio's standard error is 0.02. With windows that end at the faces, it is 0.79."""
    sample, faces = blobs((48, 48, 48), 0.2, 0), np.pad(np.zeros((18, 18, 18), bool), 1, constant_values=True)
    first = annealing_of(sample, MEASURE_SETS["LS"], held_at(0), shape=faces.shape, max_steps=100_000)
    volumes = [finish(begin(replace(first.stage, seed=seed), first.targets)) for seed in range(120)]
    assert np.mean(volumes, axis=0)[faces].mean() / sample.mean() == pytest.approx(1, abs=0.08)


def test_targets_do_not_depend_on_other_recipes():
    def recipe(measures, **settings):
        return Stage(Settings(shape=(16, 16, 16), **settings), weighted(MEASURE_SETS[measures]), SCHEDULES["fast"], 3)

    own = recipe("S", max_lag=4, max_steps=20_000)
    alone, shared = targets_of(SAMPLE, own), targets_of(SAMPLE, recipe("PS", max_lag=12), own)
    assert np.array_equal(finish(begin(own, alone)), finish(begin(own, shared)))
