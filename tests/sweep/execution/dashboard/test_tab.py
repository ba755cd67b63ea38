"""The Annealing tab in a real browser."""

import contextlib
import os
import re
import signal
import time

import pytest

from sweep.execution.clusters.connect import connect
from sweep.execution.clusters.keys import keys_for
from sweep.execution.clusters.scheduler import own_scheduler
from sweep.execution.dashboard.board import TOPIC
from sweep.execution.dashboard.feed import report_end, report_outlook, report_progress, report_state, show_study
from sweep.study.cluster import ClusterSpec
from tests.browser import assert_fits, assert_swipe_scrolls, on_paper, open_page, wait_for_bokeh
from tests.studies import sweep_command, write_study

pytestmark = pytest.mark.browser

SLICES = "Bokeh.documents[0].get_model_by_name('slices').data"
CURVES = "Bokeh.documents[0].get_model_by_name('curves').data"


_PLACE_OF_A_POINT = """() => {
    const plot = Bokeh.index.get_one(Bokeh.documents[0].get_model_by_name("energy"));
    const {step, energy} = Bokeh.documents[0].get_model_by_name("curves").data;
    const corner = plot.el.getBoundingClientRect();
    return [corner.x + plot.frame.x_scale.compute(step[0][1]), corner.y + plot.frame.y_scale.compute(energy[0][1])];
}"""


def wait_for_tooltip(page, pattern):
    """The pointer is aimed at the curve's second point anew until the plot has been drawn as it stays."""
    deadline = time.monotonic() + 90
    while not page.get_by_text(re.compile(pattern)).count():
        assert time.monotonic() < deadline, "no tooltip"
        x, y = page.evaluate(_PLACE_OF_A_POINT)
        page.mouse.move(x, y + 1)
        page.mouse.move(x, y)
        page.wait_for_timeout(100)


def dashboard_of(command):
    return next(match[1] for line in command.stderr if (match := re.search(r"(http://127.0.0.1:\S+)/status", line)))


def test_a_browser_needs_each_dashboard_s_own_token_and_can_watch_two_at_once(monkeypatch):
    # Dask's pages switch Bokeh's validation off for the whole process, which here holds another scheduler's thread too.
    monkeypatch.setattr("bokeh.core.property.validation.validate", contextlib.nullcontext)
    spec = ClusterSpec(dashboard_address="127.0.0.1:0")
    with own_scheduler(spec, keys_for(spec)) as first, own_scheduler(spec, keys_for(spec)) as second:
        (host, token), (other_host, _) = (each.dashboard_link.rsplit("/", 2)[:2] for each in (first, second))
        with open_page(first.dashboard_link) as page:
            wait_for_bokeh(page)
            page.goto(second.dashboard_link)
            wait_for_bokeh(page)
            page.goto(first.dashboard_link)
            page.get_by_role("link", name="Workers", exact=True).first.click()
            page.wait_for_url("**/workers")
            wait_for_bokeh(page)
            assert page.title() == "Dask: Workers" and page.context.cookies() == []
            stranger = page.context.browser.new_page()
            for address in (host, f"{host}/status", f"{other_host}/{token}/status"):
                assert stranger.goto(address).status == 403
                assert "the whole address that sweep printed" in stranger.content()


def test_the_tab_follows_a_running_study_fits_everywhere_and_tells_of_ctrl_c(tmp_path):
    endless = "shape = [32, 32, 32]\nmax_steps = 100_000_000_000\nmax_rejections = 100_000_000_000"
    study = write_study(tmp_path, reconstruction=endless, more='[cluster]\ndashboard_address = "127.0.0.1:0"')
    with sweep_command("run", study, "--workers", 1) as command:
        address = dashboard_of(command)
        with open_page(f"{address}/status") as page:
            page.get_by_role("link", name="Annealing").click()
            page.wait_for_url("**/annealing")
            wait_for_bokeh(page)
            page.get_by_text(re.compile(r"4 runs.*3 waiting.*1 running.*0 done")).wait_for()
            points = page.wait_for_function(f"{CURVES}.energy[0]?.length").json_value()
            page.wait_for_function(f"{CURVES}.energy[0].length > {points + 2}")
            assert "seed=0" in page.evaluate(f"{CURVES}.label[0]")
            page.wait_for_function(f"{SLICES}.image.length")
            pores = page.evaluate(f"Array.from({SLICES}.image[0])")
            assert len(pores) == 32 * 32 and set(pores) == {0, 1}
            page.get_by_text(re.compile(r"Under way: \d+:\d\d gone, .*left")).wait_for()
            assert_fits(page, 1280)
            page.screenshot(path=tmp_path / "tab.png")
            with on_paper(page):
                page.screenshot(path=tmp_path / "paper.png", full_page=True)
            assert_fits(page, 390)
            page.screenshot(path=tmp_path / "phone.png", full_page=True)
            os.killpg(command.pid, signal.SIGINT)
            page.get_by_text(re.compile(r"4 runs.*3 waiting.*1 stopped.*0 done")).wait_for()
            command.communicate()
            page.get_by_text("Stopped", exact=True).wait_for()
            assert page.get_by_text(re.compile(r"\d running")).count() == 0
            page.set_viewport_size({"width": 390, "height": 400})
            assert_swipe_scrolls(page, page.locator(".bk-Figure").filter(visible=True).last)


def test_the_tab_shows_the_stage_the_blocks_and_a_slice_of_a_large_run(tmp_path):
    endless = """shape = [64, 64, 64]
        max_lag = 8
        block_size = 32
        moves = "flips"
        max_steps = 10_000_000_000"""
    sweep = 'measures = "S"\nschedule = "quench"'
    more = '[cluster]\ndashboard_address = "127.0.0.1:0"'
    study = write_study(tmp_path, reconstruction=endless, sweep=sweep, more=more)
    with sweep_command("run", study, "--workers", 1) as command:
        address = dashboard_of(command)
        with open_page(f"{address}/annealing") as page:
            wait_for_bokeh(page)
            page.get_by_text(re.compile(r"round \d+ of \d+.*■■■■■■■■")).wait_for()
            page.get_by_text("1 run", exact=True).wait_for()
            page.wait_for_function(f"{SLICES}.image[0]?.length == 64 * 64")
            assert not page.evaluate("Bokeh.documents[0].get_model_by_name('temperature').visible")
            page.screenshot(path=tmp_path / "tab.png")
            # The scheduler goes without a last word.
            os.killpg(command.pid, signal.SIGKILL)
            page.get_by_text("Stopped: the command has ended, or the connection to it is lost").wait_for()
            page.get_by_text(re.compile(r"1 run.*1 stopped")).wait_for()
            page.get_by_text(re.compile(r"round \d+ of")).wait_for(state="detached")
            page.screenshot(path=tmp_path / "lost.png")


def test_the_tab_shows_thousands_of_runs_keeps_labels_as_text_and_follows_the_next_study(tmp_path):
    runs = {str(number): f"<b>rock</b> $$x$$, seed={number}" for number in range(10_000)}
    with connect(ClusterSpec(dashboard_address="127.0.0.1:0"), workers=1) as client:
        show_study(client, runs, set(list(runs)[:4000]))
        with open_page(client.dashboard_link.removesuffix("status") + "annealing") as page:
            wait_for_bokeh(page)
            for number in range(4000, 6000):
                report_state(client, str(number), "done" if number % 100 else "failed")
            client.submit(report_progress, "6000", 1, 0.1, 0.0, 0.5).result()
            page.get_by_text(re.compile(r"10,000 runs.*3,999 waiting.*1 running.*5,980 done.*20 failed")).wait_for()
            page.get_by_text("<b>rock</b> $$x$$, seed=6000").wait_for()
            page.screenshot(path=tmp_path / "tab.png")
            show_study(client, {"only": "only"}, set(), "next", {"fit": ["only"]})
            page.get_by_text(re.compile(r"\b1 waiting.*0 running")).wait_for()
            report_outlook(client, "next", "00:05 gone", {"fit": "rock: fitting a model"}, "")
            page.get_by_text(re.compile(r"1 running.*1 fitting")).wait_for()
            page.get_by_text("rock: fitting a model").wait_for()
            for step, energy in [(0, 0.5), (1_234_567, 0.06036), (3_000_000, 0.001)]:
                news = {"run": "only", "worker": "first", "point": [step, energy, 0.0, 0.5]}
                client.log_event(TOPIC, news)
            page.wait_for_function(f"{CURVES}.energy[0]?.length == 3")
            wait_for_tooltip(page, r"run:\s*only\s*steps:\s*1,234,567\s*energy \(no unit\):\s*6\.04e-2")
            page.screenshot(path=tmp_path / "tooltip.png")
            # This scheduler outlives the study.
            report_end(client, "next", "after 00:09", "stopped")
            page.get_by_text("Stopped after 00:09").wait_for()
            page.get_by_text(re.compile(r"1 run.*1 stopped")).wait_for()
            show_study(client, {}, set(), "third")
            report_outlook(client, "third", "00:01 gone", {}, "rock: solving for the permeability, 40%")
            page.get_by_text("the sample rock: solving for the permeability, 40%").wait_for()
            page.get_by_text("This study has no runs").wait_for()
            page.screenshot(path=tmp_path / "no_runs.png")
            assert page.get_by_role("link", name="Annealing").count() == 1
