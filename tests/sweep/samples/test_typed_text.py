import numpy as np
import pytest

from sweep import InputError, read_volume
from sweep.io.text import decode_typed_text, read_typed_text
from sweep.samples.keys.spec import SampleSpec, make_spec
from sweep.samples.sample import open_sample
from sweep.volumes.units import parse_length

S2 = [0.2, 0.15, 0.125, 0.1]
CLEAN = "lag,two_point\n0,0.2\n1,0.15\n2,0.125\n3,0.1\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(tmp_path, encoding, newline):
    text = '# Grès\nvoxel_size = "5 µm"\n'
    (tmp_path / "study.toml").write_bytes(text.replace("\n", newline).encode(encoding))
    assert read_typed_text(tmp_path / "study.toml") == text


@pytest.mark.parametrize(
    "text", ["name\tpath\nЛоге\ta.png\t187\n", "name;µm\n砂岩;5\n", "# coding: latin-1\nSüd", "°C", ""]
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_unicode_is_never_taken_for_a_code_page(text, encoding):
    assert decode_typed_text(f"\ufeff{text}".encode(encoding)) == decode_typed_text(text.encode()) == text


def test_another_code_page_spoils_no_number_and_unmarked_utf_16_is_refused():
    assert decode_typed_text("Name=試料、砂岩\nPixelSize=12.5".encode("shift_jis")).endswith("\nPixelSize=12.5")
    with pytest.raises(InputError, match="in UTF-8"):
        decode_typed_text("0,1".encode("utf-16-le"))


@pytest.mark.parametrize(
    "text",
    [
        5.345,
        "5.345",
        "5.345um",
        "5,3450 µm",
        "5.345\xa0μm",
        "5.345 Microns",
        "5345 nm",
        "0.005345 mm",
        "5.345e-6 m",
        "5.345 um/px",
    ],
)
def test_spellings_of_a_length(text):
    assert parse_length(text) == 5.345


@pytest.mark.parametrize(
    "text", ["5 kg", "5 ms", "um", "-5 um", 0, "1e999 um", float("nan"), True, "5,345 nm", 5e-6, "5 5 5"]
)
def test_what_is_no_clear_length(text):
    with pytest.raises(InputError):
        parse_length(text)


@pytest.mark.parametrize("key", ["voxel_size", "resample"])
@pytest.mark.parametrize("text", ["1,000 um", "1,000", "2,500µm/px", "1,250 mm", "5,345 nm"])
def test_a_comma_before_three_digits_is_ambiguous(key, text):
    with pytest.raises(InputError, match="ambiguous"):
        make_spec(path="a.png", **{key: text})


def _open(folder, text, **keys):
    (folder / "table.csv").write_text(text, encoding="utf-8")
    return open_sample(SampleSpec(**{"two_point": "table.csv", **keys}), folder)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n") + ",,,\n\n",
        "Berea, scanned 2020\n\n" + CLEAN + "# the end\n",
        "2020 scan of Berea,\n" + CLEAN,
        CLEAN.partition("\n")[2],
        '"r","S₂(r)"\n"0","0,2"\n"1","0,15"\n"2","0,125"\n"3","0,1"',
        "0.2\n0.15\n0.125\n1e-1",
        "S2\n0,2\n0,15\n0,125\n0,1",
        "# r S2\n0 20%\n1 15%\n2 12.5%\n3 10%",
        "S2,lag,note\n0.1,3,far\n0.125,2,\n0.15,1,\n0.2,0,porosity",
        "x,y,z\n0.2,0.2,0.2\n0.14,0.15,0.16\n0.125,0.125,0.125\n0.1,0.1,0.1",
        ",lag,S2,L\n0,0,0.2,0.2\n1,1,0.15,0.15\n2,2,0.125,0.1\n3,3,0.1,",
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    sample = _open(tmp_path, text)
    np.testing.assert_allclose(sample.tables["two_point"], S2, rtol=1e-12)
    assert (sample.images, sample.voxel_size) == ((), None)
    assert sample.porosity == pytest.approx(0.2)
    assert sample.checksum == _open(tmp_path, CLEAN).checksum


@pytest.mark.parametrize("heading", ["r (µm);S2", "distance_um;S2", "r [micron];S2", "r / um;S2", "r;S2\nµm;-"])
def test_distances_give_the_voxel_size_or_follow_it(tmp_path, heading):
    text = heading + "\n0;0,2\n2,5;0,15\n5;0,125\n7,5;0,1"
    sample = _open(tmp_path, text)
    assert (sample.tables["two_point"].tolist(), sample.voxel_size) == (S2, 2.5)
    np.testing.assert_allclose(_open(tmp_path, text, voxel_size=3.75).tables["two_point"], [0.2, 0.1375, 0.1])


def test_both_functions_from_one_table(tmp_path):
    sample = _open(tmp_path, "lag,Lineal path,S2\n0,0.2,0.2\n1,0.14,0.15\n2,,0.12", lineal_path="table.csv")
    assert {name: table.tolist() for name, table in sample.tables.items()} == {
        "two_point": [0.2, 0.15, 0.12],
        "lineal_path": [0.2, 0.14],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        (CLEAN.replace("0.15", "O.15"), "line 3: expected a number under 'two_point'"),
        (CLEAN.replace("0.15", ""), "line 3: expected a number"),
        ("S2\n#DIV/0!\n0.15\n0.1", "line 2: expected a number"),
        ("S2\n0.2\n#N/A\n0.1", "line 3: expected a number"),
        ('r (nm),S2\n0,0.2\n534.5,0.15\n"1,069",0.1', "thousands"),
        (CLEAN.replace(".", ","), "is a comma also the decimal mark"),
        (CLEAN.replace("0,0.2\n", ""), "must start at 0"),
        (CLEAN.replace("2,0.125", "1,0.125"), "twice"),
        (CLEAN.replace("0.2", "1"), "normalised"),
        (CLEAN.replace("0.125", "-0.01"), "-0.01 at lag 2"),
        (CLEAN.replace("two_point", "lineal_path"), "which column is two_point"),
        ("r,a,b\n0,0.2,0.3\n1,0.1,0.2", "which column is two_point"),
        ("r,S2\n0,0.2\n5,0.15\n10,0.1", "Give their unit"),
        ("r (ft),S2\n0,0.2\n5,0.15\n10,0.1", "the unit in"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        _open(tmp_path, text)


def test_the_published_table(real):
    sample = open_sample(SampleSpec(two_point="published_two_point.csv"), real("berea/published_two_point.csv").parent)
    assert sample.tables["two_point"][:2] == pytest.approx([0.19645303125, 0.17510411967418546])


@pytest.mark.parametrize(
    "text", ["0,5;1;1\n1;0,5;1\n", "Slice 7\nx1,x2,x3\n0.5,1,1\n1,0.5,1", '"0,5",1,1\n1,"0,5",1', "0,5 1 1\n1 0,5 1"]
)
def test_an_image_from_a_spreadsheet(tmp_path, text):
    (tmp_path / "image.csv").write_text(text, encoding="utf-16")
    assert read_volume(tmp_path / "image.csv", pore=0.5).values.tolist() == [[[1, 0, 0], [0, 1, 0]]]


@pytest.mark.parametrize("cell", ["#DIV/0!", "n/a", "O"])
def test_a_spoilt_first_row_is_not_taken_for_a_title(tmp_path, cell):
    (tmp_path / "image.csv").write_text(f"{cell},1,1,0\n" + "0,1,1,0\n" * 3)
    with pytest.raises(InputError, match="expected only numbers"):
        read_volume(tmp_path / "image.csv", pore=1)


def test_a_separate_header_that_an_editor_saved(tmp_path):
    (tmp_path / "v.raw").write_bytes(bytes([0, 1, 1, 1, 0, 0]))
    headers = {
        "v.nhdr": "NRRD0004\ntype: uchar\nsizes: 3 2\nencoding: raw\ndata file: v.raw\n",
        "v.mhd": "DimSize = 3 2\nElementType = MET_UCHAR\nElementDataFile = .\\v.raw\n",
    }
    for name, text in headers.items():
        (tmp_path / name).write_text(text, encoding="utf-16", newline="\r\n")
        assert read_volume(tmp_path / name, pore=1).values.tolist() == [[[0, 1, 1], [1, 0, 0]]]
