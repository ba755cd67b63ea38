import numpy as np
import xarray as xr
from hypothesis import given
from hypothesis.strategies import integers, lists, sets

from sweep.results.store.packing import pack_dataset
from sweep.results.tree.stacking import ROW, Stack


@given(lists(sets(integers(0, 6), min_size=1), min_size=1, max_size=5))
def test_stacking_equals_an_outer_concat(label_sets):
    random = np.random.default_rng(0)
    datasets = [
        xr.Dataset({"a": (("n", "k"), random.random((2, len(own)))), "b": random.random()}, {"k": sorted(own)})
        for own in label_sets
    ]
    stack = Stack(len(datasets))
    for row, dataset in enumerate(datasets):
        stack.add(row, pack_dataset(dataset))
    xr.testing.assert_equal(stack.dataset(), xr.concat(datasets, ROW, join="outer").sortby("k"))


def test_what_a_row_lacks_is_blank():
    stack = Stack(3)
    stack.add(0, pack_dataset(xr.Dataset({"trace": ("t", [1, 2]), "why": "done"})))
    stack.add(2, pack_dataset(xr.Dataset({"trace": ("t", [3]), "why": 5})))
    stack.add(0, pack_dataset(xr.Dataset({"density": ("d", [1.0, 2.0], {"beyond": 0.0})})))
    stack.add(2, pack_dataset(xr.Dataset({"density": ("d", [3.0], {"beyond": 0.0})})))
    stacked = stack.dataset()
    np.testing.assert_array_equal(stacked.density, [[1, 2], [np.nan, np.nan], [3, 0]])
    np.testing.assert_array_equal(stacked.trace, [[1, 2], [np.nan, np.nan], [3, np.nan]])
    assert stacked.why.values.tolist() == ["done", "", "5"]
