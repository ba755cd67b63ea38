"""Tables as a core analyst keeps them. Each is read as it is meant, or refused."""

import zipfile

import openpyxl
import pytest

from sweep import InputError
from sweep.prediction.table import read_table
from sweep.samples.keys.spec import make_spec
from sweep.volumes.units import MILLIDARCY_PER_UM2

HEADINGS = ["name", "path", "voxel_size", "measured_permeability"]


def understood(path, key):
    """Each sample's value of `key`, a plug's in millidarcy; or why it is left out."""

    def value(row):
        try:
            found = row.error or getattr(make_spec(**row.keys), key)
        except InputError as error:
            return str(error)
        if not isinstance(found, float):
            return found
        return round(found * (MILLIDARCY_PER_UM2 if key == "measured_permeability" else 1), 9)

    return {row.name: value(row) for row in read_table(path)}


def csv(folder, text):
    (folder / "t.csv").write_text(text, encoding="utf-8")
    return folder / "t.csv"


def workbook(*rows, headings=HEADINGS):
    book = openpyxl.Workbook()
    for row in (headings, *rows):
        book.active.append(row)
    return book


def saved(folder, book, *replacements):
    book.save(folder / "plain.xlsx")
    with zipfile.ZipFile(folder / "plain.xlsx") as plain, zipfile.ZipFile(folder / "t.xlsx", "w") as changed:
        for name in plain.namelist():
            content = plain.read(name)
            for old, new in replacements:
                content = content.replace(old, new)
            changed.writestr(name, content)
    return folder / "t.xlsx"


@pytest.mark.parametrize(
    ("text", "millidarcy"),
    [
        ("name;path;Depth;Kair\nA;a.png;3840,1;1.130", 1130),
        ("name;path;Depth;Kair\nA;a.png;3840.1;1.130", 1.13),
        ("name;path;Top depth;Kair\nA;a.png;3.840,1 m;1,130", 1.13),
        ("name\tpath\tGrain density\tKair\nA\ta.png\t2,65\t1.130 mD", 1130),
        ("name;path;Depth;Kair\nA;a.png;3840,1;1.130\nB;b.png;3841,1;0.5", 1.13),
        ("name,path,Kair\nA,a.png,1.130", 1.13),
        ('name,path,Depth,Kair\nA,a.png,3840.1,"1,130"', 1130),
        ("name;path;Kair\nA;a.png;1’130.5", 1130.5),
        ("name,path,Depth,Density,Kair\n,,ft,g/cc,darcy\nA,a.png,9,2.6,1.2", 1200),
        ("name,path,Kair\nUnits,file,[D]\nA,a.png,1.2", 1200),
        ("name,path,Kair\n,,nD\nA,a.png,5e6", 5),
        ("name,path,Kair\nB,,nd\nA,a.png,5", 5),
        ("name,path,K\n,,10-3 um2\nA,a.png,100", 101.325),
        ("Sample No.,File name,K (×10⁻³ μm²)\nA,a.png,100", 101.325),
        ("name,path,Kair (800 psi) [D]\nA,a.png,1.2", 1200),
        ('name,path,"Air permeability, darcies"\nA,a.png,1.2', 1200),
        ("name,path,measured_permeability_d\nA,a.png,1.2", 1200),
        (",Permeability (D),\npath,Kv,Kair\nA.png,1,1.2", 1200),
        ("name,path,Permeability (D),\n,,Kair,Kv\nA,a.png,1.2,1", 1200),
        ("name,path,Core,\n,,Porosity,Kair\n,,%,D\nA,a.png,20,1.2", 1200),
        ("name,path,Stress,Kair @ NCS\n,*.png,800,D\nA,a.png,1,1.2", 1200),
        ("name,path,Kair,Unit\nB,b.png,3,mD\nA,a.png,1.2,D", 1200),
        ("name,path,Kair,Unit\nA,a.png,1.2,Brent", 1.2),
        ("name,path,Well,Brine,Kair\nA,a.png,KL,35000,12", 12),
        ("name,path,Kair (mD),Klinkenberg (mD),Kv (mD),K (%)\nA,a.png,12,10,3,2", 10),
        ("name,path,Kair,measured_permeability\nA,a.png,12,7", 7),
        ("name,path,Kair (mD)\nB,b.png,3\nname,path,Kair (D)\nA,a.png,1.2", 1200),
        ("name,path,Kair\n,,D\nB,b.png,3\nname,path,Kair\nA,a.png,1.2", 1200),
        *[(f"name,path,Kair\nA,a.png,{cell}", None) for cell in ("<0.01", "≤ 0.1 mD", ">10000", "fractured", -999.25)],
    ],
)
def test_a_plug(tmp_path, text, millidarcy):
    assert understood(csv(tmp_path, text), "measured_permeability")["A"] == millidarcy


@pytest.mark.parametrize(
    ("text", "key", "value"),
    [
        ("name,path,voxel_size,phi\n,,mm,(fraction)\nA,a.png,0.005,0.2", "voxel_size", 5),
        ("name,path,Resolution (um/px)\nA,a.png,2.5", "voxel_size", 2.5),
        ("name,path,Pixel size in nm\nA,a.png,250", "voxel_size", 0.25),
        ("name,path,voxel_size (nm),resample\nA,a.png,20x5x5,1", "voxel_size", (0.02, 0.005, 0.005)),
        ("name;path;voxel_size\nA;a.png;5.345 um/pixel", "voxel_size", 5.345),
        ('name,path,voxel_size\nB,b.png,3\nA,a.png,"', "voxel_size", 3),
        ("name,path,match_porosity (%)\nA,a.png,0.8", "match_porosity", 0.008),
        ("name,path,match_porosity\n,,V/V\nA,a.png,0.2", "match_porosity", 0.2),
        ("name,path,match_porosity (p.u.)\nA,a.png,21", "match_porosity", 0.21),
        ("name,path,voxel_size_unit,voxel_size\nA,a.png,nm,250", "voxel_size", 0.25),
        ("name,path,Scale (um),Calibration [nm/pixel]\nA,a.png,500,250", "voxel_size", 0.25),
        ("name,path,Scale (um)\nA,a.png,500", "voxel_size", None),
        ("name,path,crop\nA,a.png,none", "crop", "none"),
    ],
)
def test_another_key(tmp_path, text, key, value):
    assert understood(csv(tmp_path, text), key)["A"] == value


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name;path;Kair\nA;a.png;1.130", "ambiguous"),
        ("name\tpath\tCore no\tKair\nA\ta.png\t1.2\t1.130", "ambiguous"),
        ("name;path;voxel_size;Depth;Kair\nA;a.png;2.5;3840,1;1.130", "ambiguous"),
        ('name,path,voxel_size,Depth\nA,a.png,"1,000 um",3840.1', "ambiguous"),
        ("name;path;voxel_size;Depth\nA;a.png;5.345;3840,1", "ambiguous"),
        ("name,path,voxel_size,Kair\nA,a.png,2,25,\nB,b.png,2,", "more cells"),
        ("name,path,voxel_size\n,,px/um\nA,a.png,2", "not one number and a unit"),
        ("name,path,voxel_size\nEinheit,Datei,Zoll\nA,a.png,2", "not one number and a unit"),
        ("name,path,voxel_size_thou\nA,a.png,2", "not one number and a unit"),
        ("name,path,kh (mD.ft)\nA,a.png,2", "not one number and a unit"),
        ("name,path,match_porosity (g/cc)\nA,a.png,0.2", "expected a porosity"),
        ("name,path,voxel_size\nA,a.png,#REF!", "#REF!"),
        ("name,path,voxel_size\nA,a.png,inf", "not a length"),
        ("name,path,Kair\nA,a.png,inf", "not a permeability"),
        ("name,path,Kair\nA,a.png,#DIV/0!", "#DIV/0!"),
    ],
)
def test_a_row_in_doubt_is_refused(tmp_path, text, words):
    assert words in understood(csv(tmp_path, text), "voxel_size")["A"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,path,voxel_size (um)\n,,mm\nA,a.png,2", "by the row of units"),
        ("name,path,Kair (400 psi),Kair (800 psi)\nA,a.png,2,1", "two columns"),
        ('name,path,remark\nA,a.png,"cracked\nB,b.png,\nC,c.png,core of 4"', "quotation mark"),
    ],
)
def test_a_table_in_doubt_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read_table(csv(tmp_path, text))


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    "remarks",
    [
        ("clean", '"', "x"),
        ("clean", '"', '"'),
        ('"', "x", '"a, b"'),
        ('"open', "x", "y"),
        ('"two\nlines"', '"\nlate"', '""""'),
    ],
)
def test_no_row_vanishes_in_a_quote(tmp_path, remarks, delimiter):
    lines = [f"{name},a.png,{remark},{size}" for size, (name, remark) in enumerate(zip("ABC", remarks, strict=True), 1)]
    text = "\n".join(["name,path,remark,voxel_size", *lines]).replace(",", delimiter)
    assert understood(csv(tmp_path, text), "voxel_size") == {"A": 1, "B": 2, "C": 3}


def test_totals_and_footnotes_are_no_samples(tmp_path):
    text = "name,path,Kair\nMax,a.png,3\n#2,b.png,4\nTotal,,7\n,Geometric mean,3.5\n* cracked\n"
    rows = read_table(csv(tmp_path, text))
    assert [row.is_sample for row in rows] == [True, True, False, False] and not rows[2].keys


@pytest.mark.parametrize(
    ("column", "stored", "number_format", "value"),
    [
        ("voxel_size", 250, '0" nm"', 0.25),
        ("voxel_size (um)", 0.005, r"0.000\ \m\m", 5),
        ("voxel_size", 1.125, 'General" µm"', 1.125),
        ("voxel_size (nm)", 1250.4, "_-* #,##0_-;[Red]-#,##0", 1.2504),
        ("match_porosity (%)", 0.008, "0.0%", 0.008),
        ("match_porosity (%)", 0.8, "General", 0.008),
        ("match_porosity", 21, '0" %"', 0.21),
        ("measured_permeability", 1200, '0.0," D"', 1200),
        ("measured_permeability", 0.01, '"<"0.00', None),
        ("measured_permeability", 0.005, '[<0.01]"<0.01";0.00', None),
        ("measured_permeability", 5, '[<0.01]"<0.01";0.00', 5),
    ],
)
def test_a_number_is_what_its_format_shows(tmp_path, column, stored, number_format, value):
    book = workbook(["A", "a.png", stored], headings=["name", "path", column])
    book.active["C2"].number_format = number_format
    assert understood(saved(tmp_path, book), column.split()[0]) == {"A": value}


def test_merged_cells_hold_for_each_row(tmp_path):
    book = workbook([None, None, "nm"], ["A", "a.png", 250], ["B", "b.png"], ["C", "c.png"], ["D", "d.png"])
    for cells in ("A1:A2", "B1:B2", "C3:C5"):
        book.active.merge_cells(cells)
    assert understood(saved(tmp_path, book), "voxel_size") == {"A": 0.25, "B": 0.25, "C": 0.25, "D": None}


def test_a_formula_counts_only_once_it_is_computed(tmp_path):
    book = workbook(*([name, "a.png", f"={number}"] for number, name in enumerate("ABCD", 1)))
    changes = [
        (b"<f>%d</f><v%s" % (number, empty), new)
        for empty in (b" />", b"/>", b"></v>")
        for number, new in ((2, b"<f>2</f><v>2</v>"), (3, b"<f>3</f><v>0</v>"))
    ]
    found = understood(saved(tmp_path, book, *changes, (b'r="C5"', b'r="C5" t="str"')), "voxel_size")
    assert "open and save it" in found["A"] and "open and save it" in found["C"]
    assert (found["B"], found["D"]) == (2, None)


def test_a_plug_that_is_struck_out_does_not_calibrate(tmp_path):
    book = workbook(["A", "a.png", 2, 80])
    book.active["D2"].font = openpyxl.styles.Font(strike=True)
    assert "D2 is struck out" in understood(saved(tmp_path, book), "measured_permeability")["A"]


def test_every_visible_sheet_and_row_is_read(tmp_path):
    book = workbook(["old", "o.png", 9])
    book.active.sheet_state = "hidden"
    for title, unit, rows in [
        ("North", "um", [["1", "n.png", 7], ["1", "n.png", 2]]),
        ("South", "nm", [["1", "s.png", 250]]),
        ("Copy", "um", [["1", "n.png", 2]]),
    ]:
        sheet = book.create_sheet(title)
        for row in (["name", "path", f"voxel_size ({unit})"], *rows):
            sheet.append(row)
    book["North"].row_dimensions[2].hidden, book.active = True, 1
    assert understood(saved(tmp_path, book), "voxel_size") == {
        "1 (North, row 2)": "it is hidden",
        "1": 2,
        "1 (South)": 0.25,
        "1 (Copy, row 2)": "an earlier row has this name",
    }


def test_a_workbook_that_is_refused_is_told_why(tmp_path):
    book = workbook(["A", "a.png", 2])
    strict = b"schemas.openxmlformats.org/spreadsheetml/2006/main", b"purl.oclc.org/ooxml/spreadsheetml/main"
    with pytest.raises(InputError, match="Strict Open XML"):
        read_table(saved(tmp_path, book, strict))
    book.active.column_dimensions["C"].hidden = True
    with pytest.raises(InputError, match="'voxel_size' is hidden"):
        read_table(saved(tmp_path, book))
    book.active.sheet_state, book.active = "hidden", book.create_sheet()
    with pytest.raises(InputError, match="hidden sheet"):
        read_table(saved(tmp_path, book))
