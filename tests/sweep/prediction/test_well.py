"""A well's table comes back with its own columns, and as LAS."""

import datetime
import itertools
import re
from pathlib import Path

import lasio
import numpy as np
import openpyxl
import pandas as pd
import pytest

import sweep
from sweep.grains.spheres import synthetic_sandstone
from sweep.prediction.dataset import as_dataset, as_frame
from sweep.prediction.las import write_logs
from sweep.prediction.rows import Row
from sweep.prediction.table import read_table
from sweep.samples.keys.spec import make_spec
from sweep.study.document import document_of, tables_in
from sweep.study.file import study_of
from sweep.summaries.intervals.estimate import Estimate
from sweep.summaries.intervals.interval import Interval, Part
from sweep.volumes.units import MILLIDARCY_PER_UM2
from tests.studies import records


def rows_of(folder, text):
    (folder / "t.csv").write_text(text, encoding="utf-8")
    return read_table(folder / "t.csv")


@pytest.mark.parametrize(
    ("headings", "cells", "depth", "porosity"),
    [
        ("Depth (ft),Porosity (%)", "6904.5,21", "6904.5 ft", 0.21),
        ("MD,He porosity", "2104.5 m,0.21", "2104.5 m", 0.21),
        ("Core depth [mMD RKB],Core porosity", "2104.5,21", "2104.5 m", 0.21),
        ("depth_m,Porosity @ 800 psi (%)", "0,0.8", "0 m", 0.008),
        ("Depth,Porosity\n,,ft,v/v", "6904,0.21", "6904 ft", 0.21),
        ("Depth,Unit", '"6,904.5",feet', "6904.5 ft", None),
        ("Depth (driller),Visual porosity", "2104.5,12", "2104.5", None),
        ("TVD (m),Depth (m),Depth (ft)", "1900,2104-2105,6904", "2104.5 m", None),
        ("Bottom depth (m),Top depth (m),Porosity (point count)", "9,8,12", "8 m", None),
        ("Depth shift (m),He porosity,Core porosity", "2,20,21", None, None),
        ("Porosity (%),\n,,Visual,He porosity (%)", "12,21", None, 0.21),
        ("Kv,Kair\n,,MD,MD", "3,4", None, None),
        ("Depth (m),Porosity (%)", "top,broken", None, None),
    ],
)
def test_depths_and_porosities_under_a_core_analysts_headings(tmp_path, headings, cells, depth, porosity):
    (row,) = rows_of(tmp_path, f"name,path,{headings}\nA,a.png,{cells}")
    spec = make_spec(**row.keys)
    assert (row.error, spec.depth, spec.measured_porosity) == ("", depth, porosity)
    assert ("its depth is not used" in row.note) == cells.startswith("top")


def test_no_unit_is_guessed_from_the_neighbours(tmp_path):
    rows = rows_of(tmp_path, "name,path,Depth,Porosity\nA,a.png,5 m,21\nB,a.png,6,0.8\nC,a.png,7 ft,19\n,,8 m,20")
    assert [(row.keys["depth"], row.keys["measured_porosity"]) for row in rows] == [
        ("5 m", "21 %"),
        (None, None),
        ("7 ft", "19 %"),
    ]
    assert "has none" in rows[1].note and "give the column a unit" in rows[1].note
    assert as_dataset(rows, {}, None).depth.values == pytest.approx([5, np.nan, 2.1336], nan_ok=True)
    with pytest.raises(sweep.InputError, match=r"samples\.b\.depth"):
        study_of({"samples": {name: {"generator": "grains", "depth": own} for name, own in (("a", "5 m"), ("b", 6))}})


def test_cells_are_kept_as_the_sheet_shows_them(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "North"
    for sheet in (book.active, book.create_sheet("South")):
        sheet.append(["name", "path", "Box", "Cut", "Clay", "Density", "Seen", "Seen", "Price", None])
        sheet.append([None, None, None, None, None, "g/cc"])
        sheet.append([sheet.title, "a.png", 7, datetime.datetime(2020, 3, 1), 0.07, 2.65, True, "010", 99, "stray"])
        sheet["C3"].number_format, sheet["E3"].number_format, sheet.column_dimensions["I"].hidden = "000", "0%", True
    book.save(tmp_path / "t.xlsx")
    north, south = read_table(tmp_path / "t.xlsx")
    assert (north.well, south.well) == ("North", "South")
    assert north.cells == {"name": "North", "path": "a.png", "Box": "007", "Cut": "2020-03-01", "Clay": "7%"} | {
        "Density (g/cc)": "2.65",
        "Seen": "TRUE",
        "Seen (2)": "010",
        "column 10": "stray",
    }


def test_any_text_survives_in_a_study():
    texts = ["".join(each) for each in itertools.product("\"\\#\n\t\xa0\x7f'u", repeat=3)]
    tables = {"rows": {"a": {"cells": {text: text for text in texts}}}}
    assert tables_in(document_of(tables)[0]) == tables


def estimated(name, **facts):
    flow = Interval(2.0, {"method": Part(0.1)})
    intervals = {"porosity": Interval(0.25), "permeability": flow, "formation_factor": Interval(16.0)}
    return Estimate(name, name, intervals, "grains", True, 1.0, np.nan, vertical=1.0, horizontal=2.5, **facts)


def test_only_named_planes_and_scans_have_an_anisotropy():
    rows = [Row("image"), Row("planes", has_planes=True), Row("scan"), Row("failed", error="lost")]
    estimates = {name: estimated(name, is_from_scan=name == "scan") for name in ("image", "planes", "scan")}
    frame = as_frame(as_dataset(rows, estimates, None))
    wanted = [[2, 2], [1, 2.5], [1, 2.5], [np.nan] * 2]
    np.testing.assert_allclose(frame[["kv_md", "kh_md"]] / MILLIDARCY_PER_UM2, wanted)
    np.testing.assert_allclose(frame.cementation_exponent, [2, 2, 2, np.nan])
    assert frame.anisotropy_from.tolist() == ["isotropy assumed", "named planes", "scan", ""]


def conforming(path):
    """The log as lasio reads it, once its text has passed the rules of LAS 2.0."""
    text = path.read_bytes().decode("ascii")
    assert re.fullmatch(r"([ -~]+\r\n)+", text)
    sections = {part[0]: part.splitlines()[1:] for part in re.split(r"(?m)^~", text)[1:]}
    assert list(sections) == list("VWCPOA") and len(re.findall(r"(?m)^ *~", text)) == 6
    for line in itertools.chain(*(sections[letter] for letter in "VWCP")):
        assert re.fullmatch(r"[A-Z_]+ *\.[^ :]* [^:]*:[^:]+", line)
    log = lasio.read(str(path))
    assert [(item.mnemonic, item.value) for item in log.version] == [("VERS", 2), ("WRAP", "NO")]
    assert {"COMP", "WELL", "FLD", "LOC", "PROV", "SRVC", "DATE", "UWI"} <= set(log.well.keys())
    assert [log.well[name].value for name in ("STRT", "STOP", "STEP", "NULL")] == [*log.index[[0, -1]], 0, -999.25]
    index = log.curves[0]
    assert (index.mnemonic, index.unit) in {("DEPT", "M"), ("DEPT", "FT"), ("INDEX", "")}
    assert {log.well[name].unit for name in ("STRT", "STOP", "STEP")} == {index.unit} and (np.diff(log.index) > 0).all()
    assert all(re.fullmatch(rf"( +-?\d+(\.\d+)?){{{len(log.curves)}}}", line) for line in sections["A"])
    return log


def test_each_well_has_its_log_and_no_sample_is_lost_to_another_at_its_depth(tmp_path):
    wells = {"~A\nø:": "15/9: Ré", "#b": "15/9: Ré", "c": "15/9: Ré", "d": "15 9_RÉ", "e": "unlogged"}
    depths = ["9", "9", "8", "9", None]
    rows = [Row(name, {"depth": depth}, well=well) for (name, well), depth in zip(wells.items(), depths, strict=True)]
    (tmp_path / "run-store").mkdir()
    other, first = map(conforming, write_logs(as_dataset(rows, {"c": estimated("c")}, None), tmp_path))
    assert (first.well.WELL.value, len(other.index)) == ("15/9 Re", 1)
    assert first.index.tolist() == [8, 9, 9.0001] and first["CDEP"].tolist() == [8, 9, 9]
    assert first.other.splitlines() == ["Sample 3 is c", "Sample 1 is ~A o", "Sample 2 is #b"]
    assert first["SAMPLE"].tolist() == [3, 1, 2]
    assert write_logs(as_dataset(rows[3:], {}, None), tmp_path) == list(tmp_path.glob("*.las"))
    assert write_logs(as_dataset(rows[4:], {}, None), tmp_path) == list(tmp_path.glob("*.las")) == []


def test_a_table_comes_back_and_its_columns_cost_no_work(tmp_path, monkeypatch, own_client):
    def predict(*sample, **keys):
        found = sweep.predict(*sample, client=own_client, **keys)
        return found, pd.read_csv(out / "predictions.csv", dtype=str, keep_default_na=False, index_col="name")

    monkeypatch.chdir(tmp_path)
    np.save("rock.npy", synthetic_sandstone((28, 28, 28), 0.35, 10, 0))
    lines = ["name,path,Depth (ft),He porosity (%),Kair,note,Box,Dip", 'A,rock.npy,6910,21,5,"4"" #2, wet",007,-5']
    table, out = Path("well.csv"), Path("results/well")
    table.write_text("\n".join([*lines, "lost,none.npy,6904.5,18,7,gone,008,-", "B,rock.npy,,,<0.01,,009,"]))
    found, back = predict(table=table, voxel_size=2)
    given = pd.read_csv(table, dtype=str, keep_default_na=False, index_col="name")
    assert back.iloc[:, -7:].equals(given.rename(columns={"note": "note (table)"}))
    results = sweep.open_results(out)
    reference, log = results["reference"].to_dataset(), conforming(out / "predictions.las")
    assert reference.depth.units == "ft" and reference.depth[0] == 6910 and reference.measured_porosity[0] == 0.21
    flow = MILLIDARCY_PER_UM2 * reference.permeability.sel(sample="A")
    wanted = {"DEPT": [6904.5, 6910], "CPERM": [7, 5], "CPOR": [0.18, 0.21], "KIMG": [np.nan, flow.mean()]}
    wanted |= {"KV": [np.nan, flow.sel(axis="z")], "KH": [np.nan, flow.sel(axis=["x", "y"]).mean()]}
    for mnemonic, values in wanted.items():
        np.testing.assert_allclose(log[mnemonic], values)
    assert log.curves[0].unit == "FT" and "does not calibrate" in back.note["B"]

    again, from_study = predict(out / "study.toml")
    assert from_study.equals(back) and again.identical(found) and sweep.predict(results).identical(found)
    assert sweep.predict(results.sel(sample=["A"])).sample == "A"
    before = records(out)
    table.write_text(table.read_text().replace("6910", "6900").replace("007", "070"))
    assert (
        predict(table=table, voxel_size=2)[1].Box["A"] == "070" and conforming(out / "predictions.las").index[0] == 6900
    )
    assert records(out) == before and not (out / "earlier").exists()

    (study := out / "study.toml").write_text(study.read_text().replace("6900 ft", "6901 ft"))
    sweep.run(study, out, own_client)
    assert not (out / "predictions.las").exists()
    (out / "predictions.las").write_text("mine")
    with pytest.raises(sweep.InputError, match=r"predictions\.las is not as"):
        predict(study)
    assert (out / "predictions.las").read_text() == "mine" and not (out / "predictions.csv").exists()
