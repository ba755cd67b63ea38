import math

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import sweep
from sweep.results.intervals.calibration import calibrate
from sweep.results.intervals.error_model import ERROR_MODELS
from sweep.results.intervals.estimate import Estimate, estimate
from sweep.results.intervals.interval import Interval, Part
from sweep.results.intervals.wording import advice, calibration_sentences, range_warning
from sweep.results.tables.combinations import comparisons
from tests.sweep.report.test_flow import with_flow
from tests.trees import tree_of

NAN = math.nan


def results(permeability=((0.9, 1.0, 1.1), (0.72, NAN, NAN), (1.1, NAN, NAN)), error=0.01, shape="1x90x90", **facts):
    tree = tree_of(np.ones((3, 3)), recipe=["auto", "auto-second", "auto-third"])
    with_flow(tree, "permeability", facts.pop("own", NAN), np.array(permeability)[..., None], facts.pop("chord", 30))
    with np.errstate(divide="ignore"):
        with_flow(tree, "formation_factor", 30, 25 / np.array(permeability)[..., None])
    tree["reference"].coords["sample_shape"] = ("sample", [shape])
    tree["runs"]["porosity_error"] = xr.full_like(tree["runs"].survival_time, error)
    tree["runs"]["choice"] = xr.full_like(tree["runs"].status, "a pack of grains about 9 voxels across")
    for name, value in facts.items():
        tree["reference"][name] = xr.DataArray([value], dims="sample")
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
    given = sweep.predict(results(given_porosity=0.2, error=0.03))
    assert given.porosity.sel(bound="median") == 0.2 and np.ptp(given.porosity.values) == 0
    assert np.ptp(given.permeability.values) < np.ptp(sweep.predict(results(error=0.03)).permeability.values)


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
            f"s{at}", f"s{at}", {"permeability": Interval(own, {"area": Part(deviation)})}, "grains", True, 2 * own, lab
        )
        for at, (own, lab) in enumerate(zip(predicted, measured, strict=True))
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
