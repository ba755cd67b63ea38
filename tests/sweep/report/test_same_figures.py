"""The terminal, the CSV, the plots and the report give the same figures, which are worked out here by hand."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.execution.driver.seeds import uncertainty
from sweep.measures.export import write_csv
from sweep.measures.registry import MEASURES
from sweep.prediction.dataset import as_frame, as_text
from sweep.reconstruction.annealer.outcome import FAR_FROM_TARGET
from sweep.report.figures import parts
from sweep.report.page import render
from sweep.results.export import results_frame
from sweep.summaries.closing import summary_table
from sweep.summaries.quantities import mean_of
from sweep.summaries.text import ON_PAGE
from sweep.summaries.titles import OF_TABLE
from sweep.variables import Column, Curve, Topic, Variable
from tests.sweep.report.test_flow import with_flow
from tests.sweep.report.test_report import unplotted, words
from tests.trees import tree_of, with_shape

NAN, INF = np.nan, np.inf
# By seed and axis. The second is closed along z, the third broke, and the fourth missed its target.
PERMEABILITY = [[0.5, 0.6, 0.7], [0, 0.6, 0.6], [NAN] * 3, [9, 9, 9]]
FORMATION_FACTOR = [[20, 20, 20], [INF, 20, 20], [NAN] * 3, [2, 2, 2]]


@pytest.fixture
def tree():
    tree = with_shape(tree_of([[1, 1, NAN, 1]], recipe=["auto"]), 1, 90, 90)
    with_flow(with_flow(tree, "permeability", NAN, PERMEABILITY), "formation_factor", NAN, FORMATION_FACTOR)
    for node in tree.children.values():
        node.coords["axis"] = list("zyx")
    runs = tree["runs"]
    runs["status"] = runs.status.where(runs.seed != 3, "failed")
    runs["stop_reason"] = xr.full_like(runs.status, "frozen").where(runs.seed != 3, FAR_FROM_TARGET)
    return tree


def written(frame, folder):
    write_csv(frame, folder / "table.csv")
    return pd.read_csv(folder / "table.csv")


def in_terminal(text, label):
    """The cells of the last row with that label, by their headings."""
    rows = [re.split(r"  +", line) for line in text.splitlines()]
    at = max(at for at, row in enumerate(rows) if row[0] == label)
    return dict(zip(next(row for row in reversed(rows[:at]) if "runs" in row), rows[at], strict=True))


def on_page(page, label, heading):
    """Its cell in every table that has that heading."""
    cells = []
    for table in re.findall(r"<table>\s*<thead>.*?</table>", page, re.DOTALL):
        headings, *rows = (
            [words(cell) for cell in re.findall(r"<t[hd]\b.*?</t[hd]>", row)] for row in table.split("</tr>")[:-1]
        )
        cells += [row[headings.index(heading)] for row in rows if row[0] == label and heading in headings]
    return cells


def test_of_a_study_with_a_closed_axis_and_failed_runs(tree, tmp_path):
    done = written(results_frame(tree), tmp_path).query("status == 'done'")
    flow = done[[f"permeability_md_{axis}" for axis in "zyx"]].mean(axis=1)
    conductivity = (1 / done[[f"formation_factor_{axis}" for axis in "zyx"]]).mean(axis=1)
    factor = 1 / conductivity.mean()
    of_flow = f"{round(flow.mean(), -1):.0f} ± {round(flow.std(), -1):.0f}"
    of_factor = f"{factor:.1f} ± {factor * conductivity.std() / conductivity.mean():.1f}"
    assert (of_flow, of_factor) == ("510 ± 140", "24.0 ± 6.8")

    text, page = summary_table(tree), render(tree)
    row = in_terminal(text, "auto")
    assert (row["runs"], row["permeability [mD]"], row["F"]) == ("2/4", of_flow, of_factor)
    # The page gives these two an interval, and so no ±.
    assert on_page(page, "auto", "permeability [mD]") == ["510"] * 2
    assert on_page(page, "auto", "formation factor") == ["24.0"] * 2
    assert "24.0 40, 20, 20" in words(page)
    assert on_page(page, "auto", "closed axes") == ["closed along z in 1 of 2 runs"] * 2
    assert "auto is closed along z in 1 of 2 runs" in text
    assert all("ended far from their target: 1" in shown for shown in (text, page))
    drawn = sweep.plot.scalar(tree, "formation_factor").renderers[-1].data_source.data
    assert [drawn[key][0] for key in ("mean", "min", "max")] == pytest.approx([factor, 20, 30])


def test_a_closed_axis_is_named_beside_one_figure():
    tree = with_flow(tree_of([[1, 1]], recipe=["S"]), "formation_factor", 20, [[20, 20, INF], [30, 30, INF]])
    page = unplotted(tree)
    assert on_page(page, "S", "formation factor") == ["closed along x", "36 ± 10"]
    assert "formation factor (closed along x)" in words(page) and "infinite" not in words(page)
    assert on_page(page, "S", "closed axes") == ["closed along x"]


def test_a_run_that_failed_in_an_analysis_stands_behind_no_figure():
    tree = tree_of([[1, 1.2, 5], [2, 2.2, 2.4]])
    runs, others = tree["runs"], tree_of([[1, 1.2, NAN], [2, 2.2, 2.4]])
    runs["status"], runs["error"] = others["runs"].status, others["runs"].error
    page = render(tree)
    assert on_page(page, "m0", "mean survival time τD [µm²]") == ["55.0 ± 7.1"]
    assert words(page) == words(render(others)) and summary_table(tree) == summary_table(others)
    xr.testing.assert_allclose(*(sweep.sensitivity(one, "survival_time") for one in (tree, others)))


def test_a_calibrated_sample_is_headed_by_its_calibrated_figure(monkeypatch):
    """The plugs have a tenth of the images' permeability, and the last sample has none."""
    monkeypatch.setattr("sweep.report.page.parts", lambda *_: [])
    tree = with_shape(with_flow(tree_of([[1, 1]], recipe=["auto"]), "permeability", NAN, [[0.99], [1.01]]), 1, 90, 90)
    tree = tree.isel(sample=[0] * 4)
    for node in tree.children.values():
        node.dataset = node.to_dataset().assign_coords(sample=list("abcd"))
    tree["runs"]["permeability"] = tree["runs"].permeability * xr.DataArray([1, 2, 4, 3], dims="sample")
    tree["reference"].coords["measured_permeability"] = ("sample", [0.1, 0.2, 0.4, NAN])
    tree.attrs |= {"study_name": "study", "study": f'{OF_TABLE}"/data/well 7.csv"'}
    page = unplotted(tree)
    assert "<h1>well 7</h1>" in page
    heads = re.findall(r"<h[23]>d</h[23]>(?:</summary>)?\s*<dl.*?<dt>(.*?)</dt><dd>(.*?)</dd>", page, re.DOTALL)
    assert heads == [("Permeability, calibrated to the plugs", "300 mD")] * 2
    assert not any("±" in cell for cell in on_page(page, "auto", "permeability [mD]"))


def test_each_phase_is_named_and_a_solid_has_no_pores(monkeypatch):
    monkeypatch.setattr(
        "sweep.report.page.parts", lambda *given: [dataclasses.replace(part, figures=[]) for part in parts(*given)]
    )
    tree, phases = tree_of([[1, 1.1], [2, 2.1]]), ["pore", "cement", "grain"]
    for node in tree.children.values():
        node["mean_pore_size"] = node.survival_time
        node["pore_size"] = node.two_point.rename(lag="distance")
        results = node.to_dataset()
        by_phase = {
            name: results[name].expand_dims(phase=phases, axis=-1)
            for name in results
            if name not in ("status", "error")
        }
        node.dataset = results.assign(by_phase)
    tree["reference"].coords["named_phases"] = (("sample", "phase_number"), [phases])
    page = render(tree)
    assert all(f'"{phase}: variance of survival time"' in page for phase in phases)
    pores, cement, _ = map(words, page.split('<details class="sample"')[1:])
    assert "Pore sizes" in pores and "mean pore size" in pores
    assert "Sizes of the cement" in cement and "pore" not in cement.lower()


def test_of_a_prediction(tree, tmp_path):
    predictions = sweep.predict(tree)
    row = written(as_frame(predictions.expand_dims("sample")), tmp_path).iloc[0]
    assert [row.permeability_md, row.formation_factor] == pytest.approx([0.5 * 1013.25, 24])
    text, page = as_text(predictions), words(unplotted(tree))
    for column, heading, title, unit in (
        ("permeability_md", r"permeability \[mD]", "Permeability", r" mD \(\S+ µm²\)"),
        ("formation_factor", "formation factor", "Formation factor", ""),
    ):
        printed = re.search(rf"{heading} +(\S+) +(\S+) to (\S+)", text).groups()
        assert re.search(rf"{title} (\S+){unit} 90 % interval: (\S+) to (\S+)", page).groups() == printed
        for figure, suffix in zip(printed, ("", "_low", "_high"), strict=True):
            assert float(figure) in [float(f"{row[column + suffix]:.{digits}g}") for digits in (1, 2)]


def test_the_seed_counter_judges_the_mean_that_is_shown():
    assert uncertainty([20, 30, INF], "formation_factor") == pytest.approx(uncertainty([1 / 20, 1 / 30, 0]))


@pytest.mark.parametrize(("factors", "mean"), [([20, 30], 24), ([20, 30, INF], 36), ([INF, INF], INF)])
def test_the_formation_factor_of_seeds_is_their_harmonic_mean(factors, mean):
    assert mean_of("formation_factor", factors).value == pytest.approx(mean)


@pytest.mark.parametrize(
    ("name", "values", "text"),
    [
        ("porosity", [0.18, 0.18], "0.18"),
        ("porosity", [1, 2, NAN], "1.50 ± 0.71"),
        ("energy", [1e-10, 3e-10], "2e-10 ± 1.4e-10"),
        ("energy", [-1, -2], "-1.50 ± 0.71"),
        ("porosity", [0, 0], "0"),
        ("porosity", [5.38, 5.38001], "5.38"),
        ("porosity", [NAN], "–"),
        ("survival_time", [INF, 20], "∞ (∞ in 1 of 2)"),
        ("formation_factor", [INF, 20], "40 ± 57 (∞ in 1 of 2)"),
        ("formation_factor", [INF, INF], "∞"),
    ],
)
def test_a_mean_has_the_digits_that_its_deviation_leaves(name, values, text):
    assert mean_of(name, values).text(ON_PAGE) == text


def test_a_new_measure_is_shown_everywhere(tmp_path, monkeypatch):
    new = {
        "wait": Variable("wait", ("fluid",), units="s", column=Column("flow", "t({fluid})", "wait for {fluid}")),
        "echo": Variable("echo", ("fluid", "time"), criterion="echoes", curve=Curve(Topic("Echoes", "They fade."))),
    }
    monkeypatch.setitem(MEASURES, "echo", dataclasses.replace(MEASURES["porosity"], variables=new))
    tree, labels = tree_of([[1, 3]]), {"fluid": ["oil", "gas"], "time": [0.0, 1.0]}
    for node in tree.children.values():
        node["wait"] = node.survival_time * xr.DataArray([1, 2], {"fluid": labels["fluid"]})
        node["echo"] = -node.survival_time * xr.DataArray(np.ones((2, 2)), labels)
    page = render(tree)
    assert (
        [in_terminal(summary_table(tree), "m0")["t(gas) [s]"]]
        == on_page(page, "m0", "wait for gas [s]")
        == ["200 ± 140"]
    )
    assert written(results_frame(tree), tmp_path).wait_gas.tolist() == [100, 100, 300]
    assert "Echoes They fade." in words(page) and on_page(page, "m0", "echoes") == ["−100%"]
    assert "rock, oil" in page and sweep.plot.curves(tree, "echo", fluid="gas").title.text.text == "rock, gas"
