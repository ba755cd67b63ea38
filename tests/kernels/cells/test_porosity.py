import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from kernels.cells.porosity import pore_count_planes, tally_cells


@given(st.tuples(*[st.integers(1, 6)] * 3), st.tuples(*[st.integers(0, 7)] * 3), st.integers(1, 8))
def test_counts_equal_sums_over_each_cell(cell, room, stride):
    pores = np.random.default_rng(0).random(np.add(cell, room)) < 0.5
    cells = np.lib.stride_tricks.sliding_window_view(pores, cell)[::stride, ::stride, ::stride]
    found = list(pore_count_planes(pores, cell, cells.shape[:3], stride))
    np.testing.assert_array_equal(found, cells.sum(axis=(3, 4, 5)))


@given(st.lists(st.integers(0, 2**32 - 1) | st.integers(2**32 - 9, 2**32 - 1), min_size=1))
def test_power_sums_are_exact_up_to_the_largest_cell(counts):
    histogram = np.zeros((100, 8), np.int64)
    sums = tally_cells(np.array(counts, np.uint32), np.zeros(len(counts), np.uint8), 2**32 - 1, histogram)
    assert sums == [sum(count**power for count in counts) for power in (1, 2, 3)]
    assert histogram.sum() == len(counts)


def test_a_bin_holds_its_lower_edge_and_the_last_also_its_upper():
    histogram = np.zeros((100, 8), np.int64)
    tally_cells(np.array([0, 9, 10, 290, 999, 1000], np.uint32), np.arange(6, dtype=np.uint8), 1000, histogram)
    assert np.argwhere(histogram).tolist() == [[0, 0], [0, 1], [1, 2], [29, 3], [99, 4], [99, 5]]
