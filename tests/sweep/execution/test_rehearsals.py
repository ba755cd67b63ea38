import os
import subprocess
import sys

import numpy as np
import pytest

from sweep.execution import rehearsals
from tests.annealing_tools import blobs

COMPILING = """
import sys
from numba.core import event
from sweep.cli.main import main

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
    started, start = [], rehearsals._start
    monkeypatch.setattr(rehearsals, "_start", lambda rehearsal: started.append(start(rehearsal)) or started[-1])
    for _ in range(2):
        with rehearsals.rehearsing([rehearsals.FLOW]):
            pass
    assert len(started) == count and all(process.poll() is not None for process in started)
