import os

import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

from sweep.tiling.mapping import map_tiles, sum_tiles, task_bytes, tile_edge
from sweep.tiling.tiles import plan_tiles
from sweep.volumes.volume import Volume

shapes = st.tuples(*[st.integers(1, 9)] * 3)


@given(shapes, st.integers(1, 10), st.integers(0, 12), st.integers(0, 12), st.booleans())
def test_cores_partition_the_volume_and_blocks_hold_their_halos(shape, edge, before, after, wrap):
    numbers = np.arange(np.prod(shape)).reshape(shape)
    seen = []
    for tile in plan_tiles(shape, edge, before=before, after=after, wrap=wrap):
        wanted = [np.arange(start - before, stop + after) for start, stop in zip(tile.start, tile.stop, strict=True)]
        indices = [i % n if wrap and n > 1 else i[(i >= 0) & (i < n)] for i, n in zip(wanted, shape, strict=True)]
        block = tile.cut(numbers)
        np.testing.assert_array_equal(block, numbers[np.ix_(*indices)])
        seen.extend(block[tile.core].ravel())
    assert sorted(seen) == list(range(numbers.size))


@pytest.mark.parametrize("backing", ["memory", "zarr", "dask"])
def test_workers_get_the_same_blocks_from_any_backing(backing, client, tmp_path):
    pores = np.random.default_rng(0).random((9, 12, 7)) < 0.4
    voxels = {
        "memory": pores,
        "zarr": zarr.create_array(tmp_path / "rock.zarr", data=pores, chunks=(4, 5, 3)),
        "dask": da.from_array(pores, chunks=5),
    }[backing]
    tiles = plan_tiles(pores.shape, 5, before=1, after=2, wrap=True)
    results = dict(map_tiles(lambda block, _: (block, os.getpid()), Volume(voxels), tiles, name="copy", client=client))
    assert set(results) == set(tiles)
    for tile, (block, process) in results.items():
        np.testing.assert_array_equal(block, tile.cut(pores))
        assert process != os.getpid()


@pytest.mark.filterwarnings("error:Sending large graph")
def test_a_whole_scan_in_memory_goes_to_a_worker_without_a_warning(client):
    pores = np.ones((440, 440, 440), bool)
    whole = plan_tiles(pores.shape, 440)
    counted = sum_tiles(lambda block, _: np.count_nonzero(block), Volume(pores), whole, name="count", client=client)
    assert counted == pores.size


def test_results_add_up_without_a_client():
    pores = np.random.default_rng(1).random((9, 12, 7)) < 0.4
    tiles = plan_tiles(pores.shape, (2, 5, 7), after=3)
    assert sum_tiles(lambda block, tile: block[tile.core].sum(), Volume(pores), tiles, name="count") == pores.sum()


def test_a_failing_tile_raises_in_the_caller(client):
    tiles = plan_tiles((4, 4, 4), 1)
    with pytest.raises(ZeroDivisionError):
        sum_tiles(lambda *_: 1 // 0, Volume(np.ones((4, 4, 4), bool)), tiles, name="fail", client=client)


def test_the_tile_is_the_largest_that_fits_the_workers_memory(client):
    edge = tile_edge((2000,) * 3, 60, 50, client)
    assert 50 * (edge + 60) ** 3 <= task_bytes(client) < 50 * (edge + 16 + 60) ** 3
    assert task_bytes(client) < 0.8e9
