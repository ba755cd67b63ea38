import logging

import openpyxl
import pytest

import sweep
from sweep.prediction.table import read_table
from sweep.samples.keys.spec import make_spec
from sweep.volumes.units import MILLIDARCY_PER_UM2, parse_permeability

PLAIN = (
    "name,path,pore,voxel_size,match_porosity,measured_permeability\nA 1,a.png,0,2.25,0.24,1275.5\nBö,b.png,0,2.25,,\n"
)


def specs(path):
    rows = read_table(path)
    assert not any(row.error or row.note for row in rows)
    return {row.name: make_spec(**row.keys) for row in rows}


def written(folder, text, encoding="utf-8"):
    (folder / "t.csv").write_bytes(text.encode(encoding))
    return folder / "t.csv"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (
            "sep=;\r\nWell 7;;;\r\n;;;\r\nName;Path;Pore;Voxel size;match_porosity;measured_permeability;Depth\r\n"
            "A 1;a.png;0;2,25;24 %;1.275,5;1800,5\r\nBö;b.png;0;2,25 µm;;n/a;\r\n;;;\r\n",
            "cp1252",
        ),
        (
            "\tname\tpath\tpore\tvoxel_size [nm]\tmatch_porosity (%)\tmeasured_permeability (D)\n"
            "\tA 1\ta.png\t0\t2250\t24\t1,2755\n\tBö\tb.png\t0\t2250\n",
            "utf-16",
        ),
        (
            '"Sections, by name"\nsample,image,pore,voxel_size,match_porosity,measured_permeability\n,,,um,,mD\n'
            '# cored\nA 1, a.png, 0,"2,25",0.24,"1 275,5"\nBö,b.png,0,2.25,-,#N/A\n',
            "utf-8-sig",
        ),
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, text, encoding):
    wanted = specs(written(tmp_path, PLAIN))
    assert wanted["A 1"].measured_permeability * MILLIDARCY_PER_UM2 == pytest.approx(1275.5)
    for name, spec in specs(written(tmp_path, text, encoding)).items():
        assert spec == wanted.pop(name).model_copy(
            update={"depth": "1800.5"} if "1800" in text and name == "A 1" else {}
        )
    assert not wanted


def test_a_workbook_whose_table_is_on_its_second_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = "Notes"
    sheet = book.create_sheet()
    headings = PLAIN.split("\n")[0].replace("match_porosity", "match_porosity (%)").split(",")
    for row in (["Well 7"], [], headings, ["A 1", "a.png", 0.0, 2.25, 0.24, 1275.5], ["Bö", "b.png", 0, "2,25"]):
        sheet.append(row)
    sheet["E4"].number_format = "0%"
    book.save(tmp_path / "t.xlsx")
    assert specs(tmp_path / "t.xlsx") == specs(written(tmp_path, PLAIN))
    (tmp_path / "cut.xlsx").write_bytes((tmp_path / "t.xlsx").read_bytes()[:900])
    with pytest.raises(sweep.InputError, match="damaged"):
        read_table(tmp_path / "cut.xlsx")


def test_a_bad_row_keeps_its_fault_to_itself(tmp_path, caplog):
    caplog.set_level(logging.WARNING)
    text = """name,path,threshold,measured_permeability,porosity,voxel_sise
good,a.png;b.png,"90,5",3
good,a.png,90,3
split,a.png,90,3,5,0.2,7
two,a.png,"60,100",
below,a.png,90,<0.01
thousands,a.png,90,"1,275"
,sections\\c.png,auto,0
"""
    rows = {row.name: row for row in read_table(written(tmp_path, text))}
    assert rows["good"].keys == {"path": ["a.png", "b.png"], "threshold": "90.5", "measured_permeability": "3"}
    assert [name for name, row in rows.items() if row.error] == ["good (line 3)", "split", "two"]
    assert rows["thousands"].keys["measured_permeability"] == "1275"
    assert [name for name, row in rows.items() if row.note] == ["below", "c"]
    assert "call it 'match_porosity'" in caplog.text and "Did you mean 'voxel_size'" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [("", "no row of headings"), ("name,path\n", "no samples"), ("path,file\na,b", "two columns for 'path'")],
)
def test_faults_of_the_whole_table(tmp_path, text, words):
    with pytest.raises(sweep.InputError, match=words):
        read_table(written(tmp_path, text))


@pytest.mark.parametrize(
    "text",
    ["1013.25", "1013,25 mD", "1.01325 darcys", "1 µm²", "1e-12 m^2", "1e-8cm2", "1000 10-3 um2", "1000×10⁻³ µm²"],
)
def test_permeabilities_in_any_unit(text):
    assert parse_permeability(text) == pytest.approx(1)


@pytest.mark.parametrize("text", ["-3 mD", "3 mm", "6e-14", "1,275 mD", "10-15 mD", "3 mD.ft", True])
def test_what_is_no_permeability(text):
    with pytest.raises(sweep.InputError):
        parse_permeability(text)
