import logging
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import sweep
from sweep import progress
from tests.studies import rock


@pytest.fixture
def notebook(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_BAR", 0)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sweep.reconstruct(rock(), (16, 16, 16), recipe="LS", max_steps=3000), "Annealing"),
        (lambda: sweep.measure(rock(), only="porosity"), "Measuring porosity"),
        (lambda: sweep.local_porosity(rock(), 4, tile=8), "cells"),
    ],
)
def test_a_long_call_draws_a_bar_and_wipes_it(call, words, notebook, capsys):
    call()
    *drawn, blanks, left = capsys.readouterr().err.split("\r")
    assert any(line.startswith(words) and "%|" in line for line in drawn)
    assert blanks.isspace() and left == ""


def test_a_listener_is_told_in_place_of_the_screen(notebook, capsys):
    told = []
    with progress.listening(lambda *news: told.append(news)), progress.Bar("permeability") as bar:
        bar.show(0.4)
    assert told == [("permeability", 0.4)] and capsys.readouterr().err == ""


def test_a_workers_thread_draws_nothing(notebook, capsys):
    with ThreadPoolExecutor() as pool:
        pool.submit(sweep.measure, rock(), only="porosity").result()
    assert capsys.readouterr().err == ""


def test_a_slow_thread_cannot_report_less_after_another_has_reported_more(monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    bar, shares, is_reporting, is_overtaken = progress.Bar("Solving"), [], threading.Event(), threading.Event()

    def report(_, words, share):
        if share == 25:
            is_reporting.set()
            is_overtaken.wait(0.1)
        shares.append(share)

    monkeypatch.setattr(progress.logger, "info", report)
    with ThreadPoolExecutor() as pool:
        pool.submit(bar.show, 0.25)
        is_reporting.wait(10)
        bar.show(0.5)
        is_overtaken.set()
    assert shares == [25, 50]


def test_a_logged_line_takes_the_bars_place(notebook, capsys):
    with progress.Bar("Solving") as bar:
        bar.show(0.5)
        progress.LogHandler().handle(logging.makeLogRecord({"msg": "Wrote a file"}))
    *_, drawn, blanks, left = capsys.readouterr().err.split("\r")
    assert "50%" in drawn and blanks == " " * len(drawn) and left == "Wrote a file\n"
