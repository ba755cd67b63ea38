import html
import re

import numpy as np
import pytest

from sweep.cli.main import main
from sweep.errors import InputError
from sweep.report.html import _environment
from sweep.report.page import render
from sweep.results.store.folder import Store
from sweep.results.store.manifest import manifest_of
from sweep.study.file import read_study
from sweep.study.plan import make_plan
from tests.studies import write_study
from tests.trees import many_combinations, tree_of


def words(page):
    visible = re.sub(r"<(script|style)\b.*?</\1>", "", page, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", visible.replace("</strong>", ""))).split())


def unplotted(tree, drawn=()):
    """The page, for its words and tables. Its plots are made, but not put in."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(_environment().filters, "bokeh_item", lambda _: None)
        patch.setattr("sweep.report.page.bokeh_scripts", str)
        return render(tree, drawn)


@pytest.fixture
def no_figures(monkeypatch):
    for name in ("parts", "sensitivity_figures"):
        monkeypatch.setattr(f"sweep.report.page.{name}", lambda *_: [])


@pytest.mark.parametrize(
    ("factors", "expected"),
    [
        ([[0.7, 0.7], [1.1, 1.1]], "Best match: m1. Its mismatch is 10%. It falls short on "),
        ([[0.7, 0.7], [1.1, 1.1]], "survival time (30% low)"),
        ([[0.7, 0.7], [1.1, 1.1]], "Next is m0, with 30%; each of its seeds is worse."),
        ([[1.0, 1.3], [1.2, 1.2]], "their seeds overlap"),
        ([[1.0], [1.2]], "Each criterion is within 5% of the sample. Next is m1, with 20%; with a single seed"),
        ([[0.9, 1.1]], "survival time (10% off)"),
        ([[np.nan], [1.2]], "1 done, 1 failed. The study is incomplete"),
        ([[np.nan], [1.2]], "Failed runs rock, m0, seed=0 it broke"),
        ([[np.nan], [np.nan]], "No run of this sample has finished"),
    ],
)
def test_the_verdict(factors, expected, no_figures):
    assert expected in words(unplotted(tree_of(factors)))


def test_runs_may_finish_before_their_sample_is_measured():
    tree = tree_of([[1]])
    tree["reference"] = tree["reference"].to_dataset() * np.nan
    assert "The sample itself has not been measured yet" in words(render(tree))


def test_every_one_of_many_combinations_has_a_row_and_the_best_is_first(no_figures):
    text = words(unplotted(many_combinations()))
    labels = re.findall(r"([LP]S, max_lag=\d+, time_constant=\d+) 2/2", text)
    assert len(set(labels)) == 200
    assert labels[0] == "PS, max_lag=4, time_constant=3000"


@pytest.fixture
def unstarted(tmp_path):
    """The folder of a study that was stopped before it had computed anything."""
    Store(tmp_path / "out").begin(manifest_of(make_plan(read_study(write_study(tmp_path)))))
    return tmp_path / "out"


def test_a_study_with_nothing_done_has_a_report_that_can_be_written_again(unstarted, capsys):
    for _ in range(2):
        assert main(["report", str(unstarted)]) == 0
        assert capsys.readouterr().out == f"{unstarted / 'report.html'}\n"
    assert "Runs: 4 waiting." in words((unstarted / "report.html").read_text(encoding="utf-8"))


def test_someone_elses_page_is_not_replaced(unstarted, capsys):
    (unstarted / "report.html").write_text("my notes")
    assert main(["report", str(unstarted)]) == 2
    assert "move it away" in capsys.readouterr().err
    assert (unstarted / "report.html").read_text() == "my notes"


@pytest.mark.parametrize(("out", "page"), [("new/mine.html", "new/mine.html"), ("new", "new/report.html")])
def test_the_page_may_go_elsewhere_and_the_results_are_only_read(unstarted, tmp_path, out, page):
    before = {path: path.stat().st_mtime_ns for path in [unstarted, *unstarted.rglob("*")]}
    assert main(["report", str(unstarted), "--out", str(tmp_path / out)]) == 0
    assert "Runs: 4 waiting." in words((tmp_path / page).read_text(encoding="utf-8"))
    assert {path: path.stat().st_mtime_ns for path in [unstarted, *unstarted.rglob("*")]} == before


def test_of_many_samples_all_are_judged_and_a_few_are_drawn(no_figures, monkeypatch):
    drawn, names = [], [f"s{number}" for number in range(21)]
    monkeypatch.setattr("sweep.report.page.parts", lambda comparison, *_: drawn.append(comparison.name) or [])
    tree = tree_of([[0.7], [1.1]]).isel(sample=[0] * len(names))
    for node in tree.children.values():
        node.dataset = node.to_dataset().assign_coords(sample=names)
    text = words(unplotted(tree))
    assert drawn == names[:3] and text.count("Best match: m1") == text.count("Characteristic quantities") == 21
    assert '--sample "s20"' in text and '--sample "s20"' not in words(unplotted(tree, ["s20"])) and drawn[3:] == ["s20"]
    with pytest.raises(InputError, match="no sample 's21'"):
        unplotted(tree, ["s21"])


def test_a_folder_without_a_study_is_refused(tmp_path, capsys):
    assert main(["report", str(tmp_path)]) == 2
    assert "holds no study" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
