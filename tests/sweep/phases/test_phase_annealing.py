import collections
import functools

import numpy as np
import pytest
from scipy import ndimage

import sweep
from sweep.measures.counts import tally_sample
from sweep.reconstruction.annealer import annealing
from sweep.reconstruction.annealer.phase_chain import transfers
from sweep.reconstruction.annealer.sequence import StageSequence
from sweep.reconstruction.auto.choice import AutoChoice, Nest, PhaseChoice
from sweep.reconstruction.blocks.annealing import transfers_by_block
from sweep.reconstruction.blocks.run import BlockRun, in_threads
from sweep.reconstruction.blocks.snapshots import MemoryShelf
from sweep.reconstruction.targets.fitting import prepare, staged_for
from sweep.samples.sample import Sample
from sweep.volumes.volume import periodic_volume
from tests.annealing_tools import recipe_from
from tests.phase_shapes import NAMES, mixture, named
from tests.recount import term_energy


def prepared(labels, nested, shape, per_axis=False, **settings):
    """With a fit that is given, as a real one takes seconds."""
    sample = Sample((periodic_volume(labels, NAMES[: labels.max() + 1]),))
    terms, side = ["plane_patterns", "two_point"], min(labels.shape[len(labels) == 1 :])
    plan = AutoChoice("scan", terms, side, 0.6, per_axis, 1, 2.0, "noise", [4] * 3, [], 0)
    nest = Nest(1, True, AutoChoice.of(plan.as_fitted() | {"start": "grains", "porosity": 1 - sample.fractions[1]}))
    fitted = PhaseChoice(sample.phases, sample.fractions, plan, (nest if nested else None,)).as_fitted()
    recipe = recipe_from("auto", settings, shape, 3)
    targets = prepare(sample, [recipe], lambda name, lag: tally_sample(name, sample, lag), lambda *_: fitted)
    return staged_for(recipe, targets), targets


def finished(sequence):
    while not sequence.finished:
        sequence.advance()
    return sequence.volume().read_stored(), sequence.summaries()[-1]


@functools.cache
def smallest_image(corners, per_axis):
    square = np.reshape(corners, (2, 2))
    images = [square] if per_axis else [square, square.T, square[::-1], square.T[::-1]]
    return min(tuple(each.flat) for image in images for each in (image, image[::-1, ::-1]))


def square_frequencies(labels, per_axis):
    tables = []
    for across in range(3 if len(labels) > 1 else 1):
        planes, table = np.moveaxis(labels, across, 0), {}
        corners = [np.roll(planes, (-row, -column), (1, 2)).ravel().tolist() for row in (0, 1) for column in (0, 1)]
        for square, count in collections.Counter(zip(*corners, strict=True)).items():
            key = (across * per_axis, smallest_image(square, per_axis))
            table[key] = table.get(key, 0) + count / labels.size
        tables.append(table)
    share = 1 if per_axis else len(tables)
    return {key: sum(table.get(key, 0) for table in tables) / share for key in set().union(*tables)}


def check_against_a_recount(volume, summary, labels, stage):
    count, per_axis = labels.max() + 1, stage.settings.per_axis
    for name in ("two_point", "plane_patterns"):
        recount = functools.partial(
            term_energy, name, max_lag=stage.max_lag, per_axis=per_axis, spacings=stage.spacings, flips=True
        )
        wanted = sum(recount(volume == phase, labels == phase) for phase in range(count)) / 2
        assert summary[f"energy_{name}"] == pytest.approx(wanted, rel=1e-4)
    found, wanted = square_frequencies(volume, per_axis), square_frequencies(labels, per_axis)
    errors = [(found.get(key, 0) - wanted.get(key, 0)) ** 2 / (wanted.get(key, 0) + 1e-5) for key in found | wanted]
    assert summary["energy_phase_contacts"] == pytest.approx(sum(errors) / 4 / (3 if per_axis else 1), rel=1e-4)
    assert abs(np.bincount(volume.ravel()) - np.bincount(labels.ravel()) * volume.size / labels.size).max() < 1


@pytest.mark.parametrize(
    ("count", "nested", "shape", "per_axis"),
    [
        (3, False, (18, 21, 70), False),
        (5, True, (32, 33, 34), False),
        (4, False, (1, 40, 50), False),
        pytest.param(3, True, (20,) * 3, True, marks=pytest.mark.extended),
    ],
)
def test_energies_equal_a_recount_and_shares_are_exact(count, nested, shape, per_axis):
    labels = mixture((1, 60, 60) if shape[0] == 1 else (32, 32, 36), count)
    recipe, targets = prepared(labels, nested, shape, per_axis)
    volume, summary = finished(StageSequence(recipe, targets))
    check_against_a_recount(volume, summary, labels, recipe.stages[-1])
    assert summary["energy_phase_contacts"] < 1e-2


@pytest.mark.extended
def test_blocks_equal_a_recount_and_go_on_from_any_pass():
    labels = mixture((32, 32, 36), 4)
    labels[(labels == 3) & (np.arange(36) > 3)] = 0
    recipe, targets = prepared(labels, True, (32, 34, 36), block_size=14, max_steps=30_000)
    whole, shelf = BlockRun(recipe, targets, MemoryShelf()), MemoryShelf()
    while not whole.finished:
        whole.advance(in_threads)
        BlockRun(recipe, targets, shelf).advance(
            lambda name, work, count: [(at, work(at)) for at in reversed(range(count))]
        )
    volume = whole.volume().read_stored()
    np.testing.assert_array_equal(BlockRun(recipe, targets, shelf).volume().read_stored(), volume)
    check_against_a_recount(volume, whole.summaries[-1], labels, recipe.stages[-1])


def test_checkpoints_and_slices_change_nothing(monkeypatch):
    recipe, targets = prepared(mixture((32,) * 3), True, (32, 32, 33), max_steps=100_000)
    wanted, _ = finished(StageSequence(recipe, targets))
    monkeypatch.setattr(annealing, "SLICE_SECONDS", 1e-4)
    sequence, resumed = StageSequence(recipe, targets), 0
    while not sequence.finished:
        # The coarsest stage has the most slices.
        for _ in range(8 if sequence.stage_index else 28):
            sequence.advance()
        sequence, resumed = StageSequence(recipe, targets, sequence.checkpoint()), resumed + 1
    np.testing.assert_array_equal(sequence.volume().read_stored(), wanted)
    assert resumed > len(recipe.stages)


def test_a_frozen_phase_stands_still_and_phases_that_never_touch_stay_apart():
    field = mixture((32,) * 3, 2, width=3).astype(float)
    labels = np.digitize(ndimage.gaussian_filter(field, 2, mode="wrap"), [0.25, 0.5, 0.75]).astype(np.uint8)
    recipe, targets = prepared(labels, True, (32,) * 3)
    first = annealing.Annealing(
        recipe.stages[0], targets, start := recipe.start.draw(recipe.stages[0], targets.fitted(recipe.fit, 3))
    )
    np.testing.assert_array_equal(first.finish().read_stored() == 1, start == 1)
    moved = transfers(np.array([5, 0, 0, -5]), recipe.stages[-1], targets)
    assert moved == [(0, 1, 5), (1, 2, 5), (2, 3, 5)]
    volume, _ = finished(StageSequence(*prepared(labels, False, (32,) * 3)))
    assert (abs(np.diff(volume.astype(int))) > 1).mean() < 1e-3


def test_transfers_ask_no_block_for_what_it_lacks():
    recipe, targets = prepared(mixture((16,) * 3, 4), False, (16,) * 3)
    wanted, random = targets.amounts_in(recipe.stages[-1]), np.random.default_rng(0)
    for _ in range(30):
        totals = random.multinomial(wanted.sum(), [0.25] * 4)
        amounts = np.transpose([random.multinomial(total, random.dirichlet([0.2] * 9)) for total in totals])
        for own, moves in zip(amounts, transfers_by_block(amounts, recipe.stages[-1], targets), strict=True):
            for donor, taker, voxels in moves:
                own[[donor, taker]] += -voxels, voxels
                assert own[donor] >= 0
        np.testing.assert_array_equal(amounts.sum(axis=0), wanted)


@pytest.mark.parametrize("how", [{"recipe": "LS"}, {"recipe": "connected"}, {"measures": "S"}])
def test_a_recipe_of_two_phases_refuses_three(how):
    with pytest.raises(sweep.InputError, match="anneals two phases, but the sample has 3; use the recipe 'auto'"):
        sweep.reconstruct(mixture(), phases=named(), **how)


def test_two_named_phases_give_the_volume_of_two_plain_ones():
    labels, how = mixture((16,) * 3, 2), {"recipe": "S", "max_steps": 2000}
    volume = sweep.reconstruct(labels, phases={"solid": 0, "pore": 1}, **how)
    np.testing.assert_array_equal(volume, sweep.reconstruct(labels == 1, **how))
    assert volume.phases == "solid,pore"
