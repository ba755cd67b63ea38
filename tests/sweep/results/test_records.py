import numpy as np
from hypothesis import given
from hypothesis.extra import numpy as arrays
from hypothesis.strategies import lists

from sweep.results.store.records import read_record, write_record

DTYPES = arrays.scalar_dtypes() | arrays.unicode_string_dtypes(min_len=1)


@given(lists(arrays.arrays(DTYPES, arrays.array_shapes(min_dims=0, min_side=0)), max_size=3))
def test_arrays_come_back_as_they_went_in(tmp_path, given):
    write_record(tmp_path / "r", {"text": "µ", "arrays": [array.T for array in given]})
    record = read_record(tmp_path / "r")
    assert record["text"] == "µ"
    for array, back in zip(given, record["arrays"], strict=True):
        assert (back.dtype, back.shape, back.tobytes()) == (array.dtype, array.T.shape, array.T.tobytes())
        assert back.flags.aligned and back.flags.writeable


def test_any_flipped_bit_cut_or_other_name_is_noticed(tmp_path):
    path = tmp_path / "r"
    write_record(path, {"steps": 3, "bits": np.arange(5)})
    whole = path.read_bytes()
    for place in range(len(whole)):
        for damaged in (whole[:place], whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]):
            path.write_bytes(damaged)
            assert read_record(path) is None
    (tmp_path / "other").write_bytes(whole)
    assert read_record(tmp_path / "other") is None
