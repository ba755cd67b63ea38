import numpy as np
import pytest
import xarray as xr

from sweep.summaries.combinations import comparisons, short_labels
from sweep.summaries.ranking import rank
from tests.trees import tree_of


def ranking_of(tree):
    (comparison,) = comparisons(tree)
    return rank(comparison)


def with_values(tree, name, sample, runs, dims=()):
    tree["reference"][name] = xr.DataArray(np.array([sample], float), dims=("sample", *dims))
    tree["runs"][name] = xr.DataArray(np.array([runs], float), dims=("sample", "measures", "seed", *dims))
    return tree


def test_errors_are_relative_and_do_not_cancel_between_seeds():
    ranking = ranking_of(tree_of([[0.8, 1.2], [1.1, 1.1], [np.nan, np.nan], [np.nan, 0.95]]))
    assert ranking.order == [3, 1, 0, 2]
    np.testing.assert_allclose(ranking.mismatch.mean("seed"), [0.2, 0.1, np.nan, 0.05])
    for name in ("two_point", "survival_time"):
        np.testing.assert_allclose(ranking.biases[name][0], [-0.2, 0.2])


def test_a_criterion_that_one_combination_lacks_is_not_scored():
    tree = with_values(tree_of([[1.1], [1.2]]), "percolating_fraction", 1, [[0], [np.nan]])
    ranking = ranking_of(tree)
    assert "percolating_fraction" in set(ranking.errors) - set(ranking.scored)
    assert ranking.order == [0, 1]


def test_a_shorter_curve_gains_nothing():
    tree = with_values(
        tree_of([[1], [1]]), "lineal_path", [1] * 5, [[[1, 1, 1, 0, 0]], [[1, 1, 0.7, np.nan, np.nan]]], ["lag"]
    )
    np.testing.assert_allclose(ranking_of(tree).errors["lineal_path"], [[0], [0.1]])


def test_crowded_points_of_a_curve_count_for_less():
    tree = with_values(tree_of([[1]]), "pore_size", [1] * 5, [[[1, 0, 1, 1, 1]]], ["distance"])
    for node in tree.children.values():
        node.coords["distance"] = [0, 0.01, 0.02, 5, 10]
    assert 0 < ranking_of(tree).errors["pore_size"].item() < 0.002


@pytest.mark.parametrize(
    ("sample", "run", "error"),
    [(0, 0, 0), (0, 0.5, np.inf), (np.inf, np.inf, 0), (np.inf, 20, 1), (20, np.inf, np.inf), (20, 30, 0.5)],
)
def test_zero_and_infinite_values(sample, run, error):
    ranking = ranking_of(with_values(tree_of([[1]]), "formation_factor", [sample] * 3, [[[run] * 3]], ["axis"]))
    assert ranking.errors["formation_factor"].item() == pytest.approx(error)
    assert ranking.mismatch.item() == pytest.approx(min(error, 1) / 3)


def test_labels_hold_only_the_axes_that_tell_combinations_apart():
    zipped = [
        {"measures": "LS", "schedule": "fast", "start": "random"},
        {"measures": "c", "schedule": "q", "start": "g"},
    ]
    assert short_labels(zipped) == ["LS", "c"]
    assert short_labels(zipped[:1]) == ["LS"]
    close = [{"measures": "S", "time_constant": value} for value in (1234567.0, 1234568.0)]
    assert short_labels(close) == ["time_constant=1234567", "time_constant=1234568"]
