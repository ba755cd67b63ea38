"""A prediction replaces no other's results, and no file of the user's."""

from pathlib import Path

import numpy as np
import pytest

import sweep
from sweep.errors import InputError
from sweep.grains.spheres import synthetic_sandstone
from sweep.report.page import write_report
from sweep.results.store.keeping import PAGE_MARK
from tests.studies import records


@pytest.fixture
def predict(tmp_path, monkeypatch, own_client):
    """Of the scans a/rock.npy and b/rock.npy."""
    monkeypatch.chdir(tmp_path)
    for seed, folder in enumerate("ab"):
        Path(folder).mkdir()
        np.save(f"{folder}/rock.npy", synthetic_sandstone((28, 28, 28), 0.35, 10, seed))
    return lambda *sample, **keys: sweep.predict(*sample, client=own_client, **{"voxel_size": 2} | keys)


def flow(folder):
    return sweep.open_results(folder)["reference"].permeability.mean("axis").values.tolist()


def write_table(path, *rows):
    Path(path).write_text("\n".join(["name,path,voxel_size", *rows]))
    return path


@pytest.mark.parametrize(("given", "name"), [(str, "rock"), pytest.param(np.load, "array", marks=pytest.mark.extended)])
def test_two_samples_of_one_name_each_have_their_folder(predict, given, name):
    first, second = (predict(given(f"{folder}/rock.npy")) for folder in "ab")
    folders = [Path("results", name), Path("results", f"{name}-2")]
    before = [records(folder) for folder in folders]
    assert predict(given("b/rock.npy")).identical(second) and predict(given("a/rock.npy")).identical(first)
    with pytest.raises(InputError, match="holds the prediction of another sample"):
        predict(given("b/rock.npy"), out=folders[0])
    assert sorted(Path("results").iterdir()) == folders and [records(folder) for folder in folders] == before
    for folder, found in zip(folders, (first, second), strict=True):
        assert flow(folder) == pytest.approx([found.permeability.sel(bound="median").item()])
        assert not (folder / "earlier").exists()


@pytest.mark.extended
def test_other_keys_or_content_lose_no_result_and_a_move_costs_none(predict):
    out, flows = Path("results/rock"), []
    for keys in ({}, {"voxel_size": 4}):
        predict("a/rock.npy", **keys)
        flows.append(flow(out))
    Path("b/rock.npy").replace("a/rock.npy")
    predict("a/rock.npy")
    assert [flow(out / "earlier" / number) for number in "12"] == flows and flow(out) not in flows
    before = records(out)
    Path("a").rename("moved")
    predict("moved/rock.npy")
    assert records(out) == before and list(Path("results").iterdir()) == [out]


@pytest.mark.extended
def test_a_table_that_grows_or_is_corrected_goes_on_and_another_does_not(predict):
    out = Path("results/plugs")
    predict(table=write_table("a/plugs.csv", "1,../b/rock.npy,2"))
    predict(table=write_table("a/plugs.csv", "1,rock.npy,2"))
    predict(table=write_table("a/plugs.csv", "1,rock.npy,2", "2,rock.npy,3"))
    assert list(Path("results").iterdir()) == [out] and len((out / "predictions.csv").read_text().splitlines()) == 3
    predict(table=write_table("b/plugs.csv", "1,rock.npy,2"))
    assert flow("results/plugs-2") == flow(out / "earlier" / "1") and len(flow(out)) == 2
    (out / "predictions.csv").write_text(noted := (out / "predictions.csv").read_text() + "my note")
    for given in ({"table": "a/plugs.csv"}, {"sample": out / "study.toml"}):
        with pytest.raises(InputError, match=r"predictions\.csv is not as"):
            sweep.predict(**given)
    assert (out / "predictions.csv").read_text() == noted


def test_nothing_is_left_that_shows_earlier_results(predict, own_client):
    def written():
        return sorted(path.name for path in out.iterdir() if path.suffix in (".csv", ".html"))

    out, table = Path("results/plugs"), Path("a/plugs.csv")
    table.write_text("name,path,measured_permeability\n1,rock.npy,5\n2,../b/rock.npy,7")
    out.mkdir(parents=True)
    (out / "crossplot.html").write_text(f"{PAGE_MARK} as release 0.3 wrote it")
    predict(table=table)
    write_report(out)
    sweep.run(study := out / "study.toml", out, own_client)
    assert written() == ["prediction.html", "predictions.csv", "report.html"]
    predict(table=write_table(table, "1,rock.npy,2", "2,../b/rock.npy,2"))
    assert written() == ["prediction.html", "predictions.csv"]
    assert "plug</th>" not in (out / "prediction.html").read_text(encoding="utf-8")
    (out / "report.html").write_text("my notes")
    study.write_text(study.read_text() + "flow_accuracy = 0.05\n")
    sweep.run(study, out, own_client)
    assert written() == ["report.html"]


@pytest.mark.parametrize(
    ("name", "table", "message"),
    [
        ("predictions.csv", "plugs.csv", "is not as"),
        ("predictions.csv", "predictions.csv", "would replace the table"),
        ("prediction.html", "plugs.csv", "was not written by this command"),
    ],
)
def test_a_file_of_the_users_is_refused_before_any_work(predict, name, table, message):
    for path in {name, table}:
        write_table(f"a/{path}", "1,rock.npy,2")
    before = {path: path.read_bytes() for path in Path("a").iterdir()}
    with pytest.raises(InputError, match=message):
        predict(table=f"a/{table}", out="a")
    assert {path: path.read_bytes() for path in Path("a").iterdir()} == before
