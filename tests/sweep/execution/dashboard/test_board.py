import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep.execution.dashboard import feed
from sweep.execution.dashboard.board import STATES, TOPIC, Board, Curve
from sweep.execution.dashboard.page import Page


def board_of(count, done=()):
    return Board({f"id{number}": f"seed={number}" for number in range(count)}, set(done))


def progress(board, number, step, worker="first", energy=1e-3):
    board.log_event(TOPIC, {"run": f"id{number}", "worker": worker, "point": [step, energy, 1e-5, 0.1]})


def states(board):
    return [STATES[state] for state in board.states]


def shown(board, name):
    page = Page()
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
