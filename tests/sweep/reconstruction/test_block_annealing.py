import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep.reconstruction.annealer.annealing import Annealing
from sweep.reconstruction.blocks import annealing as block_annealing
from sweep.reconstruction.blocks.annealing import anneal_block
from sweep.reconstruction.recipes.layout import BlockLayout
from sweep.reconstruction.recipes.schedules import Sweeps
from sweep.reconstruction.recipes.settings import Settings
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.terms.registry import TERMS, weighted
from tests.annealing_tools import anneal_in_blocks, blobs, count_in_blocks, finish, targets_of
from tests.recount import term_energy

WEIGHTS = {"two_point": 1.0, "plane_patterns": 1.0}
LOCAL_TERMS = {name: 1.0 for name, term in TERMS.items() if term.window != "cell"}


def stage_of(shape, weights=WEIGHTS, sweeps=6, **settings):
    return Stage(Settings(shape=shape, **{"moves": "flips", **settings}), weighted(weights), Sweeps(sweeps=sweeps), 0)


@pytest.mark.parametrize(
    ("shape", "count"), [((256,) * 3, 1), ((400,) * 3, 8), ((1024,) * 3, 64), ((8192,) * 3, 32**3), ((8192, 8192), 4)]
)
def test_the_number_of_blocks(shape, count):
    stage = stage_of(shape)
    assert (BlockLayout(stage).count, BlockLayout(stage).divided) == (count, count > 1)
    assert BlockLayout(stage).memory_bytes() < 2**30


def test_swaps_and_pore_size_are_never_divided():
    assert not BlockLayout(stage_of((400,) * 3, moves="interface")).divided
    assert not BlockLayout(stage_of((400,) * 3, {"pore_size": 1})).divided


@given(
    st.tuples(st.just(1), st.integers(20, 50), st.integers(30, 50))
    | st.tuples(st.integers(4, 20), st.integers(9, 22), st.integers(17, 30)),
    st.integers(1, 12),
)
def test_the_rounds_cover_the_volume_and_roll_it_back(shape, sweeps):
    blocks = BlockLayout(stage_of(shape, sweeps=sweeps, block_size=8))
    first = numbers = np.arange(np.prod(shape)).reshape(shape)
    cores = [blocks.core(number) for number in range(blocks.count)]
    sizes = [first[core].size for core in cores]
    assert [blocks.voxels_before(number) for number in range(blocks.count)] == [0, *np.cumsum(sizes)[:-1]]
    for round_number in range(blocks.rounds):
        before, numbers = numbers, np.full(shape, -1)
        for number, core in enumerate(cores):
            tile = blocks.tile(round_number, number)
            numbers[core] = tile.cut(before)[tile.core]
    assert np.array_equal(numbers, first)


@pytest.mark.parametrize("shape", [(21, 9, 26), (1, 50, 61)])
@pytest.mark.parametrize("per_axis", [False, True])
def test_the_blocks_counts_add_up_to_a_recount(shape, per_axis):
    sample, voxels = blobs(shape, 0.3, 0), blobs(shape, 0.4, 1)
    stage = stage_of(shape, LOCAL_TERMS, block_size=10, max_lag=5, per_axis=per_axis)
    targets = targets_of(sample, stage)
    energies = block_annealing.term_energies(stage, targets, count_in_blocks(stage, targets, voxels))
    assert energies == pytest.approx(
        {name: term_energy(name, voxels, sample, 5, per_axis, flips=True) for name in energies}
    )


@pytest.mark.parametrize("weights", [WEIGHTS, pytest.param(LOCAL_TERMS, marks=pytest.mark.extended)])
def test_a_block_whose_neighbours_stand_still_reports_its_change_exactly(weights):
    stage = stage_of((40, 38, 12), weights, block_size=20, max_lag=9)
    voxels, blocks = blobs(stage.shape, 0.35, 1), BlockLayout(stage)
    targets, tile = targets_of(blobs(stage.shape, 0.3, 0), stage), blocks.tile(1, 0)
    rolled = np.roll(voxels, np.negative(tile.start), (0, 1, 2))
    totals = count_in_blocks(stage, targets, rolled)
    own = block_annealing.count_block(stage, targets, 0, blocks.tile(None, 0).cut(rolled))
    rolled[blocks.core(0)], counts = anneal_block(stage, targets, 1, 0, tile.cut(voxels), totals)
    assert np.any(counts != own)
    energies = block_annealing.term_energies(stage, targets, count_in_blocks(stage, targets, rolled))
    assert block_annealing.term_energies(stage, targets, totals - own + counts) == pytest.approx(energies)


def test_blocks_reach_the_targets_and_the_exact_porosity():
    stage, start = stage_of((60, 50, 70), block_size=35, max_lag=8), blobs((60, 50, 70), 0.27, 1, smoothing=1.6)
    targets = targets_of(blobs((64,) * 3, 0.25, 0, smoothing=2), stage)
    voxels = anneal_in_blocks(stage, targets, start)
    before, after = (
        block_annealing.energy(stage, targets, count_in_blocks(stage, targets, v)) for v in (start, voxels)
    )
    assert voxels.sum() == start.size // 4
    assert after < before / 500


@pytest.mark.extended
@pytest.mark.parametrize("edge", [24, 48])
def test_blocks_reach_the_energy_of_a_volume_of_their_own_size(edge):
    """A block takes no flip that overshoots its own share of the error, so its size sets how near the whole comes."""
    stage, one_block = stage_of((96,) * 3, block_size=edge, max_lag=8), stage_of((edge,) * 3, max_lag=8)
    targets, start = targets_of(blobs((64,) * 3, 0.25, 0, smoothing=2), stage), blobs(stage.shape, 0.27, 1, 1.6)

    def energy(voxels):
        return block_annealing.energy(stage, targets, count_in_blocks(stage, targets, voxels))

    alone = Annealing(one_block, targets, blobs(one_block.shape, 0.27, 1, 1.6))
    alone.finish()
    in_blocks, same_material = energy(anneal_in_blocks(stage, targets, start)), blobs(stage.shape, 0.25, 5, smoothing=2)
    assert in_blocks < 2 * alone.energy()
    assert in_blocks < 1e-3 * energy(start)
    assert in_blocks < energy(same_material) / 5


def profiles(voxels, edge):
    """Porosity, surface and S2 at lags 2 and 6, by the place in a block. What lies across its face is at 0."""
    found = []
    for lines in (np.moveaxis(voxels, axis, 0) for axis in range(3)):
        pairs = [np.roll(lines, -lag + 1, 0) & np.roll(lines, lag + 1, 0) for lag in (1, 3)]
        found.append(
            [
                each.reshape(-1, edge, lines[0].size).mean((0, 2))
                for each in (lines, lines != np.roll(lines, 1, 0), *pairs)
            ]
        )
    return np.mean(found, axis=0)


@pytest.mark.extended
def test_blocks_leave_no_seam():
    """Against an undivided run, which shares the start's own unevenness. The start has far too much wall."""
    stage, undivided = (stage_of((96,) * 3, block_size=size, max_lag=8) for size in (32, 96))
    targets, ratios = targets_of(blobs((64,) * 3, 0.25, 0, smoothing=2), stage), []
    for seed in range(1, 7):
        start = blobs(stage.shape, 0.27, seed, smoothing=1.6)
        whole = finish(Annealing(undivided, targets, start))
        ratios.append(profiles(anneal_in_blocks(stage, targets, start), 32) / profiles(whole, 32))
    faces = np.cumsum([BlockLayout(stage).tile(number, 0).start[0] for number in range(BlockLayout(stage).rounds)]) % 32
    assert np.all(np.abs(np.mean(ratios, axis=0)[:, faces] - 1).max(axis=1) < [0.01, 0.025, 0.015, 0.02])


def test_equal_blocks_do_not_repeat_and_a_second_run_does():
    stage = stage_of((32, 32, 32), block_size=16, max_lag=4)
    targets, start = targets_of(blobs((32,) * 3, 0.3, 0), stage), np.tile(blobs((16,) * 3, 0.3, 1), (2, 2, 2))
    voxels = anneal_in_blocks(stage, targets, start)
    assert len({voxels[BlockLayout(stage).core(number)].tobytes() for number in range(8)}) == 8
    assert np.array_equal(anneal_in_blocks(stage, targets, start), voxels)
