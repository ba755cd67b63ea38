import numpy as np
import pytest
from scipy.spatial import cKDTree

from sweep.grains.relaxation import pairs_within


@pytest.mark.parametrize("box", [(10, 11, 12), (1, 30, 20), (2.5, 4.1, 6.2), (1.5, 1.5, 1.5), (3, 3, 40)])
def test_the_pairs_are_those_of_a_k_d_tree_in_order(box):
    box = np.array(box, float)
    centres = np.random.default_rng(0).uniform(-0.2, 1.2, (200, 3)) * box
    wanted = cKDTree(centres % box, boxsize=box).query_pairs(2.0)
    assert pairs_within(centres, box, 2.0).tolist() == sorted(map(list, wanted), key=lambda pair: pair[::-1])
