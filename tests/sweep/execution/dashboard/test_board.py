import functools
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep.execution.dashboard import feed
from sweep.execution.dashboard.board import STATES, TOPIC, Board, Curve
from sweep.execution.dashboard.page import Page
from sweep.execution.driver.progress import StudyProgress
from tests.processes import wait_until
from tests.studies import write_study


def board_of(count, done=()):
    return Board({f"id{number}": f"seed={number}" for number in range(count)}, set(done))


def progress(board, number, step, worker="first", energy=1e-3):
    board.log_event(TOPIC, {"run": f"id{number}", "worker": worker, "point": [step, energy, 1e-5, 0.1]})


def states(board):
    return [STATES[state] for state in board.states]


@functools.lru_cache(maxsize=1)
def tab_of(board):
    """It stays open as the news comes in."""
    return Page()


def shown(board, name):
    page = tab_of(board)
    page.show(board)
    return page.layout.select_one({"name": name})


@given(st.integers(1, 5000))
def test_a_curve_stays_short_even_and_up_to_date(count):
    curve = Curve("worker")
    for step in range(count):
        curve.add([step])
    steps = [step for [step] in curve.points]
    assert (steps[0], steps[-1]) == (0, count - 1)
    assert min(count, 128) <= len(steps) <= 256
    assert len(set(np.diff(steps[:-1]))) <= 1


def test_states_follow_the_runs_whatever_the_order_of_the_news():
    board = board_of(4, done=["id0"])
    progress(board, 1, 10)
    progress(board, 2, 10, worker="second")
    progress(board, 99, 10)
    assert states(board) == ["done", "running", "running", "waiting"]
    board.remove_worker(None, "second")
    board.log_event(TOPIC, {"run": "id1", "state": "failed"})
    progress(board, 1, 20)
    assert states(board) == ["done", "failed", "waiting", "waiting"]
    assert board.running == {}


def words(board, name):
    return " ".join(re.sub("<[^>]*>|&emsp;|■|━", " ", shown(board, name).text).split())


def test_a_run_goes_from_its_fit_to_its_solve_and_no_step_stays_frozen():
    board = Board({"id0": "seed=0", "id1": "seed=1"}, set(), "ours", {"fit": ["id0"]})
    outlook, of_run = {"study": "ours", "times": "", "sample": ""}, {"run": "id0", "worker": "first"}
    board.log_event(TOPIC, outlook | {"fits": {"fit": "rock: fitting"}})
    assert states(board) == ["fitting", "waiting"] and "1 waiting 1 running" in words(board, "counts")
    progress(board, 0, 5)
    board.log_event(TOPIC, outlook | {"fits": {}})
    assert states(board) == ["running", "waiting"] and words(board, "listing").startswith("seed=0: step 5")
    board.log_event(TOPIC, of_run | {"now": "annealed"})
    assert "1 yet to be measured" in words(board, "counts") and words(board, "listing") == ""
    board.log_event(TOPIC, of_run | {"now": "measuring", "stage": "solving", "fraction": 0.4})
    assert re.fullmatch(r"seed=0: solving, 40%, \d+ s so far", words(board, "listing"))
    board.remove_worker(None, "first")
    assert states(board) == ["annealed", "waiting"]


def test_only_its_own_command_ends_a_study_and_late_news_does_not_revive_it():
    board = Board({"id0": "seed=0", "id1": "seed=1"}, set(), "ours", client="mine")
    progress(board, 0, 5)
    board.log_event(TOPIC, {"study": "theirs", "times": "", "end": "stopped"})
    board.remove_client(None, "another")
    assert states(board) == ["running", "waiting"]
    board.remove_client(None, "mine")
    progress(board, 0, 6)
    assert states(board) == ["stopped", "waiting"] and words(board, "status").startswith("Stopped")
    assert words(board, "counts") == "2 runs 1 waiting 1 stopped 0 done 0 failed"


def test_a_study_that_has_finished_is_not_called_stopped_when_its_scheduler_goes():
    board = board_of(1)
    several = [{"run": "id0", "state": "done"}, {"study": "", "times": "after 00:09", "end": "finished"}]
    board.log_event(TOPIC, {"several": several})
    assert states(board) == ["done"] and shown(board, "status").tags == ["<b>Finished</b> after 00:09"]


def test_a_study_tells_each_stage_and_its_end_to_a_scheduler_that_outlives_it(tmp_path, own_client, monkeypatch):
    def board():
        return own_client.cluster.scheduler.plugins[Board.name]

    analysis = 'measures = ["porosity", "formation_factor"]\ncell_sizes = []'
    sweep.run(write_study(tmp_path, sweep='measures = "S"', analysis=analysis), tmp_path / "out", own_client)
    told = [(news["now"], news["stage"]) for _, news in own_client.get_events(TOPIC) if "now" in news]
    assert list(dict.fromkeys(told)) == [
        ("running", "making the first volume"),
        ("annealed", ""),
        ("measuring", "measuring the porosity and pore shapes"),
        ("measuring", "solving for the formation factor"),
    ]
    wait_until(lambda: board().end)
    assert (board().end, states(board())) == ("finished", ["done"])

    def interrupt(*_):
        if board().running:
            raise KeyboardInterrupt

    monkeypatch.setattr(StudyProgress, "refresh", interrupt)
    endless = "shape = [16, 16, 16]\nmax_steps = 100_000_000_000\nmax_rejections = 100_000_000_000"
    with pytest.raises(KeyboardInterrupt):
        sweep.run(write_study(tmp_path, reconstruction=endless, sweep='measures = "S"'), tmp_path / "more", own_client)
    wait_until(lambda: board().end)
    assert (board().end, states(board())) == ("stopped", ["stopped"])


def test_the_page_is_bounded_yet_shows_every_running_run_and_any_failure():
    board = board_of(100_000)
    for number in range(200):
        for step in range(100):
            progress(board, number, step)
    board.log_event(TOPIC, {"run": "id77777", "state": "failed"})
    squares, curves = shown(board, "squares").data, shown(board, "curves").data
    assert len(squares["state"]) == 4000
    assert np.flatnonzero(squares["state"] == STATES.index("failed")).tolist() == [77777 // 25]
    assert [steps[-1] for steps in curves["step"]] == [99] * 200
    assert sum(map(len, curves["step"])) <= 8000


def test_the_listing_shows_the_stage_and_the_blocks():
    board, blocks = board_of(1), [STATES.index(state) for state in ("done", "done", "running", "waiting")]
    news = {"run": "id0", "worker": "first", "point": [5, np.nan, 1, np.nan], "stage": "stage 2 of 3", "blocks": blocks}
    board.log_event(TOPIC, news)
    run, squares = shown(board, "listing").text.split("<br>")
    assert run.endswith("seed=0: stage 2 of 3, step 5") and (squares.count("■"), squares.count("#0072b2")) == (4, 2)


def test_a_quench_has_no_plot_of_its_temperature():
    board = board_of(2)
    board.log_event(TOPIC, {"run": "id0", "worker": "first", "point": [5, 1e-3, 0.0, 0.1]})
    assert [shown(board, name).visible for name in ("energy", "temperature", "acceptance")] == [True, False, True]
    progress(board, 1, 5)
    assert shown(board, "temperature").visible


@pytest.mark.parametrize(("stride", "points"), [(3e6, 8), (3e7, 1)])
def test_cooling_to_the_least_float_gives_a_curve_or_no_plot(stride, points):
    board = board_of(1)
    for step in np.arange(0, 1e8, stride):
        board.log_event(TOPIC, {"run": "id0", "worker": "first", "point": [step, 1e-3, np.exp(-step / 1e5), 0.1]})
    (temperatures,) = shown(board, "curves").data["temperature"]
    np.testing.assert_allclose(temperatures[np.isfinite(temperatures)], np.exp(-stride / 1e5 * np.arange(points)))
    assert shown(board, "temperature").visible == (points > 1)


def test_a_slice_stays_until_the_next_and_goes_with_its_run():
    board, pores = board_of(1), np.random.default_rng(0).random((5, 7)) < 0.5
    news = {"run": "id0", "worker": "first", "point": [5, 1e-3, 1e-5, 0.1]}
    board.log_event(TOPIC, news | feed._slice_if_due(lambda side: pores, np.inf))
    del feed._this_thread.next_slice
    board.log_event(TOPIC, news)
    np.testing.assert_equal(shown(board, "slices").data["image"], [pores])
    board.log_event(TOPIC, {"run": "id0", "state": "done"})
    assert shown(board, "slices").data["image"] == []


def test_an_energy_of_zero_is_a_gap_on_the_logarithmic_axis():
    board = board_of(1)
    progress(board, 0, 0)
    progress(board, 0, 1, energy=0.0)
    np.testing.assert_equal(shown(board, "curves").data["energy"], [[1e-3, np.nan]])


def test_the_feed_never_raises_without_a_cluster(caplog):
    caplog.set_level("DEBUG", "sweep")
    feed.show_study(None, {"id": "label"}, set())
    feed.report_state(None, "id", "done")
    feed.report_progress("id", 1, 1.0, 1.0, 1.0)
    assert caplog.messages == ["The dashboard missed an update"] * 3
