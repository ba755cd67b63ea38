import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kernels.cells.percolation import percolating_planes
from kernels.cells.runs import find_runs
from tests.cell_oracle import blobs, label_every_cell, percolation_of


def percolating(pores, cell, stride=1):
    positions = [(length - side) // stride + 1 for length, side in zip(pores.shape, cell, strict=True)]
    return np.stack(list(percolating_planes(find_runs(pores), cell, positions, stride)), axis=1)


@settings(max_examples=150)
@given(
    cell=st.tuples(*[st.integers(1, 8)] * 3),
    room=st.tuples(*[st.integers(0, 6)] * 3),
    stride=st.sampled_from([1, 1, 1, 2, 3, 5]),
    porosity=st.sampled_from([0.2, 0.3, 0.35, 0.4, 0.6]),
    blur=st.sampled_from([0, 0.5, 1]),
    seed=st.integers(0, 1000),
)
def test_every_cell_agrees_with_labelling(cell, room, stride, porosity, blur, seed):
    pores = blobs(tuple(np.add(cell, room)), porosity, blur, seed)
    np.testing.assert_array_equal(percolating(pores, cell, stride), label_every_cell(pores, cell, stride)[1][..., 2])


@pytest.mark.parametrize(("porosity", "blur"), [(0.315, 0), (0.17, 1)])
def test_large_cells_at_the_percolation_threshold(porosity, blur):
    pores = blobs((70, 60, 80), porosity, blur, seed=3)
    found = percolating(pores, (25, 25, 25))
    assert 0.1 < found.mean() < 0.9
    for z, y, x in np.random.default_rng(0).integers(found.shape, size=(300, 3)):
        assert found[z, y, x] == percolation_of(pores[z : z + 25, y : y + 25, x : x + 25])[2]


@pytest.mark.parametrize("length", [63, 64, 65, 128, 200])
def test_runs_continue_from_word_to_word(length):
    pores = blobs((3, 3, length), 0.7, 1, seed=length)
    pores[0, 0] = True
    for cell in ((2, 2, 20), (1, 1, length)):
        np.testing.assert_array_equal(percolating(pores, cell), label_every_cell(pores, cell)[1][..., 2])


def test_a_path_may_turn_back_but_not_leave_the_cell():
    drawing = ["####...", "...#...", ".###...", ".#.....", ".######", "......."]
    pores = np.array([[[mark == "#" for mark in row] for row in drawing]])
    assert percolating(pores, (1, 5, 7)).ravel().tolist() == [True, False]
    assert percolating(pores.transpose(1, 0, 2), (5, 1, 7)).ravel().tolist() == [True, False]


def test_a_checkerboard_has_the_most_runs_and_no_path():
    pores = np.indices((7, 8, 9)).sum(axis=0) % 2 == 0
    assert not percolating(pores, (2, 2, 2)).any()
    np.testing.assert_array_equal(percolating(pores, (1, 1, 1)), pores)
