import numpy as np
import pytest
import xarray as xr
from bokeh.embed import file_html
from bokeh.layouts import column

import sweep
from sweep.plot.style import in_lines
from sweep.report.page import render, write_report
from tests.awkward_study import FIELD, MARKUP, TEX, run_awkward_study
from tests.browser import assert_fits, assert_swipe_scrolls, on_paper, open_page, wait_for_bokeh
from tests.sweep.report.test_flow import with_flow
from tests.trees import many_combinations, tree_of

pytestmark = pytest.mark.browser

_MODELS = "Bokeh.documents.flatMap(each => [...each.all_models])"

# Bokeh writes on a canvas, so its text is caught as it is drawn.
_RECORD_TEXT = """<script>
window.drawn = new Set();
const fillText = CanvasRenderingContext2D.prototype.fillText;
CanvasRenderingContext2D.prototype.fillText = function (...given) { drawn.add(given[0]); fillText.apply(this, given); };
</script>"""


def saved(page, folder):
    path = folder / "page.html"
    path.write_text(page.replace("<head>", f"<head>{_RECORD_TEXT}", 1), encoding="utf-8")
    return path.as_uri()


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    return run_awkward_study(tmp_path_factory.mktemp("awkward"))


def test_an_awkward_study_is_drawn_and_its_text_stays_text(awkward, tmp_path):
    with open_page(saved(write_report(awkward).read_text(encoding="utf-8"), tmp_path)) as page:
        wait_for_bokeh(page)
        assert page.evaluate("Bokeh.documents.length") == page.locator(".figure").count() > 30
        assert page.locator("#study").text_content() == (awkward.parent / "study.toml").read_text(encoding="utf-8")
        assert page.locator("summary").all_inner_texts() == [MARKUP, TEX, "table"]
        assert MARKUP in page.locator("#failures ~ pre").first.inner_text()
        assert {*in_lines(MARKUP, 36), TEX} <= set(page.evaluate("[...drawn]"))
        assert page.locator("img:not(.cube)").count() == 0
        assert page.evaluate("window.hit") is None

        volume = sweep.open_reconstruction(awkward, sample=MARKUP, measures=TEX, seed=0).values
        page.locator(".noUi-handle").first.press("End")
        layers = page.evaluate(f"{_MODELS}.filter(one => one.data?.bits).map(one => [...one.data.image[0]])")
        assert volume[-1].ravel().tolist() in layers


def test_names_stay_text_in_tooltips_and_axis_labels(awkward, tmp_path):
    name = f"{FIELD}<b>{TEX}</b>"
    tree = tree_of([[2]], measures=[name])
    profile = sweep.plot.curves(sweep.open_results(awkward), "profile", sample="table")
    plots = [sweep.plot.curves(tree, "two_point"), sweep.plot.scalar(tree, "survival_time", "sample"), profile]
    with open_page(saved(file_html(column(*plots), "inline"), tmp_path), height=1500) as page:
        wait_for_bokeh(page)
        assert TEX in page.evaluate("[...drawn]")
        for plot, x, y, tooltip in (
            (plots[0], 1, 0.2, [name]),
            (plots[0], 1, 0.1, ["the sample", "0.1"]),
            (plots[1], 0, 100, [name, "survival time [µm²]:"]),
        ):
            place = page.evaluate(
                """([id, x, y]) => {
                    const view = Bokeh.index.get_one_by_id(id), box = view.el.getBoundingClientRect();
                    return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)];
                }""",
                [plot.id, x, y],
            )
            page.mouse.move(*place, steps=3)
            for text in tooltip:
                cells = page.locator(".bk-tooltip-row-value, .bk-tooltip-row-label")
                cells.get_by_text(text, exact=True).locator("visible=true").first.wait_for()


def test_many_combinations(tmp_path):
    with open_page(saved(render(many_combinations()), tmp_path)) as page:
        wait_for_bokeh(page)
        assert page.evaluate("Bokeh.documents.length") == 5 and page.locator("#sensitivity canvas").count()
        assert page.evaluate("document.documentElement.scrollHeight") < 4500
        assert_fits(page)


def test_the_page_is_whole_on_a_telephone_and_on_paper(tmp_path):
    one = tree_of([[1, 1.1], [1.6, 1.7]], recipe=["LS", "a_long_name_" * 6])
    for name, value in (("permeability", 1.234), ("formation_factor", 20.12), ("tortuosity", 4.567)):
        with_flow(one, name, value, value * np.array([[[1.1], [1.2]], [[2.1], [2.2]]]))
    nodes = {
        name: node.to_dataset().isel(sample=[0, 0]).assign_coords(sample=["a", "b"])
        for name, node in one.children.items()
    }
    report = render(xr.DataTree.from_dict({"/": one.to_dataset(), **nodes}), ["a"])
    with open_page(saved(report, tmp_path), width=1280) as page:
        wait_for_bokeh(page)
        assert_fits(page)
        closed = page.locator("#sample-2 td").first
        assert not closed.is_visible()
        with on_paper(page):
            assert closed.is_visible()
            worst = page.locator("td.shade3").first.evaluate(
                "cell => ['color', 'fontWeight', 'outlineStyle'].map(name => getComputedStyle(cell)[name])"
            )
            assert worst == ["rgb(26, 26, 26)", "700", "solid"]
        assert not closed.is_visible()
        page.locator("nav").get_by_text("b", exact=True).click()
        closed.wait_for()
        assert_fits(page, 390)
        assert_swipe_scrolls(page, page.locator("#sample-1 .figure").first)
