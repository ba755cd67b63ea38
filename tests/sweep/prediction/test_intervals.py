import functools
import math
import re
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sweep
from sweep.summaries.combinations import comparisons
from sweep.summaries.intervals.calibration import calibrate
from sweep.summaries.intervals.error_model import ERROR_MODELS
from sweep.summaries.intervals.estimate import Estimate, estimate
from sweep.summaries.intervals.interval import PARTS, Interval, Part
from sweep.summaries.intervals.wording import (
    advice,
    assumed_sentence,
    calibration_sentences,
    figure_and_span,
    range_warning,
)
from tests.sweep.report.test_flow import with_flow
from tests.trees import tree_of, with_chord, with_shape

NAN = math.nan


@functools.cache
def blank_results(shape):
    tree = with_shape(tree_of(np.ones((3, 3)), recipe=["auto", "auto-second", "auto-third"]), *shape)
    tree["reference"]["porosity"] = xr.DataArray([0.2], dims="sample")
    with_flow(with_flow(tree, "permeability", NAN, NAN), "formation_factor", 30, NAN)
    tree["runs"]["porosity_error"] = xr.full_like(tree["runs"].survival_time, NAN)
    tree["runs"]["chosen_start"] = xr.full_like(tree["runs"].status, "grains")
    return tree


def results(permeability=((0.9, 1.0, 1.1), (0.72, NAN, NAN), (1.1, NAN, NAN)), error=0.01, shape="1x90x90", **facts):
    tree = with_chord(blank_results(tuple(map(int, shape.split("x")))).copy(deep=True), facts.pop("chord", 30))
    reference, runs, flow = tree["reference"], tree["runs"], np.array(permeability)[..., None]
    reference.permeability.values[:] = facts.pop("own", NAN)
    runs.permeability.values[:], runs.porosity_error.values[:] = flow, error
    with np.errstate(divide="ignore"):
        runs.formation_factor.values[:] = 25 / flow
    reference.update({name: xr.Variable("sample", [value]) for name, value in facts.items()})
    return tree


def flow_of(tree):
    return estimate(*comparisons(tree)).intervals["permeability"]


def test_one_part_gives_students_interval_and_many_exact_ones_the_normal():
    assert Interval(2.0, {"a": Part(0.1, 4)}).bounds[2] == pytest.approx(2 * math.exp(0.1 * stats.t.ppf(0.95, 4)))
    wide = Interval(1.0, {"a": Part(0.3), "b": Part(0.4)})
    assert wide.bounds[0] == pytest.approx(math.exp(-0.5 * stats.norm.ppf(0.95)))
    assert (wide.largest_part, wide.share("b")) == ("b", pytest.approx(0.64))


def test_each_cause_has_its_part():
    model, flow = ERROR_MODELS["permeability"], flow_of(results(segmentation_error=0.02))
    per_porosity = 3 / 0.2 + 2 / 0.8
    assert flow.median == pytest.approx(1)
    assert flow.parts["seeds"] == (pytest.approx(0.1 / 3**0.5), 2)
    assert flow.parts["start"].deviation == pytest.approx(math.log(1.1 / 0.72) / 12**0.5, rel=0.01)
    assert flow.parts["area"].deviation == pytest.approx(0.01 * math.hypot(per_porosity, model.beside_porosity / 0.2))
    assert flow.parts["segmentation"].deviation == pytest.approx(0.02 * per_porosity)
    assert flow.parts["method"] == model.method["grains"]


def test_the_advice_follows_the_largest_part():
    def said(**keys):
        return advice(estimate(*comparisons(results(**keys))))

    after = flow_of(results(error=0.015)).ratio
    assert "4 times as much image" in said(error=0.03) and said(error=0.03).endswith(f"to {after:.2g}.")
    assert "volume of the scan" in said(shape="90x90x90", own=1)
    assert "match_porosity" in said(segmentation_error=0.03)
    assert "as many seeds" in said(permeability=[(0.2, 1, 3)] * 3)


@pytest.mark.parametrize("shape", ["1x90x90", "90x90x90"])
def test_the_interval_grows_as_the_chords_shrink_until_there_is_no_figure(shape):
    fine, coarse, coarser, lost = (results(shape=shape, own=1, error=0.001, chord=each) for each in (12, 6, 3, 2.6))
    assert flow_of(fine).ratio < flow_of(coarse).ratio < flow_of(coarser).ratio
    assert flow_of(coarse).parts["resolution"].deviation == pytest.approx(
        ERROR_MODELS["permeability"].at_three_voxels / 4
    )
    assert "Voxels of half the size" in sweep.predict(coarser).advice.item()
    found = sweep.predict(lost)
    assert found.permeability.isnull().all() and found.formation_factor.isnull().all()
    assert found.porosity.notnull().all() and "only 2.6 voxels across" in found.note.item()


def test_a_given_porosity_has_no_error_and_narrows_the_rest():
    known = sweep.predict(results(given_porosity=0.2, error=0.03))
    assert known.porosity.sel(bound="median") == 0.2 and np.ptp(known.porosity.values) == 0
    assert np.ptp(known.permeability.values) < np.ptp(sweep.predict(results(error=0.03)).permeability.values)


@pytest.mark.parametrize(("shape", "median"), [("100x100x100", 3), ("20x20x30", 3), ("8x128x128", 1)])
def test_a_scan_gives_its_own_flow_unless_it_is_a_few_slices(shape, median):
    assert flow_of(results(shape=shape, own=3)).median == pytest.approx(median)


def test_rock_that_does_not_span_has_no_upper_bound():
    blocked = sweep.predict(results(permeability=np.zeros((3, 3))))
    np.testing.assert_array_equal(blocked.permeability, [0, 0, NAN])
    assert blocked.formation_factor.sel(bound="median") == math.inf and "do not join" in blocked.advice.item()


def plugs(predicted, measured, deviation=0.1):
    return [
        Estimate(
            f"s{at}", f"s{at}", {"permeability": Interval(own, {"area": Part(error)})}, "grains", True, 2 * own, lab
        )
        for at, (own, lab, error) in enumerate(np.broadcast(predicted, measured, deviation))
    ]


def test_a_power_law_is_that_of_least_squares_with_its_prediction_interval():
    x = np.log([1, 2, 5, 9, 20, 40])
    y = 1.4 * x - 2 + np.random.default_rng(0).normal(0, 0.3, 6)
    calibration = calibrate(plugs([*np.exp(x), 7, 100], [*np.exp(y), NAN, NAN], deviation=0))
    line = stats.linregress(x, y)
    scatter = line.stderr * math.sqrt(((x - x.mean()) ** 2).sum())
    at = math.log(7)
    half = stats.t.ppf(0.95, 4) * scatter * math.sqrt(1 + 1 / 6 + (at - x.mean()) ** 2 / ((x - x.mean()) ** 2).sum())
    found = calibration.samples["s6"]
    assert np.log(found.permeability.bounds) == pytest.approx(
        line.intercept + line.slope * at + np.array([-half, 0, half])
    )
    assert found.kozeny_carman == pytest.approx(found.permeability.median)
    assert f"k^{line.slope:.2f}" in calibration_sentences(calibration)[0]
    assert range_warning(calibration).endswith(": s7")


@pytest.mark.parametrize("count", [3, 6, 9])
def test_a_plugs_own_measurement_never_enters_its_figure(count):
    predicted = np.geomspace(1, 50, count)
    measured = predicted**1.3 * np.random.default_rng(count).lognormal(-2, 0.3, count)
    before = calibrate(plugs(predicted, measured)).samples
    measured[1] *= 1000
    after = calibrate(plugs(predicted, measured)).samples
    assert after["s1"] == before["s1"] and after["s0"] != before["s0"]


def test_few_or_alike_plugs_give_a_factor_and_two_give_nothing():
    assert calibrate(plugs([1, 2, 3], [1, 2, NAN])) is None
    assert calibrate(plugs([1, 10, 100], [1, 20, 400])).law(1) == pytest.approx(2)
    assert not calibrate(plugs([1, 1.1, 1.2, 1.3, 1.4, 1.5], [1, 2, 3, 4, 5, 6])).law.is_power_law


@pytest.mark.parametrize(("count", "exponent"), [(3, 1.0), (10, 1.4)])
def test_calibrated_intervals_hold_nine_in_ten(count, exponent):
    random, held = np.random.default_rng(0), []
    for _ in range(200):
        predicted = random.lognormal(0, 1.2, count)
        measured = 0.1 * predicted**exponent * random.lognormal(0, 0.5, count)
        found = calibrate(plugs(predicted, measured)).samples.values()
        held += [
            one.permeability.bounds[0] < own < one.permeability.bounds[2]
            for one, own in zip(found, measured, strict=True)
        ]
    assert 0.86 < np.mean(held) < 0.95


@pytest.mark.parametrize(("count", "lab", "image"), [(3, 0.4, 0.4), (6, 0.1, 0.8), (6, 0.4, 0.8), (12, 0.5, 0.1)])
def test_a_new_image_is_held_nine_times_in_ten_or_more_whatever_its_own_error(count, lab, image):
    random, held = np.random.default_rng(0), []
    for _ in range(300):
        truth, deviations = random.lognormal(0, 1.2, count + 1), np.array([0.2] * count + [image])
        measured = 0.1 * truth * random.lognormal(0, lab, count + 1)
        samples = plugs(truth * random.lognormal(0, deviations), [*measured[:-1], NAN], deviations)
        low, _, high = calibrate(samples).samples[f"s{count}"].permeability.bounds
        held.append(low < measured[-1] < high)
    assert 0.86 < np.mean(held) < 0.98


@pytest.mark.parametrize("images", [(1, 10, 100, 1e3, 1e4), (10, 14, 19, 25, 31), (1, 1.1, 1.2, 1.3, 90, 90)])
@pytest.mark.parametrize("exponent", [0.25, 0.5, 1.7])
def test_plugs_that_lie_on_the_law_are_not_missed(images, exponent):
    calibration = calibrate(plugs(images, 3 * np.power(images, exponent)))
    assert calibration.law.exponent == pytest.approx(exponent)
    assert (*calibration.errors(), *calibration.errors(of_kozeny_carman=True)) == pytest.approx([1] * 4)


def test_plugs_that_turn_the_order_round_or_stand_alone_leave_a_usable_law():
    falling = calibrate(plugs([1, 3, 9, 27, 81], [5, 4, 3, 2, 1]))
    assert falling.law.exponent == 0.25 and "held at its limit" in " ".join(calibration_sentences(falling))
    for step in (0, 1e-6):
        alone = calibrate(plugs([*1 + step * np.arange(4), 100], [1, 2, 3, 4, 9]))
        assert not np.isnan(alone.samples["s4"].permeability.bounds).any() and np.isfinite(alone.errors()).all()


DEVIATIONS = st.floats(0, 2)
ERRORS = st.fixed_dictionaries(
    {part: st.builds(Part, DEVIATIONS, st.sampled_from([1, 2, 4, 16, math.inf])) for part in PARTS}
)
FIGURES = st.floats(-6, 6).map(math.exp)


def assert_holds(wider, interval):
    assert wider.bounds[0] <= interval.bounds[0] * (1 + 1e-9) and wider.bounds[2] >= interval.bounds[2] * (1 - 1e-9)


@settings(max_examples=100)
@given(st.lists(st.tuples(FIGURES, FIGURES, ERRORS), min_size=4, max_size=8), st.data())
def test_more_uncertainty_in_any_part_of_any_sample_narrows_no_interval(rows, data):
    images, measured, errors = zip(*rows, strict=True)
    before = [
        replace(one, intervals={"permeability": Interval(image, parts)})
        for one, image, parts in zip(plugs(images, [*measured[:-1], NAN]), images, errors, strict=True)
    ]
    at, name = data.draw(st.integers(0, len(rows) - 1)), data.draw(st.sampled_from(PARTS))
    deviation, freedom = errors[at][name]
    worse = Part(deviation + data.draw(DEVIATIONS), min(freedom, data.draw(st.sampled_from([1, 3, math.inf]))))
    wider = Interval(images[at], errors[at] | {name: worse})
    assert_holds(wider, before[at].intervals["permeability"])
    after = [*before[:at], replace(before[at], intervals={"permeability": wider}), *before[at + 1 :]]
    for new, old in zip(calibrate(after).samples.values(), calibrate(before).samples.values(), strict=True):
        assert_holds(new.permeability, old.permeability)
    if wider.variance and (offer := re.search(r"from (\S+) to (\S+)\.$", advice(after[at]))):
        assert float(offer[2]) <= float(offer[1])


CAUSES = ("seeds", "start", "porosity", "segmentation", "voxels")


@settings(max_examples=12)
@given(st.fixed_dictionaries(dict.fromkeys(CAUSES, st.floats(0, 0.45))), st.floats(0, 0.45), st.booleans())
def test_more_uncertainty_in_any_input_of_a_study_narrows_no_interval(causes, more, is_scan):
    def intervals(seeds, start, porosity, segmentation, voxels):
        runs = np.outer([1, 1 - start, 1], [1 - seeds, 1 + seeds, NAN])
        keys = {"shape": "90x90x90", "own": 1} if is_scan else {}
        tree = results(runs, porosity / 10, chord=3 / (0.05 + voxels), segmentation_error=segmentation / 10, **keys)
        return estimate(*comparisons(tree)).intervals

    before = intervals(**causes)
    for cause in CAUSES:
        for name, wider in intervals(**causes | {cause: causes[cause] + more}).items():
            assert_holds(wider, before[name])


def test_the_interval_of_a_calibrated_image_grows_with_its_deviation():
    ratios = [
        calibrate(plugs([100, 200, 400, 200], [5, 40, 30, NAN], [0.1, 0.1, 0.1, own])).samples["s3"].permeability.ratio
        for own in (0.2, 0.4, 0.6)
    ]
    assert ratios[0] < ratios[1] < ratios[2]


@pytest.mark.parametrize(
    ("runs", "keys", "assumed"),
    [
        ([(1, 2, NAN), (1, NAN, NAN), (NAN,) * 3], {}, ()),
        ([(1, NAN, NAN), (2, NAN, NAN), (NAN,) * 3], {}, ("seeds",)),
        ([(1, NAN, NAN), (NAN,) * 3, (NAN,) * 3], {}, ("seeds", "start")),
        ([(1, 2, 3), (NAN,) * 3, (NAN,) * 3], {"error": NAN}, ("area", "start")),
        ([(1, NAN, NAN), (NAN,) * 3, (NAN,) * 3], {"shape": "90x90x90", "own": 1}, ()),
    ],
)
def test_the_parts_that_a_study_cannot_measure_are_known_as_assumed(runs, keys, assumed):
    found = estimate(*comparisons(results(runs, **keys)))
    assert found.assumed == assumed
    assert ("only one" in assumed_sentence(found.assumed)) == ("seeds" in assumed)
    assert bool(assumed_sentence(found.assumed)) == bool(assumed)


@pytest.mark.parametrize(
    ("bounds", "texts"),
    [
        ((0.421, 29.5, 2070), ("30", "0.4 to 2000")),
        ((11.6, 18.4, 29.6), ("18", "12 to 30")),
        ((683, 1681, 4134), ("1700", "700 to 4000")),
        ((0.171, 0.196, 0.224), ("0.20", "0.17 to 0.22")),
        ((0.19513, 0.196, 0.19687), ("0.1960", "0.1951 to 0.1969")),
        ((0.2013, 0.2013, 0.2013), ("0.201", "0.201 to 0.201")),
        ((1.23e-6, 2.34e-6, 4.45e-6), ("2.3e-06", "1.2e-06 to 4e-06")),
        ((0, 29.5, math.inf), ("30", "0 to infinite")),
        ((0, 0, NAN), ("0", "0 to unknown")),
        ((NAN, math.inf, math.inf), ("infinite", "unknown to infinite")),
    ],
)
def test_a_figure_has_the_digits_that_its_interval_leaves(bounds, texts):
    assert figure_and_span(bounds) == texts == figure_and_span(np.divide(bounds, 8), 8)
