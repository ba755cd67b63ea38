"""Many brief runs go to the workers in batches."""

import numpy as np
import pytest

import sweep
from sweep.execution.driver import dispatch
from sweep.execution.worker import tasks
from tests.studies import rock, sweep_command, volumes, write_study

SEEDS = 16


def picky(volume):
    if volume.values[0, 0, 0]:
        raise ValueError("a pore in the corner")
    return 1


def run(out, client):
    study = {
        "samples": {"rock": rock()},
        "reconstruction": {"shape": [8, 8, 8], "max_steps": 50, "max_lag": 3},
        "sweep": {"measures": "S", "seed": {"count": SEEDS}},
        "analysis": {"measures": [], "cell_sizes": [], "functions": [picky]},
    }
    return sweep.run(study, out, client)["runs"].status.values.ravel().tolist(), volumes(out)


@pytest.fixture(scope="module")
def singly(tmp_path_factory, own_client):
    return run(tmp_path_factory.mktemp("singly"), own_client)


@pytest.mark.parametrize("seconds", [0, 60], ids=["out of time", "in time"])
def test_each_run_of_a_batch_ends_as_it_would_alone(tmp_path, own_client, monkeypatch, singly, seconds):
    sizes, submit = [], dispatch.Dispatcher._submit
    monkeypatch.setattr(dispatch, "_MANY_JOBS", SEEDS)
    monkeypatch.setattr(tasks, "_SECONDS_OF_BATCH", seconds)
    monkeypatch.setattr(
        dispatch.Dispatcher, "_submit", lambda self, batch: sizes.append(len(batch)) or submit(self, batch)
    )
    statuses, made = run(tmp_path, own_client)
    assert (statuses, made) == singly and set(statuses) == {"done", "failed"}
    assert statuses == ["failed" if voxels[0] else "done" for voxels in made.values()]
    assert max(sizes) > 1 and (sum(sizes) == SEEDS if seconds else sum(sizes) > SEEDS)


@pytest.mark.extended
def test_a_run_that_kills_its_worker_takes_none_of_its_batch_with_it(tmp_path, own_client):
    keys = {
        "reconstruction": "shape = [8, 8, 8]\nmax_steps = 50\nmax_lag = 3",
        "analysis": "measures = []\ncell_sizes = []",
    }
    sweep.run(write_study(tmp_path, **keys, sweep='measures = "S"\nseed = [7]'), tmp_path / "one", own_client)
    np.save(tmp_path / "fatal.npy", sweep.open_volumes(tmp_path / "one")[0])
    (tmp_path / "fatal.py").write_text(
        "import os, numpy\ndef f(volume):\n"
        f"    if numpy.array_equal(volume, numpy.load({str(tmp_path / 'fatal.npy')!r})):\n"
        "        os.kill(os.getpid(), 9)\n    return 1\n"
    )
    keys["analysis"] += '\nfunctions = "fatal:f"'
    study = write_study(tmp_path, **keys, sweep='measures = "S"\nseed = { count = 100 }')
    with sweep_command("run", study, "--out", tmp_path / "out", "--workers", 1) as command:
        _, errors = command.communicate(timeout=600)
    assert command.returncode == 1 and "its worker died 5 times" in errors
    statuses = sweep.open_results(tmp_path / "out")["runs"].status.values.ravel().tolist()
    assert statuses == ["failed" if seed == 7 else "done" for seed in range(100)]
