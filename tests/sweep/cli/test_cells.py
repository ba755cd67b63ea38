import json

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.cli.main import main
from tests.cell_oracle import blobs, label_every_cell

ROCK = blobs((14, 17, 15), 0.4, 0.6, seed=5)


@pytest.fixture(autouse=True)
def rock_in_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("rock.npy", np.uint8(255) * ~ROCK)


def cells(*options):
    return main(["cells", "rock.npy", "--pore", "0", *options])


def test_the_table_has_a_line_for_each_size(capsys):
    assert cells("--sizes", "8,4") == 0
    counts, along = label_every_cell(ROCK, (8, 8, 8))
    shares = [along.all(axis=-1).mean(), *along.mean(axis=(0, 1, 2)), counts.mean() / 8**3]
    last_line = capsys.readouterr().out.splitlines()[-1]
    assert last_line.split()[:7] == ["8", str(counts.size), *(f"{share:.4f}" for share in shares)]


def test_json_and_netcdf_hold_what_the_function_gives(capsys):
    assert cells("--sizes", "4,8", "--stride", "2", "--json", "--out", "cells.nc") == 0
    expected = sweep.local_porosity(ROCK, [4, 8], stride=2)
    printed = json.loads(capsys.readouterr().out)
    for name in expected.data_vars:
        np.testing.assert_array_equal(np.array(printed[name], float), expected[name])
    xr.testing.assert_equal(xr.load_dataset("cells.nc"), expected)


@pytest.mark.extended
def test_workers_read_a_converted_store_and_write_maps_by_relative_paths(capsys):
    assert main(["convert", "rock.npy", "rock.zarr", "--pore", "0"]) == 0
    assert main(["cells", "rock.zarr", "--sizes", "5", "--workers", "2", "--tile", "6", "--maps", "maps.zarr"]) == 0
    maps = xr.open_zarr("maps.zarr", group="size_5", consolidated=False)
    np.testing.assert_array_equal(maps.percolates, label_every_cell(ROCK, (5, 5, 5))[1].all(axis=-1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--sizes", "15", "--workers", "2"], "the largest cell that fits is 14"),
        (["--sizes", "0"], "a cell size must be"),
        (["--sizes", "4", "--stride", "0"], "the stride must be"),
        (["--sizes", "4", "--maps", "rock.npy"], "exists already"),
        (["--sizes", "4", "--maps", "absent/maps.zarr"], "there is no folder absent"),
    ],
)
def test_bad_input_gives_status_2_and_its_cause(options, message, capsys):
    assert cells(*options) == 2
    output = capsys.readouterr()
    assert message in output.err.splitlines()[-1]
    assert not output.out
