"""`prediction.html`."""

import base64
import html
import io
import math
import re
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import sweep
from sweep.grains.spheres import synthetic_sandstone
from sweep.plot.charts import Axis, Point, chart
from sweep.report.answer.making import scale_bar
from sweep.report.answer.methods import PAPER
from sweep.summaries.intervals.estimate import Estimate
from sweep.summaries.intervals.interval import Interval, Part
from sweep.summaries.intervals.wording import advice, figure_and_span, need
from sweep.volumes.colouring import COLOURS
from sweep.volumes.units import MILLIDARCY_PER_UM2
from tests.browser import assert_fits, assert_swipe_scrolls, on_paper, open_page

BLUE, SAND = (40, 110, 220), (225, 215, 195)


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<style>.*</style>|<[^>]*>", " ", page, flags=re.DOTALL)).split())


def pictures_in(page):
    return [Image.open(io.BytesIO(base64.b64decode(each))) for each in re.findall(r'base64,([^"]*)', page)]


def at_voxels(picture, shape):
    return np.array(picture.convert("RGB").resize(shape[::-1], Image.Resampling.NEAREST)).astype(int)


def is_pore_colour(pixels):
    return (pixels == list(bytes.fromhex(COLOURS[1][1:]))).all(axis=-1)


def test_a_scan_without_a_voxel_size_has_its_page_even_when_its_file_is_gone(tmp_path, caplog):
    caplog.set_level("INFO", "sweep")
    pores = synthetic_sandstone((28, 28, 30), 0.35, 10, 0)
    np.save(scan := tmp_path / "core.npy", np.where(pores, 900, 3000).astype(np.uint16))
    found = sweep.predict(scan, out=tmp_path / "out", threshold=2000, crop="0:28,0:28,2:30")
    page = (target := tmp_path / "out" / "prediction.html").read_text(encoding="utf-8")
    text, (figure, span) = text_of(page), figure_and_span(found.permeability.values)
    assert str(target) in caplog.text and "<title>core:" in page
    assert f"imaged pores {figure} voxel² {span} voxel²" in text and found.advice.item() in text
    slice_shown, pores_shown, _ = pictures_in(page)
    np.testing.assert_array_equal(is_pore_colour(at_voxels(pores_shown, (28, 28))), pores[14, :, 2:])
    np.testing.assert_array_equal(at_voxels(slice_shown, (28, 28))[..., 0] < 128, pores[14, :, 2:])
    methods = text.partition("Methods")[2]
    for fact in (f"sandsweep {version('sandsweep')}", "grey level", "2000", "28³ voxels", "smooth", "free-slip"):
        assert fact in methods
    assert "annealing" not in text and "not calibrated" in methods
    scan.unlink()
    sweep.predict(sweep.open_results(tmp_path / "out"), out=tmp_path / "again")
    assert (tmp_path / "again" / "prediction.html").read_text(encoding="utf-8") == page


@pytest.mark.browser
def test_a_wells_page_opens_with_the_calibrated_answer_and_fits_everywhere(tmp_path, own_client):
    pores = synthetic_sandstone((16, 96, 96), 0.3, 8, 0)[8]
    Image.fromarray(np.where(pores[..., None], BLUE, SAND).astype(np.uint8)).save(tmp_path / "a.png")
    long_name = "a_very_long_name_without_any_space_" * 3
    rows = [
        "name,path,voxel_size,depth (m),measured_permeability,facies",
        "open,a.png,3,2101,,<i>dune</i>",
        "<b>one,a.png,1,2102,2.5,",
        f"{long_name},a.png,2,2103.5,11,",
        "lost,none.png,2,2104,7,",
        "four,a.png,4,2107,38,",
    ]
    (table := tmp_path / "Well 7.csv").write_text("\n".join(rows))
    found = sweep.predict(table=table, out=tmp_path / "out", client=own_client, pore="blue", size=32)
    target = tmp_path / "out" / "prediction.html"
    photograph, pores_shown, *others = pictures_in(target.read_text(encoding="utf-8"))
    assert len(others) == 4 * 3 - 2
    assert abs(np.median(at_voxels(photograph, pores.shape)[pores], axis=0) - BLUE).max() < 30
    assert (is_pore_colour(at_voxels(pores_shown, pores.shape)) == pores).mean() > 0.97
    calibrated = figure_and_span(found.calibrated_permeability.sel(sample="open").values, MILLIDARCY_PER_UM2)
    with open_page(target.as_uri(), width=1280) as page:
        text = " ".join(page.inner_text("body").split())
        assert text.startswith("Well 7 ") and text.partition(" open ")[2].startswith("{} mD {} mD".format(*calibrated))
        assert page.inner_text("#sample-1 dd b").split() == [calibrated[0], "mD"]
        assert "none.png" in page.inner_text("#answer tbody tr:nth-child(4)")
        assert "<b>one" in text and "<i>dune</i>" in text
        track = page.locator("#depth svg[role]").first
        assert (track.locator(".predicted").count(), track.locator(".plug").count()) == (4, 4)
        assert page.locator("#crossplots svg[role]").count() == 3
        for plot in page.locator("svg[role]").all():
            assert "four" in plot.locator(".name").all_text_contents()
            assert any(title.startswith(long_name) for title in plot.locator("title").all_text_contents())
        methods = page.locator("section").last.inner_text()
        for fact in ("blue dye", "“auto”", "3 realisations of 32³ voxels of 1 to 4 µm", "3 laboratory plugs", PAPER):
            assert fact in methods
        assert_fits(page, 1280)
        with on_paper(page):
            assert " ".join(page.inner_text("#answer").split()) in text
        assert_fits(page, 390)
        assert_swipe_scrolls(page, track)


def test_the_paper_is_cited_as_the_project_asks():
    asked = (Path(sweep.__file__).parents[1] / "CITATION.cff").read_text(encoding="utf-8").partition("references:")[2]
    facts = re.findall(r"(?:title|family-names|journal|volume|start|year|doi): (.*)", asked)
    assert len(facts) == 9 and all(fact in PAPER for fact in facts)


def point(x, y, name="a", bar=None):
    return Point("predicted", x, y, name, name, name, bar)


def test_points_lie_at_their_ticks_and_depth_runs_down():
    points = [point(10, 100, "top", ((1e-9, 100), (math.inf, 100))), point(1000, 120, "base"), point(0, 110, "tight")]
    drawn = chart("", points, Axis("k", is_log=True), Axis("depth", runs_down=True))
    (top, base), (left, _, right, _) = drawn.points, drawn.frame
    assert {(top.x, "10"), (base.x, "1000")} <= set(drawn.x_ticks)
    assert {(top.y, "100"), (base.y, "120")} <= set(drawn.y_ticks) and top.y < base.y
    assert top.bar == ((left, top.y), (right, top.y)) and drawn.cuts_bars
    assert chart("", points[2:], Axis("k", is_log=True), Axis("depth")) is None


@pytest.mark.parametrize("value", [3e-7, 0.2, 2104.5])
@pytest.mark.parametrize("is_log", [False, True])
def test_points_that_coincide_still_have_a_scale_and_no_name_hides_another(value, is_log):
    drawn = chart("", [point(value, value, f"name {at}") for at in range(20)], Axis("", is_log), Axis("", is_log))
    assert len(drawn.x_ticks) >= 2 <= len(drawn.labels) < 20
    for at, one in enumerate(drawn.labels):
        assert all(abs(one.x - other.x) > 36 or abs(one.y - other.y) >= 11 for other in drawn.labels[:at])


def test_the_advice_is_for_the_calibrated_interval_and_asks_for_plugs_only_while_they_help():
    sample = Estimate("a", "a", {"permeability": Interval(1, {"area": Part(0.2)})}, "grains", True, 1, 1)
    few, many = (Interval(1, {"area": Part(0.2), "calibration": Part(1, freedom)}) for freedom in (3, 30))
    assert "more images" in need(sample) and need(sample, few) == "more plugs" and "plugs" not in need(sample, many)
    assert "plugs would narrow" in advice(sample, few) and "plugs would hardly narrow" in advice(sample, many)


def test_a_scale_bar_is_a_round_length():
    assert scale_bar(1000, 2.25) == (pytest.approx(500 / 2250), "500\xa0µm")
    assert scale_bar(4000, 2) == (pytest.approx(0.25), "2\xa0mm")
    assert scale_bar(96, math.nan) == (pytest.approx(20 / 96), "20\xa0pixels")


@pytest.mark.parametrize(
    ("bounds", "texts"),
    [
        ((10.96, 12.9, 15.2), ("13", "11 to 15")),
        ((7.8, 9.4, 11.4), ("9.4", "7.8 to 11.4")),
        ((0.3, 1.4, 6.6), ("1.4", "0.3 to 6.6")),
        ((2.1, 24.3, 281), ("24", "2 to 300")),
    ],
)
def test_the_ends_of_an_interval_have_like_decimals_and_its_figure_two_digits(bounds, texts):
    assert figure_and_span(bounds) == texts
