import itertools

import numpy as np
import pytest
import xarray as xr
from bokeh.models import ColumnDataSource

import sweep

DIMS = ("sample", "max_lag", "seed")


def tree_of(values):
    values = np.asarray(values, float)
    coords = {
        "sample": list("abcdef")[: len(values)],
        "max_lag": range(values.shape[1]),
        "seed": range(values.shape[2]),
    }
    runs = xr.Dataset({"k": (DIMS, values), "status": (DIMS, np.where(np.isnan(values), "excluded", "done"))}, coords)
    return xr.DataTree.from_dict({"runs": runs, "reference": xr.Dataset(coords={"sample": coords["sample"]})})


def shares_of(values, **options):
    return sweep.sensitivity(tree_of(values), "k", **options).to_series().to_dict()


def test_shares_of_a_sum_of_signs_are_its_squared_coefficients():
    a, b, seed = np.meshgrid(*[[-1, 1]] * 3, indexing="ij")
    values, wanted = (
        4 * a + 2 * b + a * b + 2 * seed,
        {"sample": 0.64, "max_lag": 0.16, "interactions": 0.04, "seed": 0.16},
    )
    assert shares_of(values) == pytest.approx(wanted) == shares_of(np.exp(values), log=True)
    assert shares_of(values, sample="b") == pytest.approx({"max_lag": 9 / 13, "seed": 4 / 13})


@pytest.mark.parametrize("seed", range(5))
def test_with_excluded_combinations_the_axes_get_what_least_squares_gives_them_in_either_order(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(4, 5, 3)) + 2 * rng.normal(size=(4, 1, 1)) + rng.normal(size=(1, 5, 1))
    values[rng.random((4, 5)) < 0.25] = np.nan
    values[0, :, 2] = np.nan
    places = [place for place in itertools.product(range(4), range(5)) if np.isfinite(values[place][0])]
    means = np.array([np.nanmean(values[place]) for place in places])

    def explained(*axes):
        design = np.hstack([np.eye(5)[[place[axis] for place in places]] for axis in axes])
        return (design @ np.linalg.lstsq(design, means)[0]).var()

    total, shares = means.var() + np.mean([np.nanvar(values[place]) for place in places]), shares_of(values)
    assert shares["sample"] == pytest.approx((explained(0) + explained(0, 1) - explained(1)) / 2 / total)
    assert sum(shares.values()) == pytest.approx(1)


def test_axes_that_do_nothing_get_on_average_what_chance_gives():
    tree, found = tree_of(np.zeros((3, 4, 3))), []
    for each in np.random.default_rng(0).normal(size=(150, 3, 4, 3)):
        tree["runs"].k.values[:] = each
        found.append(sweep.sensitivity(tree, "k"))
    np.testing.assert_allclose(np.mean(found, axis=0), np.mean([each.by_chance for each in found], axis=0), rtol=0.2)


def test_one_seed_says_nothing_of_the_seeds_and_seeds_alone_have_it_all():
    shares = sweep.sensitivity(tree_of([[[1], [2]], [[3], [np.nan]]]), "k")
    assert np.isnan(shares.sel(source="seed")) and shares.by_chance.isnull().all() and shares.sum() == pytest.approx(1)
    assert shares_of([[[1, 2, 4]]]) == {"seed": 1}


@pytest.mark.parametrize(("closed", "log"), [(np.inf, False), (np.inf, True), (0, True), (np.nan, False)])
@pytest.mark.parametrize("open_seeds", [0, 1])
def test_the_axis_that_closes_the_pores_dominates(closed, log, open_seeds):
    values = np.random.default_rng(0).lognormal(3, 0.1, (2, 3, 4)) * np.array([1, 3])[:, None, None]
    values[:, 2] *= 10 if closed > 0 else 0.1
    values[:, 2, open_seeds:] = closed
    tree = tree_of(values)
    tree["runs"]["status"] = xr.full_like(tree["runs"].status, "done")
    shares = sweep.sensitivity(tree, "k", log=log)
    assert shares.sel(source="max_lag") > 0.8 and shares.extreme_runs == 8 - 2 * open_seeds
    assert sweep.plot.sensitivity(tree, "k", log=log).xaxis[0].axis_label.text.endswith(f": {shares.extreme_runs}")


def test_zipped_axes_have_one_share_under_both_names():
    values = np.random.default_rng(0).normal(size=(3, 3, 3)) + np.arange(3)[:, None]
    tree, plain = tree_of(values), shares_of(values)
    tree["runs"].coords["time_constant"] = ("max_lag", [1e3, 1e4, 1e5])
    tree["runs"].coords["final_temperature"] = ("max_lag", [1, 1, 1])
    found = sweep.sensitivity(tree, "k").to_series().to_dict()
    assert found == {name.replace("max_lag", "max_lag & time_constant"): share for name, share in plain.items()}
    # Some axes keep a dimension of their own, and the places that the zip leaves out are excluded.
    apart = shares_of(np.where(np.eye(3)[::-1, :, None], values, np.nan))
    assert list(apart) == ["sample & max_lag", "seed"]
    assert apart["seed"] == pytest.approx(shares_of(values[::-1][range(3), range(3), None])["seed"])


def test_the_plot_has_a_bar_for_each_source():
    tree = tree_of(np.random.default_rng(1).normal(size=(2, 3, 3)))
    (source,) = sweep.plot.sensitivity(tree, "k").select(ColumnDataSource)
    assert dict(zip(source.data["name"], source.data["share"] / 100, strict=True)) == pytest.approx(
        sweep.sensitivity(tree, "k").to_series().to_dict()
    )


@pytest.mark.parametrize(
    ("values", "variable", "options", "words"),
    [
        ([[[1, 1]]], "k", {}, "does not vary"),
        ([[[np.nan, np.nan]]], "k", {}, "does not vary"),
        ([[[1, 2]]], "status", {}, "is text"),
        ([[[1, 2]]], "kk", {}, "no variable 'kk'"),
        ([[[-1, 2]]], "k", {"log": True}, "no logarithm"),
    ],
)
def test_faults_name_their_cause(values, variable, options, words):
    with pytest.raises(sweep.InputError, match=words):
        sweep.sensitivity(tree_of(values), variable, **options)
