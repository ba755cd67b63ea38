import codecs
import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sweep.measures.export import long_frame, write_csv
from sweep.volumes.units import MILLIDARCY_PER_UM2, parse_permeability

TEXTS = ["x;=1+1;", "Süd", 'a;"=2', "b\t@c", "two\n+lines", "-3", "a, b", "plain; words"]


def cells(path, delimiter=","):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, delimiter=delimiter))


@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_cell_is_a_formula_wherever_excel_splits(tmp_path, delimiter):
    write_csv(pd.DataFrame({"name": TEXTS, "value": 1.5, "note": TEXTS}), target := tmp_path / "t.csv")
    assert not [cell for row in cells(target, delimiter) for cell in row if cell.lstrip().startswith(tuple("=+-@"))]
    assert target.read_bytes().startswith(codecs.BOM_UTF8)
    assert pd.read_csv(target).name.tolist() == [text.replace("-3", "'-3") for text in TEXTS]


def test_numbers_keep_their_digits_and_gain_none(tmp_path):
    typed = ["275.0", "0.85", "1130.0", "0.007", "12345.678"]
    values = [parse_permeability(text) * MILLIDARCY_PER_UM2 for text in typed] + [5.345 * 3, 1 / 3, np.inf, np.nan]
    frame = pd.DataFrame({"k": values, "single": np.float32(0.1), "seed": pd.array([1] * 8 + [None], "Int64")})
    write_csv(frame, tmp_path / "t.csv")
    k, single, seed = zip(*cells(tmp_path / "t.csv")[1:], strict=True)
    assert k == (*typed, "16.035", repr(1 / 3), "inf", "") and set(single) == {"0.1"} and set(seed) == {"1", ""}


def test_a_coordinate_has_its_unit_in_a_heading():
    curve = xr.DataArray([0.2, 0.1], {"radius": ("radius", [0, 2.5], {"units": "um"})}, attrs={"units": "1"})
    frame = long_frame(curve.to_dataset(name="share"))
    assert frame["radius [um]"].tolist() == frame["radius"].tolist() == [0, 2.5]
