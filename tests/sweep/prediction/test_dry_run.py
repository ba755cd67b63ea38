import json

import numpy as np
import pytest
import tifffile
from scipy.ndimage import gaussian_filter

from sweep.cli.main import main
from sweep.prediction.design import design
from tests.released.stores import contents, unpacked


@pytest.fixture
def dry_run(tmp_path, monkeypatch, capsys):
    """In a folder with one image, whose pixels are 2 um. Nothing may be written there."""
    monkeypatch.chdir(tmp_path)
    pores = gaussian_filter(np.random.default_rng(0).normal(size=(160, 160)), 3) > 0.06
    tifffile.imwrite("a.tif", pores.astype("u1"), imagej=True, resolution=(0.5, 0.5), metadata={"unit": "um"})

    def run(*words, status=0):
        before = set(tmp_path.rglob("*"))
        assert main(["predict", "--dry-run", *words]) == status and set(tmp_path.rglob("*")) == before
        output = capsys.readouterr().out
        return json.loads(output) if "--json" in words else output

    return run


def entry(name, voxel_size, plug=None, porosity=None):
    return {"name": name, "voxel_size": voxel_size, "measured_permeability_md": plug, "match_porosity": porosity}


def test_each_row_is_shown_as_it_is_understood(tmp_path, dry_run):
    lines = ["name;path;voxel_size;Depth;Kair;match_porosity (%)", "A;a.tif;;3840,1;1.130;25", "B;a.tif;250 nm;;<0,01"]
    (tmp_path / "well.csv").write_text("\n".join([*lines, "Total;;;;1.130"]))
    assert dry_run("--table", "well.csv", "--pore=1", "--json") == [entry("A", 2, 1130, 0.25), entry("B", 0.25)]
    (tmp_path / "well.csv").write_text("\n".join([*lines, "C;none.tif"]))
    text = dry_run("--table", "well.csv", "--pore=1", status=1)
    assert text.splitlines()[1].split()[:4] == ["A", "2", "1130", "0.25"]
    assert "Left out: C: " in text and "only a bound" in text and "of one core" in text


def test_an_image_and_a_study(tmp_path, dry_run):
    assert dry_run("a.tif", "--pore=1", "--voxel-size=3um", "--json") == [entry("a", 3)]
    sample = 'path = "a.tif"\npore = 1\nsubsample = 2\nmeasured_permeability = "1.2 D"'
    (tmp_path / "s.toml").write_text(f'[samples.rock]\n{sample}\n[analysis]\nextra_measures = ["permeability"]')
    assert dry_run("s.toml", "--json") == [entry("rock", 2, 1200)]
    dry_run("s.toml", "--pore=0", status=2)


def test_a_scan_needs_no_volumes(dry_run):
    np.save("scan.npy", gaussian_filter(np.random.default_rng(0).normal(size=(64, 64, 64)), 2) > 0.03)
    text = dry_run("scan.npy", "--voxel-size=3um")
    assert "none" in text.splitlines()[1].split() and "of one core" in text


def test_it_stops_where_finished_runs_would_come_out_otherwise(tmp_path, capsys):
    before = contents(results := unpacked("0.3", tmp_path, "predicted"))
    table = ["--table", str(tmp_path / "tables" / "plugs.csv"), "--out", str(results)]
    for words in (table, [str(results / "study.toml")]):
        assert main(["predict", "--dry-run", *words]) == 2 and "--redo" in capsys.readouterr().err
    assert main(["predict", "--dry-run", "--redo", *table]) == 0 and contents(results) == before


def test_a_stated_size_has_a_voxel_to_suit_it(tmp_path, dry_run, capsys):
    np.save("fine.npy", np.kron(tifffile.imread("a.tif") > 0, np.ones((3, 3), bool)))
    (tmp_path / "well.csv").write_text("name,path\nA,fine.npy")
    assert "5 of 40 x 48 x 56" in dry_run("--table", "well.csv", "--voxel-size=1", "--size=40,48,56")
    chosen = design({"path": "fine.npy"}, tmp_path, (48, 48, 48))
    assert chosen.shape == (48, 48, 48) and chosen.keys["subsample"] > 3
    assert design({"path": "fine.npy", "subsample": 2}, tmp_path, (200, 200, 200)).keys["subsample"] == 2
    (tmp_path / "s.toml").write_text('[samples.a]\npath = "fine.npy"')
    for words, message in (
        (["fine.npy", "--size=48", "--subsample=1"], "matter of chance; give a `--size` well above"),
        (["fine.npy", "--size=48,48"], "flow needs a volume"),
        (["fine.npy", "--size=2"], "each side must be"),
        (["s.toml", "--size=48"], "a study has its own size"),
    ):
        assert main(["predict", *words]) == 2 and message in capsys.readouterr().err
