import os
import subprocess
import sys

import numpy as np
import pytest

import sweep
from sweep.execution import rehearsals
from tests.annealing_tools import blobs
from tests.studies import rock, write_study

COMPILING = """
import sys
from numba.core import event
from sweep.cli.main import main
from sweep.execution import rehearsals

# On a busy machine they are slow, not stuck.
assert rehearsals._LONGEST_SECONDS
rehearsals._LONGEST_SECONDS = 900
with event.install_recorder("numba:compile") as recorder:
    assert main(sys.argv[1:]) == 0
print(*{each.data["dispatcher"].py_func.__module__ for _, each in recorder.buffer}, file=sys.stderr)
"""


@pytest.mark.extended
def test_a_first_reconstruction_compiles_neither_its_flips_nor_its_flow_itself(tmp_path):
    np.save(tmp_path / "section.npy", blobs((1, 96, 96), 0.4, 0)[0])
    command = [sys.executable, "-c", COMPILING, "reconstruct", "section.npy", "rock.npy", "--size", "32"]
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "SWEEP_THREADS": "2"}
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True, check=True)
    compiled = done.stderr.splitlines()[-1]
    assert "permeability" in done.stdout and "kernels.packing" in compiled
    assert "kernels.annealing.flips" not in compiled and "kernels.transport" not in compiled


@pytest.mark.parametrize(("threads", "folder", "count"), [("2", "cache", 1), ("1", "cache", 0), ("2", "file/cache", 0)])
def test_it_is_tried_once_and_only_where_it_can_help(tmp_path, monkeypatch, threads, folder, count):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / folder))
    monkeypatch.setenv("SWEEP_THREADS", threads)
    monkeypatch.setattr(sys, "path", [*sys.path, tmp_path])
    started, start = [], rehearsals._start
    monkeypatch.setattr(rehearsals, "_start", lambda rehearsal: started.append(start(rehearsal)) or started[-1])
    for _ in range(2):
        with rehearsals.rehearsing([rehearsals.flow(), rehearsals.flow("smooth")]):
            pass
    assert len(started) == count and all(process.poll() is not None for process in started)


@pytest.mark.parametrize(("threads", "beside_workers", "count"), [("2", False, 2), ("2", True, 1), ("3", True, 2)])
def test_beside_workers_each_has_a_core(monkeypatch, threads, beside_workers, count):
    monkeypatch.setenv("SWEEP_THREADS", threads)
    asked, both = [], [rehearsals.flow(), ("annealing", "two_point")]
    monkeypatch.setattr(rehearsals, "_is_wanted", asked.append)
    with rehearsals.rehearsing(both, beside_workers):
        assert asked == both[:count]


@pytest.mark.extended
def test_a_study_rehearses_only_beside_several_workers_of_its_own(tmp_path, monkeypatch, own_client):
    monkeypatch.setenv("SWEEP_THREADS", "3")
    asked = []
    monkeypatch.setattr(rehearsals, "_is_wanted", asked.append)
    np.save(tmp_path / "rock.npy", rock()[0])
    analysis = 'measures = "permeability"\nwalls = "smooth"\ncell_sizes = []'
    study = write_study(tmp_path, reconstruction="shape = [16, 16, 16]", sweep='recipe = "auto"', analysis=analysis)
    sweep.run(study, tmp_path / "on another's cluster", own_client)
    assert asked == []
    for _ in range(2):
        sweep.run(study, tmp_path / "out", workers=2)
        assert asked == [("annealing", "plane_patterns", "two_point"), ("transport", "smooth")]
