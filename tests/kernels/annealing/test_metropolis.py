"""The loop makes the decisions of a plain Metropolis chain, however it is sliced."""

import itertools
import math

import numpy as np
import pytest
from scipy import ndimage, stats

from kernels.annealing.lattice import pack, unpack
from kernels.annealing.metropolis import COUNTERS, run_swaps
from kernels.annealing.misfit import Statistic
from kernels.annealing.two_point import two_point_term
from kernels.annealing.uniform_moves import uniform_moves
from sweep.reconstruction.annealer.annealing import random_streams
from sweep.reconstruction.recipes.schedules import Exponential, Sweeps
from sweep.reconstruction.terms.registry import MEASURE_SETS
from tests.annealing_tools import annealing_of, blobs, finish, held_at
from tests.recount import AXIS_STEPS, energy_against, pair_counts

WORD = 2**64


def split_mix(stream, counter):
    bits = (stream + (counter + 1) * 0x9E3779B97F4A7C15) % WORD
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % WORD
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % WORD
    return bits ^ bits >> 31


def plain_chain(voxels, energy_of, stream, temperature_at, steps):
    """One draw at a time, with the energy counted afresh: no batches, bounds or single precision."""
    voxels, listed_phase = voxels.copy(), voxels.mean() <= 0.5
    listed = [tuple(voxel) for voxel in np.argwhere(voxels == listed_phase)]
    draws, energy = itertools.count(), energy_of(voxels)
    for step in range(steps):
        picked = listed[0]
        while voxels[picked] == listed_phase:
            bits, digits = split_mix(stream, next(draws)), []
            for base in (len(listed), *voxels.shape):
                digit, bits = divmod(bits * base, WORD)
                digits.append(digit)
            slot, picked = digits[0], tuple(digits[1:])
        trial = voxels.copy()
        trial[picked], trial[listed[slot]] = listed_phase, not listed_phase
        if (trial_energy := energy_of(trial)) - energy <= threshold(temperature_at(step), stream, step):
            voxels, energy, listed[slot] = trial, trial_energy, picked
    return voxels


@pytest.mark.parametrize(("measures", "porosity"), [("S", 0.3), ("S", 0.7), ("LS", 0.25), ("PS", 0.35)])
def test_the_fast_path_equals_the_plain_one(measures, porosity):
    sample, start = blobs((7, 8, 9), porosity, 1), blobs((7, 8, 9), porosity, 2, smoothing=0)
    weights = {
        name: weight * (1 + math.pi * rank) for rank, (name, weight) in enumerate(MEASURE_SETS[measures].items())
    }
    schedule = Exponential(time_constant=60, initial_temperature=1e-2)
    annealing = annealing_of(sample, weights, schedule, given=start, max_lag=5, max_steps=900, seed=5)
    expected = plain_chain(
        start,
        energy_against(sample, weights, 5),
        int(np.random.SeedSequence(5).generate_state(2, np.uint64)[1]),
        lambda step: 1e-2 * math.exp(-step / 60),
        900,
    )
    assert np.array_equal(finish(annealing), expected)


FACES = ((0, 0, 1), (0, 0, -1), (0, 1, 0), (0, -1, 0), (1, 0, 0), (-1, 0, 0))


def on_wall(voxels):
    return np.any([voxels != np.roll(voxels, face, (0, 1, 2)) for face in FACES], axis=0)


def threshold(temperature, stream, draw):
    return -temperature * math.log(((split_mix(WORD - 1 - stream, draw) >> 12) + 0.5) / 2**52)


def plain_interface_chain(voxels, energy_of, stream, temperature, steps):
    """Each phase has a list of its wall voxels, from which one that has left the wall is dropped when it is drawn."""
    lists = [[tuple(voxel) for voxel in np.argwhere(on_wall(voxels) & (voxels == phase))] for phase in (0, 1)]
    draws, energy = itertools.count(), energy_of(voxels)
    for step in range(steps):
        drawn, wall = [], on_wall(voxels)
        while len(drawn) < 2:
            bits, drawn = split_mix(stream, next(draws)), []
            for phase, listed in enumerate(lists):
                slot, bits = divmod(bits * len(listed), WORD)
                if wall[listed[slot]] and voxels[listed[slot]] == phase:
                    drawn.append(listed[slot])
                else:
                    listed[slot] = listed[-1]
                    listed.pop()
        (gained, lost), trial = drawn, voxels.copy()
        trial[gained], trial[lost] = True, False
        if (trial_energy := energy_of(trial)) - energy <= threshold(temperature, stream, step):
            voxels, energy, wall = trial, trial_energy, on_wall(trial)
            for middle, offset in itertools.product((lost, gained), ((0, 0, 0), *FACES)):
                voxel = tuple(np.add(middle, offset) % voxels.shape)
                if wall[voxel] and voxel not in lists[int(voxels[voxel])]:
                    lists[int(voxels[voxel])].append(voxel)
    return voxels


@pytest.mark.parametrize("temperature", [0.0, 1e-4])
@pytest.mark.extended
@pytest.mark.generic
def test_connected_decides_as_a_plain_chain(temperature):
    sample, start = blobs((7, 8, 9), 0.3, 1), blobs((7, 8, 9), 0.3, 2, smoothing=0.7)
    weights, options = MEASURE_SETS["connected"], {"moves": "interface", "max_lag": 5, "max_steps": 200, "seed": 5}
    expected = plain_interface_chain(
        start,
        energy_against(sample, weights, 5),
        int(random_streams(5).steps),
        temperature,
        200,
    )
    assert 20 < np.sum(expected != start) < 200
    assert np.array_equal(finish(annealing_of(sample, weights, held_at(temperature), given=start, **options)), expected)


def plain_flips(voxels, energy_of, stream, temperature_at, sweeps):
    """For a volume of 2 × 1 × 1 bricks, with the energy counted afresh: no slopes, early rejection or rounding."""
    energy, accepted, tried = energy_of(voxels), 0, 0
    for visit in range(sweeps * 4 * 2):
        brick = (split_mix(WORD - 1 - stream, visit // 2) * 2 // WORD + visit) % 2
        visit_stream, wall, chosen = split_mix(stream, visit), on_wall(voxels), []
        lines = itertools.product(range(len(voxels))[8 * brick : 8 * brick + 8], range(voxels.shape[1]))
        for line, (z, y) in enumerate(lines):
            quarter = split_mix(visit_stream, 2 * line) & split_mix(visit_stream, 2 * line + 1)
            chosen += [(z, y, x) for x in np.flatnonzero(wall[z, y]).tolist() if quarter >> x & 1]
        for draw, voxel in enumerate(chosen):
            trial, tried = voxels.copy(), tried + 1
            trial[voxel] ^= True
            if (trial_energy := energy_of(trial)) - energy <= threshold(temperature_at(visit / 8), visit_stream, draw):
                voxels, energy, accepted = trial, trial_energy, accepted + 1
    assert 0.1 < accepted / tried < 0.6
    return voxels


@pytest.mark.parametrize(("seed", "surplus"), [(19, 0), (5, -5)])
def test_flips_decide_as_a_plain_chain(seed, surplus):
    """The plain chain ends with that `surplus` of pores. Where it has none, the volumes are equal."""
    sample, start = blobs((11, 6, 7), 0.3, 1), blobs((11, 6, 7), 0.3, 2, smoothing=0.8)
    weights = {"two_point": 30.0, "plane_patterns": 1.0}
    terms_of = energy_against(sample, weights, 4, flips=True)

    def energy_of(voxels):
        return terms_of(voxels) + 20 * (voxels.mean() - sample.mean()) ** 2

    expected = plain_flips(
        start, energy_of, int(random_streams(seed).steps), lambda sweeps: 2 / start.size / 100 ** (sweeps / 2), 2
    )
    schedule = Sweeps(sweeps=2, initial_temperature=2)
    voxels = finish(annealing_of(sample, weights, schedule, given=start, moves="flips", max_lag=4, seed=seed))
    # All that follows the chain is the fewest flips that make the porosity exact.
    assert voxels.sum() == sample.sum()
    assert expected.sum() - sample.sum() == surplus
    assert np.sum(voxels != expected) == abs(surplus)


@pytest.mark.parametrize(("pores", "steps"), [(3, 200), (7, 30)])
def test_a_tiny_system_samples_the_boltzmann_distribution(pores, steps):
    """It is looked at so many `steps` apart. Three pores stay in a row for some 30 steps; seven rest for only a few."""
    shape, wanted, temperature = (1, 3, 3), np.array([pores / 9, 0.3]), 0.006

    def counts(voxels):
        return pair_counts(voxels, AXIS_STEPS, 1).sum(axis=0)

    states = [np.isin(np.arange(9), chosen).reshape(shape) for chosen in itertools.combinations(range(9), pores)]
    if pores > 4:
        wanted[1] = 0.7
    weights = np.array([math.exp(-np.sum((counts(state) / 18 - wanted) ** 2) / temperature) for state in states])
    assert weights.max() > 3 * weights.min()

    lattice, counters = pack(states[0], 1), np.zeros(1, COUNTERS)
    terms = (two_point_term(Statistic(counts(states[0]), np.array(18), wanted, 1.0), (False, True, True)),)
    moves = uniform_moves(lattice, pores)
    visits = dict.fromkeys((state.tobytes() for state in states), 0)
    for visit in range(1, 20_001):
        run_swaps(lattice, moves, terms, counters, np.uint64(12345), temperature, 0.0, steps * visit, 10**9)
        visits[unpack(lattice).tobytes()] += 1
    assert stats.chisquare(list(visits.values()), 20_000 * weights / weights.sum()).pvalue > 0.01


@pytest.mark.extended
@pytest.mark.generic
def test_interface_moves_draw_every_interface_voxel_equally_and_no_other():
    sample, start = blobs((6, 6, 7), 0.4, 1), blobs((6, 6, 7), 0.4, 2, smoothing=2)
    grown, shrunk = ndimage.binary_dilation(np.pad(start, 1, "wrap")), ndimage.binary_erosion(np.pad(start, 1, "wrap"))
    interface = (grown & ~shrunk)[1:-1, 1:-1, 1:-1]
    options = {"given": start, "moves": "interface", "max_steps": 1}
    flips = sum(
        finish(annealing_of(sample, MEASURE_SETS["connected"], held_at(1e9), seed=seed, **options)) ^ start
        for seed in range(500)
    )
    assert not interface.all() and not flips[~interface].any()
    for phase in (start, ~start):
        assert stats.chisquare(flips[interface & phase]).pvalue > 0.01
