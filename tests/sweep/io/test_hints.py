"""A hint is given only where following it gives the right answer."""

import json
import re

import numpy as np
import pytest

from sweep import read_volume
from tests.sweep.io.refusals import hints, refusal
from tests.sweep.samples.rocks import PORES, STORED, cylinder, greys, rock, warnings_in


def test_the_threshold_that_is_offered(tmp_path):
    values = greys(PORES)
    values.ravel()[np.flatnonzero(~PORES)[:5]] = 60000
    np.save(path := tmp_path / "v.npy", values)
    offers = re.findall(r"`threshold = ([^`]+)`", refusal(path))
    assert len(offers) == 2
    for offer in offers:
        np.testing.assert_array_equal(read_volume(path, threshold=json.loads(offer)), PORES)
    np.save(path, greys(PORES, grain=8000))
    assert not hints(refusal(path))


def test_a_threshold_is_not_offered_alone_for_a_grey_plug(tmp_path, caplog):
    pores = rock((48,) * 3, 1.5)
    np.save(path := tmp_path / "v.npy", greys(pores) * cylinder(48, 24))
    np.testing.assert_array_equal(read_volume(path, **hints(refusal(path))), pores[:, 7:41, 7:41])
    assert not warnings_in(caplog)


def test_the_shape_and_size_in_a_name(tmp_path, caplog):
    STORED.tofile(path := tmp_path / "rock_2d25um_40x32x24.raw")
    assert hints(refusal(path, pore=0)) == {"shape": [24, 32, 40], "voxel_size": "2.25um"}
    read_volume(path, pore=0, shape=(24, 32, 40), voxel_size=2.25)
    assert not warnings_in(caplog)
    read_volume(path, pore=0, shape=(24, 32, 40))
    assert "2.25um" in warnings_in(caplog)


@pytest.mark.parametrize("shape", [(24, 32, 40), (50, 20, 20), (1, 60, 90), (16, 48, 30)])
@pytest.mark.parametrize("dtype", ["u1", "<u2", ">u2", "<f4"])
def test_the_shape_and_type_that_the_values_show(tmp_path, shape, dtype):
    pores = rock(shape)
    values = ~pores if dtype == "u1" else greys(pores)
    values.astype(dtype).tofile(path := tmp_path / "v.raw")
    threshold = 1 if dtype == "u1" else 10000
    for keys in ({}, {"shape": shape}) if dtype != "u1" else ({},):
        np.testing.assert_array_equal(
            read_volume(path, threshold=threshold, **keys | hints(refusal(path, **keys))), pores
        )
    wrong = (shape[1], shape[0], shape[2]) if shape[0] > 1 else (1, shape[2], shape[1])
    assert hints(refusal(path, threshold=threshold, shape=wrong, dtype=dtype))["shape"] == list(shape)


@pytest.mark.parametrize(
    ("before", "after", "offset"),
    [
        (b"size 40 32 24\n", b"", 14),
        (bytes(512), b"", 512),
        (b"size 40 32 24\n", b"\n", None),
        (b"", b"the end\n", None),
    ],
)
def test_an_offset_is_offered_only_for_a_header(tmp_path, before, after, offset):
    (path := tmp_path / "v.raw").write_bytes(before + STORED.tobytes() + after)
    assert hints(refusal(path, pore=0, shape=STORED.shape)).get("offset") == offset


def test_a_table_is_never_read_as_a_run_of_values(tmp_path):
    table = np.column_stack([*np.indices(STORED.shape).reshape(3, -1)[::-1], STORED.ravel()])
    np.savetxt(path := tmp_path / "v.txt", table, "%d")
    np.testing.assert_array_equal(read_volume(path, pore=0), PORES)
    assert "its shape is 24 x 32 x 40" in refusal(path, pore=0, shape=(48, 64, 40))
    for spoilt in (table[:-7], np.vstack([table, table[:8]])):
        np.savetxt(path, spoilt, "%d")
        assert "shape" not in hints(refusal(path, pore=0))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("".join(f"{x},{y},{z},\n" for x, y, z in np.ndindex(2, 2, 2)), "no column of values"),
        ("0,0,0,1\n1,0,0,\n0,1,0,0\n1,1,0,1", "row '1 0 0'"),
    ],
)
def test_a_table_with_empty_cells(tmp_path, rows, message):
    (tmp_path / "v.csv").write_text("x,y,z,phase\n" + rows)
    assert message in refusal(tmp_path / "v.csv", pore=1)
