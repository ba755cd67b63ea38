"""Dask without the private parts that we use."""

import asyncio
import sys
from types import SimpleNamespace

import pytest

import sweep
from sweep.execution.clusters import internals
from tests.studies import write_study


@pytest.fixture(autouse=True)
def unwarned():
    internals.warn_once.cache_clear()


@pytest.mark.parametrize(
    ("use", "answer"),
    [
        (internals.task_is_cancelled, False),
        (internals.is_closing, False),
        (internals.is_busy, True),
        (internals.refuse_tasks, None),
        (lambda worker: asyncio.run(internals.sign_off(worker)), None),
        (lambda scheduler: internals.forget_worker_plugin(scheduler, "visit"), None),
        (
            lambda scheduler: internals.unassigned_tasks(SimpleNamespace(run_on_scheduler=lambda ask: ask(scheduler))),
            None,
        ),
    ],
)
def test_each_use_has_a_cautious_answer_and_warns_once(caplog, use, answer):
    assert use(object()) is use(object()) is answer
    assert caplog.text.count("install an earlier Dask") == 1


def test_a_study_runs_without_the_tab_and_without_a_worker_s_state(tmp_path, own_client, monkeypatch, caplog):
    monkeypatch.delitem(sys.modules, "sweep.execution.dashboard.tab", raising=False)
    monkeypatch.delattr("distributed.dashboard.scheduler.template_variables")
    monkeypatch.delattr("distributed.Worker.get_current_task")
    tree = sweep.run(write_study(tmp_path, sweep='measures = "LS"'), tmp_path / "out", own_client)
    assert (tree["runs"].status == "done").all()
    assert "no Annealing tab" in caplog.text and "goes back to its last checkpoint" in caplog.text
