"""The time left, by a clock that the tests move."""

import pytest

from sweep.execution.driver.outlook import UNKNOWN, Pace, Piece


def work(pace, piece, fractions, seconds_each=1.0):
    for fraction in fractions:
        pace.observe({piece: fraction}, seconds_each)


def test_there_is_no_figure_without_evidence_and_only_a_bound_until_every_kind_is_timed():
    pace, runs = Pace(), [[Piece("annealing", 1), Piece("solve", 1)] for _ in range(3)]
    annealing, solve = runs[0]
    # Half a minute of compiling says nothing of the pace.
    work(pace, annealing, [0.0] * 30 + [0.01, 0.02])
    assert str(pace.time_left(runs, 1)) == UNKNOWN
    work(pace, annealing, [0.03, 0.04, 0.05])
    assert pace.time_left(runs, 1) == (pytest.approx(295), False)
    assert str(pace.time_left(runs, 1)) == "5 min or more left"
    work(pace, solve, [0.1, 0.2, 0.3, 0.4, 0.5])
    assert pace.time_left(runs, 1) == (pytest.approx(320), True)
    # The third run waits for a thread.
    assert pace.time_left(runs, 2).seconds == pytest.approx(100 + 110)


def test_the_first_of_many_brief_runs_does_not_set_the_pace():
    pace, runs = Pace(), [[Piece("annealing", 1)] for _ in range(1000)]
    work(pace, runs[0][0], [0.0], 20)
    pace.finish(runs[0][0])
    for count, (piece,) in enumerate(runs[1:101]):
        # One in five is seen.
        work(pace, piece, [0.0] * (count % 5 == 0), 0.5)
        pace.finish(piece)
    assert pace.time_left(runs[101:], 1) == (pytest.approx(89.9), True)


def test_what_an_earlier_command_did_takes_no_part_in_the_pace():
    pace, resumed, other = Pace(), Piece("annealing", 1, is_resumed=True), Piece("annealing", 1)
    work(pace, resumed, [0.0, 0.9, 0.91, 0.92, 0.93])
    assert pace.time_left([[resumed], [other]], 1).seconds == pytest.approx(107)
    pace.finish(resumed)
    assert str(pace.time_left([[other]], 1)) == UNKNOWN


def test_a_run_that_outlasts_its_usual_length_has_no_known_end():
    pace, piece = Pace(), Piece("annealing", 1)
    work(pace, piece, [0.15, 0.35, 0.55, 0.75, 0.95])
    assert str(pace.time_left([[piece]], 1)) == "about 5 s left"
    work(pace, piece, [0.95] * 20)
    assert str(pace.time_left([[piece]], 1)) == UNKNOWN
