"""Stages of flips: their end, their resolution and their targets."""

import numpy as np
import pytest
import xarray as xr

from sweep.measures.counts import tally_sample
from sweep.reconstruction.annealer import annealing as annealing_module
from sweep.reconstruction.annealer.annealing import Annealing
from sweep.reconstruction.annealer.outcome import run_summary
from sweep.reconstruction.recipes.refusals import refusals
from sweep.reconstruction.recipes.schedules import SCHEDULES, Sweeps
from sweep.reconstruction.recipes.settings import Settings
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.targets.fractions import count_targets
from sweep.reconstruction.terms.registry import TERMS, parts_of, weighted
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume
from tests.annealing_tools import annealing_of, blobs, finish, targets_of

SAMPLE = blobs((24, 24, 24), 0.3, 0)
WEIGHTS = {"two_point": 1.0, "plane_patterns": 1.0}


def stage_of(weights=WEIGHTS, schedule=SCHEDULES["sweeps"], **settings):
    return Stage(Settings(**{"shape": SAMPLE.shape, "moves": "flips", **settings}), weighted(weights), schedule, 0)


def counted(sample, stage):
    return count_targets(sample, [stage], lambda name, lag: tally_sample(name, sample, lag))


@pytest.mark.parametrize(
    ("settings", "reason"),
    [({}, "max_steps"), ({"max_rejections": 8}, "max_rejections"), ({"tolerance": 0.01}, "tolerance")],
)
def test_a_run_resumed_at_every_slice_ends_as_an_undisturbed_one(monkeypatch, settings, reason):
    whole, resumed = (annealing_of(SAMPLE, WEIGHTS, Sweeps(sweeps=4), moves="flips", **settings) for _ in range(2))
    voxels = finish(whole)
    monkeypatch.setattr(annealing_module, "SLICE_SECONDS", 1e-9)
    while not resumed.finished:
        for _ in range(9):
            resumed.advance()
        resumed = Annealing(whole.stage, whole.targets, resumed.checkpoint())
    assert (whole.stop_reason, voxels.sum()) == (reason, SAMPLE.sum())
    assert np.array_equal(resumed.volume().read(), voxels)
    summaries = (run_summary([each.summary()], {}).drop_vars("anneal_seconds") for each in (resumed, whole))
    xr.testing.assert_identical(*summaries)


@pytest.mark.parametrize("porosity", [0, 0.05, 0.9, 1])
@pytest.mark.parametrize("max_steps", [0, None])
def test_the_porosity_ends_exact_from_any_start(porosity, max_steps):
    stage = stage_of(max_steps=max_steps)
    start = np.random.default_rng(0).random(SAMPLE.shape) < porosity
    assert finish(Annealing(stage, targets_of(SAMPLE, stage), start)).sum() == SAMPLE.sum()


def test_a_glimpse_is_a_corner_of_the_volume():
    annealing = annealing_of(SAMPLE, WEIGHTS, Sweeps(sweeps=1), moves="flips")
    voxels = finish(annealing)
    assert np.array_equal(annealing.glimpse(10), voxels[0, :10, :10])


def test_the_last_flips_are_cheap_ones():
    stage, start = stage_of(max_steps=0), blobs(SAMPLE.shape, 0.31, 0)
    targets = targets_of(SAMPLE, stage)
    wall = np.argwhere(start & ~np.roll(start, 1, 0))
    at_random = start.copy()
    at_random[*np.random.default_rng(0).permutation(wall)[: start.sum() - SAMPLE.sum()].T] = False
    assert Annealing(stage, targets, start).energy() < Annealing(stage, targets, at_random).energy() / 3


def test_a_stage_means_the_same_at_any_size():
    energies = []
    for side in (32, 64):
        stage = stage_of(schedule=Sweeps(initial_temperature=0.3, cooling_factor=1), shape=(side,) * 3, max_lag=8)
        annealing = Annealing(stage, targets_of(SAMPLE, stage), blobs(stage.shape, 0.3, 1))
        finish(annealing)
        energies.append(annealing.energy())
    assert energies[0] == pytest.approx(energies[1], rel=0.2)


@pytest.mark.parametrize("name", TERMS)
def test_a_coarse_stage_aims_at_the_thinned_sample(name):
    small = SAMPLE[:12, :12, :12]
    doubled = np.kron(small, np.ones((2, 2, 2), bool))
    coarse, plain = stage_of({name: 1}, coarsening=2, max_lag=9), stage_of({name: 1}, shape=small.shape, max_lag=4)
    (found,), (expected,) = (parts_of(s, targets_of(v, s))[name] for s, v in ((coarse, doubled), (plain, small)))
    assert coarse.shape == small.shape
    assert found.wanted == pytest.approx(expected.wanted)


def test_what_does_not_fit_a_coarse_stage_is_rounded_or_left_out():
    stage = stage_of(shape=(50, 31, 100), coarsening=4, spacings=(4, 1, 3, 1))
    assert (stage.shape, stage.max_lag, stage.spacings) == ((12, 8, 25), 3, (1, 3))
    assert stage_of(shape=(9, 200), coarsening=8).shape == (1, 4, 25)


@pytest.mark.parametrize(
    ("settings", "fault"),
    [
        ({"spacings": (12,)}, "no pattern of spacings = [12] fits in a side of 24"),
        ({"shape": (99, 99, 99), "coarsening": 3, "max_lag": 9}, "spans 25 of the sample's voxels, but its side is 24"),
        ({"coarsening": 12}, "coarsening = 12 leaves too little"),
        ({"block_size": 8, "tolerance": 0.1}, "tolerance is refused"),
        ({"shape": (8192,) * 3, "max_lag": 9, "moves": "uniform"}, "too many"),
    ],
)
def test_refusals(settings, fault):
    (found,) = refusals(stage_of(**settings), Sample((Volume(SAMPLE),)))
    assert fault in found


def test_later_keys_are_in_the_identity_only_away_from_their_defaults():
    assert stage_of(spacings=(4, 2, 1), coarsening=1).identity() == stage_of().identity()
    assert "coarsening" not in stage_of().identity()
    assert stage_of(coarsening=2).identity()["coarsening"] == 2


def dipping_sections(planes):
    """Of layers that dip along z + x."""
    z, _, x = np.indices((48, 48, 48))
    rock = np.sin((z + x) * np.pi / 6) + blobs(z.shape, 0.3, 0) > 0.8
    across = {"xy": 0, "xz": 1, "yz": 2}
    cuts = [(plane, rock.take(index, across[plane])[None]) for plane in planes for index in range(0, 48, 5)]
    return Sample(tuple(Volume(cut) for _, cut in cuts), orientations=tuple(plane for plane, _ in cuts))


def test_what_upright_sections_do_not_show_is_left_out():
    sample = dipping_sections(["xz"])
    stage = stage_of({"two_point": 1, "two_point_diagonal": 1, "plane_patterns": 1}, per_axis=True, spacings=(1,))
    assert not refusals(stage, sample)
    parts = parts_of(stage, counted(sample, stage))
    assert [len(each) for each in parts.values()] == [3, 4, 1]
    assert parts["plane_patterns"][0].wanted.sum() == pytest.approx(2)


@pytest.mark.extended
def test_oriented_sections_keep_the_sense_of_a_dip():
    sample = dipping_sections(["xy", "xz", "yz"])
    stage = stage_of(schedule=Sweeps(sweeps=20, initial_temperature=0.1), per_axis=True, moves="flips_anywhere")
    voxels = finish(Annealing(stage, counted(sample, stage), blobs(stage.shape, 0.3, 1, smoothing=0)))
    along, across = (np.mean(voxels & np.roll(voxels, (3, dx), (0, 2))) for dx in (-3, 3))
    assert along > 3 * across
