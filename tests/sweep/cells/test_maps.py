import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr

import sweep
from sweep.cells.grid import CellGrid
from sweep.cells.maps import writing_maps
from tests.cell_oracle import blobs, label_every_cell

ROCK = blobs((14, 17, 15), 0.4, 0.6, seed=4)


def open_maps(path):
    return xr.open_datatree(path, engine="zarr", consolidated=False)


@pytest.mark.parametrize(("stride", "tile"), [(1, None), (2, 7)])
def test_two_workers_write_every_cell(stride, tile, client, tmp_path):
    target = tmp_path / "maps.zarr"
    sweep.local_porosity(ROCK, [4, 9], stride=stride, tile=tile, client=client, maps=target, voxel_size="2 um")
    maps = open_maps(target)
    assert maps.attrs.items() >= {"complete": True, "format_version": 1, "stride": stride, "voxel_size": 2}.items()
    for size in (4, 9):
        counts, along = label_every_cell(ROCK, (size,) * 3, stride)
        found = maps[f"size_{size}"]
        np.testing.assert_array_equal(found.porosity, np.float32(counts / size**3), strict=True)
        np.testing.assert_array_equal(found.percolates, along.all(axis=-1), strict=True)
        np.testing.assert_array_equal(np.stack([found[f"percolates_{axis}"] for axis in "zyx"], axis=-1), along)
        assert found.y.values.tolist() == list(range(0, 18 - size, stride))
    assert list(tmp_path.iterdir()) == [target]


def test_an_image_of_solid_has_all_its_chunks(tmp_path):
    sweep.local_porosity(np.zeros((9, 9), bool), 3, tile=4, maps=tmp_path / "maps.zarr")
    arrays = dict(zarr.open_group(tmp_path / "maps.zarr/size_3").arrays())
    assert "percolates_z" not in arrays
    assert all(array.nchunks_initialized == array.nchunks for array in arrays.values())


@pytest.mark.parametrize("share", [(1, 7, 128), (131, 200, 256), (249, 262, 1000)])
def test_no_chunk_spans_two_tiles_and_an_unfinished_store_says_so(share, tmp_path):
    with writing_maps(tmp_path / "maps.zarr", CellGrid.checked((2000,) * 3, 30, 1), share, None) as maps:
        root = zarr.open_group(maps.folder)
        assert not np.mod(share, root["size_30/porosity"].chunks).any()
        assert root.attrs["complete"] is False
        assert maps.folder.suffix == ".partial"
        assert not (tmp_path / "maps.zarr").exists()


def test_a_failure_leaves_no_store(tmp_path):
    def unreadable_at_the_end(block, block_id):
        if block_id[0] == 1:
            raise OSError("bad sector")
        return block

    voxels = da.from_array(ROCK, chunks=(10, -1, -1)).map_blocks(unreadable_at_the_end, meta=ROCK[:0, :0, :0])
    with pytest.raises(OSError, match="bad sector"):
        sweep.local_porosity(voxels, 3, tile=7, maps=tmp_path / "maps.zarr")
    assert not list(tmp_path.iterdir())


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(sweep.InputError, match="exists already"):
        sweep.local_porosity(ROCK, 3, maps=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
