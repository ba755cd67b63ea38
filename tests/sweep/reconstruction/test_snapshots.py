import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sweep.reconstruction.blocks.snapshots import MemoryShelf, Snapshot
from sweep.reconstruction.recipes.schedules import Sweeps
from sweep.reconstruction.recipes.settings import Settings
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.starts.plain import RandomStart

SHAPE = (7, 10, 21)
VOXELS = np.random.default_rng(0).random(SHAPE) < 0.4


@given(
    st.tuples(*(st.integers(1, side) for side in SHAPE)),
    st.tuples(*(st.slices(side) | st.integers(-side, side - 1) for side in SHAPE)),
    st.integers(1, 3),
)
def test_a_snapshot_slices_like_its_array(chunks, key, axes):
    snapshot = Snapshot(MemoryShelf(), 1, SHAPE, chunks)
    snapshot.shelf.create(1)
    assert not snapshot.is_intact()
    for block in range(snapshot.count):
        snapshot.write(block, VOXELS[snapshot.region(block)])
    assert snapshot.is_intact() and np.array_equal(snapshot[key[:axes]], VOXELS[key[:axes]])


def test_any_box_of_noise_is_that_of_the_whole():
    def draw(box, seed=3):
        return RandomStart().draw_box(
            Stage(Settings(shape=(80, 80, 79), coarsening=2), {}, Sweeps(), seed), {"porosity": 0.3}, box
        )

    whole = draw([range(40)] * 3)
    box = range(-3, 5), range(30, 44), range(7, 9)
    assert np.array_equal(draw(box), whole[np.ix_(*(np.array(indices) % 40 for indices in box))])
    assert abs(whole.mean() - 0.3) < 0.01
    for other in (draw([range(40)] * 3, seed=4), *(np.roll(whole, 1, axis) for axis in range(3))):
        assert abs((whole & other).mean() - 0.09) < 0.005
