"""After any moves, each term equals a recount. The volumes are so small that most moves are near, collinear or wrap."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep.reconstruction.terms.registry import MEASURE_SETS, TERMS
from tests.annealing_tools import annealing_of, blobs, finish, held_at
from tests.recount import squared_distances, term_energy

# The other two are in test_clusters_and_chords.py.
ALL_TERMS = {name: 1.0 for name in TERMS if name not in ("chord_length", "two_point_cluster")}
sides = st.integers(4, 13)
shapes = st.tuples(st.just(1) | sides | sides, sides, sides)


def assert_exact(shape, weights, *, max_lag, porosity=0.3, seed=0, temperature=1e9, smooth_start=False, **options):
    sample = blobs(shape, porosity, seed)
    start = blobs(shape, porosity, seed + 1, smoothing=4) if smooth_start else None
    options.setdefault("max_steps", 1500)
    annealing = annealing_of(sample, weights, held_at(temperature), seed=seed, given=start, max_lag=max_lag, **options)
    before = annealing.volume().read()
    voxels = finish(annealing)
    assert voxels.sum() == sample.sum()
    assert temperature < 1 or voxels.size < 100 or options["max_steps"] < 60 or not np.array_equal(voxels, before)
    how = options.get("per_axis"), options.get("spacings", (1, 2, 4)), "flips" in options.get("moves", "")
    expected = {name: term_energy(name, voxels, sample, max_lag, *how) for name in weights}
    assert annealing.term_energies() == pytest.approx(expected, rel=1e-6, abs=1e-20)


@st.composite
def cases(draw):
    shape = draw(shapes)
    return {
        "shape": shape,
        "max_lag": draw(st.integers(1, min(side for side in shape if side > 1) - 1)),
        "porosity": draw(st.sampled_from([0.15, 0.3, 0.5, 0.8, 0.93])),
        "seed": draw(st.integers(0, 1000)),
        "temperature": draw(st.sampled_from([1e9, 1e-3, 0.0])),
        "smooth_start": draw(st.booleans()),
        "max_steps": draw(st.sampled_from([7, 60, 1500])),
        "spacings": (1, *draw(st.sets(st.integers(2, 6), max_size=2))),
    }


@pytest.mark.parametrize(
    "weights",
    [*(MEASURE_SETS[name] for name in ("S", "LS", "PS")), pytest.param(ALL_TERMS, marks=pytest.mark.extended)],
    ids="+".join,
)
@given(cases())
def test_uniform_moves(weights, case):
    assert_exact(weights=weights, **case)


@pytest.mark.extended
@given(cases())
def test_interface_moves(case):
    assert_exact(weights=MEASURE_SETS["connected"], moves="interface", **case)


@given(cases(), st.sampled_from(["flips", "flips_anywhere"]))
def test_flips(case, moves):
    assert_exact(weights={"two_point": 30.0, "plane_patterns": 1.0}, moves=moves, **case)


@pytest.mark.extended
@given(cases(), st.sampled_from(["flips", "flips_anywhere"]))
def test_flips_with_every_term(case, moves):
    assert_exact(weights=ALL_TERMS, moves=moves, **case)


@pytest.mark.extended
@pytest.mark.parametrize(("shape", "max_lag"), [((1, 150, 201), 149), ((67, 66, 70), 65)])
def test_flips_that_reach_beyond_one_word(shape, max_lag):
    options = {"moves": "flips", "spacings": (3, 16, 31), "max_steps": 30_000, "smooth_start": True}
    assert_exact(shape, ALL_TERMS, max_lag=max_lag, porosity=0.6, **options)


@pytest.mark.extended
@settings(max_examples=20)
@given(cases().filter(lambda case: case["shape"][0] > 1))
def test_flips_per_axis(case):
    assert_exact(weights={"two_point": 2.0, "plane_patterns": 3.0}, per_axis=True, moves="flips", **case)


@pytest.mark.extended
@pytest.mark.parametrize("name", sorted(set(ALL_TERMS) - {"two_point"}))
@given(cases())
def test_a_term_alone_needs_no_other_to_notice_neighbours(name, case):
    assert_exact(weights={name: 1.0}, **case)


@pytest.mark.extended
@settings(max_examples=20)
@given(cases().filter(lambda case: case["shape"][0] > 1))
def test_per_axis(case):
    assert_exact(weights={"lineal_path": 2.0, "two_point_diagonal": 1.0, "patterns": 3.0}, per_axis=True, **case)


@pytest.mark.parametrize(
    ("shape", "max_lag", "porosity"),
    [
        ((1, 64, 65), 63, 0.3),
        ((1, 66, 130), 64, 0.4),
        ((1, 70, 67), 65, 0.5),
        ((1, 150, 201), 149, 0.9),
        ((67, 66, 70), 65, 0.3),
    ],
)
@pytest.mark.parametrize("smooth_start", [False, True])
@pytest.mark.extended
@pytest.mark.generic
def test_lags_beyond_one_word(shape, max_lag, porosity, smooth_start):
    assert_exact(shape, ALL_TERMS, max_lag=max_lag, porosity=porosity, smooth_start=smooth_start, max_steps=3000)


@pytest.mark.parametrize(
    ("shape", "grains", "steps"),
    [
        ((1, 90, 101), 6, 60),
        ((1, 120, 70), 30, 200),
        pytest.param((4, 50, 61), 4, 200, marks=[pytest.mark.extended, pytest.mark.generic]),
    ],
)
@pytest.mark.parametrize("temperature", [1e9, 0.0])
def test_pores_too_wide_for_a_byte_of_the_distance_map(shape, grains, steps, temperature):
    sample, start = np.ones((2, *shape), bool)
    for voxels, seed in ((sample, 0), (start, 1)):
        voxels.flat[np.random.default_rng(seed).choice(voxels.size, grains, replace=False)] = False
    assert squared_distances(start).max() > 255
    annealing = annealing_of(sample, MEASURE_SETS["PS"], held_at(temperature), given=start, max_lag=5, max_steps=steps)
    voxels = finish(annealing)
    assert not np.array_equal(voxels, start)
    assert annealing.term_energies()["pore_size"] == pytest.approx(term_energy("pore_size", voxels, sample, 5))


def test_runs_longer_than_one_word():
    sample = blobs((1, 150, 160), 0.5, 0)
    stripes = np.zeros_like(sample)
    stripes[:, :75] = True
    annealing = annealing_of(
        sample, {"two_point": 1, "lineal_path": 1}, held_at(1e9), given=stripes, max_lag=140, max_steps=100
    )
    voxels = finish(annealing)
    assert annealing.term_energies()["lineal_path"] == pytest.approx(term_energy("lineal_path", voxels, sample, 140))
