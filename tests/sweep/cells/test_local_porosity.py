import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sweep
from sweep.cells.grid import CellGrid
from tests.cell_oracle import blobs, label_every_cell, percolation_of

ROCK = blobs((23, 19, 26), 0.35, 0.8, seed=1)


def assert_agrees_with_labelling(found, pores, cell, stride):
    counts, along = label_every_cell(pores, cell, stride)
    along = along.reshape(-1, 3)[:, 3 - np.count_nonzero(np.array(pores.shape) > 1) :]
    porosity = counts.ravel() / np.prod(cell)
    bins = np.minimum(counts.ravel() * 100 // np.prod(cell), 99)
    in_bin = np.bincount(bins, minlength=100)

    assert found.cell_count.item() == len(porosity)
    np.testing.assert_allclose(found.local_porosity, in_bin / len(porosity) / 0.01)
    np.testing.assert_allclose(found.local_porosity_mean, porosity.mean())
    np.testing.assert_allclose(found.local_porosity_variance, porosity.var(), atol=1e-20)
    skewness = stats.skew(porosity) if np.ptp(porosity) else np.nan
    np.testing.assert_allclose(found.local_porosity_skewness, skewness, atol=1e-9)

    cases = [(found, "", along.all(1)), (found, "_any", along.any(1)), (found, "_none", ~along.any(1))]
    cases += [(found.sel(axis=axis), "_by_axis", chosen) for axis, chosen in zip("xyz", along.T[::-1], strict=False)]
    for part, suffix, chosen in cases:
        assert part[f"percolating_cells{suffix}"].item() == chosen.mean()
        expected = np.bincount(bins[chosen], minlength=100) / np.where(in_bin, in_bin, np.nan)
        np.testing.assert_array_equal(part[f"local_percolation{suffix}"], expected)


@given(
    shape=st.tuples(*[st.integers(6, 10)] * 3),
    sizes=st.sets(st.integers(1, 6), min_size=1, max_size=2),
    stride=st.sampled_from([1, 1, 2, 3, 7]),
    tile=st.none() | st.integers(3, 12),
    porosity=st.sampled_from([0.25, 0.4, 0.6]),
    seed=st.integers(0, 1000),
)
def test_every_variable_agrees_with_labelling_each_cell(shape, sizes, stride, tile, porosity, seed):
    pores = blobs(shape, porosity, 0.5, seed)
    found = sweep.local_porosity(pores, sizes, stride=stride, tile=tile)
    for size in sizes:
        assert_agrees_with_labelling(found.sel(cell_size=size), pores, (size,) * 3, stride)


def test_an_image_has_square_cells_and_no_z_axis():
    image = blobs((21, 26), 0.55, 0.7, seed=2)
    found = sweep.local_porosity(image, [6], tile=9).sel(cell_size=6)
    assert_agrees_with_labelling(found, image[None], (1, 6, 6), 1)
    assert 0 < found.percolating_cells < 1
    assert found.percolating_cells_by_axis.sel(axis="z").isnull()


@pytest.mark.parametrize("name", ["berea", "ketton"])
def test_real_rock_gives_the_brute_force_values(name, real, right_answers):
    expected = right_answers[name]["crop 100:164 on every axis"]["percolating_cells"]
    crop = sweep.read_volume(real(f"{name}/{name}.zip"), pore=0, crop="100:164")
    found = sweep.local_porosity(crop, map(int, expected))
    assert found.percolating_cells.values.tolist() == list(expected.values())
    np.testing.assert_allclose(
        (found.local_porosity * found.local_percolation).sum("cell_porosity") * 0.01, found.percolating_cells
    )


@pytest.mark.parametrize("stride", [1, 3])
@pytest.mark.parametrize(("backing", "tile"), [("memory", None), ("zarr", 7), ("dask", 11)])
def test_the_result_is_identical_on_a_cluster_for_any_tile_and_chunking(backing, tile, stride, client, tmp_path):
    voxels = {
        "memory": ROCK,
        "zarr": zarr.create_array(tmp_path / "rock.zarr", data=ROCK, chunks=(8, 10, 9)),
        "dask": da.from_array(ROCK, chunks=(12, 5, 20)),
    }[backing]
    found = sweep.local_porosity(voxels, [4, 13], stride=stride, tile=tile, client=client)
    xr.testing.assert_identical(found, sweep.local_porosity(ROCK, [4, 13], stride=stride))


@pytest.mark.parametrize("pore", [False, True])
def test_a_volume_of_one_phase(pore):
    found = sweep.local_porosity(np.full((6, 7, 8), pore), [1, 3, 6])
    assert (found.percolating_cells == pore).all()
    assert (found.local_porosity_mean == pore).all()
    assert (found.local_porosity_variance == 0).all()
    assert found.local_porosity_skewness.isnull().all()
    assert (found.local_porosity.isel(cell_porosity=-pore) == 100).all()
    assert (found.local_percolation.count("cell_porosity") == 1).all()


def test_the_three_paths_need_not_meet():
    pores = np.zeros((5, 5, 5), bool)
    pores[:, 0, 0] = pores[2, :, 2] = pores[4, 4, :] = True
    assert all(percolation_of(pores))
    assert sweep.local_porosity(pores, 5).percolating_cells == 1


def test_sizes_come_out_sorted_and_once_each():
    for sizes in ([5, 3, 5], np.array([5.0, 3.0]), xr.DataArray([3, 5]), range(3, 6, 2)):
        assert sweep.local_porosity(ROCK, sizes).cell_size.values.tolist() == [3, 5]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sizes": [5, 20]}, "cell size 20 is larger than the volume.*23 x 19 x 26.*fits is 19"),
        ({"sizes": []}, "at least one"),
        *[({"sizes": [size]}, "cell size must be a whole number") for size in (0, -3, 2.5, np.nan, np.inf, "5", True)],
        ({"sizes": 5, "stride": 0}, "stride must be"),
        ({"sizes": 5, "tile": -1}, "tile's edge must be"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.local_porosity(ROCK, **arguments)


def test_a_stride_beyond_the_volume_leaves_the_first_cell():
    found = sweep.local_porosity(ROCK, 5, stride=10**30, tile=10**30)
    assert found.cell_count == 1
    assert found.local_porosity_mean == ROCK[:5, :5, :5].mean()


@given(st.tuples(*[st.integers(30, 300)] * 3), st.integers(1, 5), st.integers(16, 256), st.integers(1, 40))
def test_automatic_tiles_fit_their_edge_and_hold_every_position(shape, stride, edge, threads):
    grid = CellGrid.checked(shape, [5, 30], stride)
    tiles = grid.tiles(grid.share(edge, threads))
    assert max(np.subtract(tile.stop, tile.start).max() for tile in tiles) <= edge
    for size in grid.sizes:
        assert sum(np.prod(grid.positions(size, tile)) for tile in tiles) == np.prod(grid.positions(size))


def test_an_array_in_memory_needs_no_cluster():
    script = "import sys, numpy, sweep; sweep.local_porosity(numpy.ones((4, 4, 4), bool), 2); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "distributed" not in loaded
