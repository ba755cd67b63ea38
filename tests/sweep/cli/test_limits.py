"""Commands on a full disk, in too little memory, and when Ctrl-C lands badly."""

import json
import subprocess
import sys

import numpy as np
import pytest

import sweep
from tests.studies import rock, write_study

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it sets the limits of Linux")

_ON_A_FULL_DISK = """
import contextlib, io, json, resource, sys
from sweep.cli.main import main

resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))
for command in sys.argv[1:]:
    with contextlib.redirect_stderr(io.StringIO()) as told, contextlib.redirect_stdout(io.StringIO()):
        status = main(command.split())
    print(json.dumps([status, told.getvalue().splitlines()[-1]]))
"""


@pytest.mark.extended
def test_a_full_disk_is_told_with_the_path_and_leaves_nothing(tmp_path, own_client):
    sweep.run(write_study(tmp_path, sweep='measures = "S"'), tmp_path / "out", own_client)
    commands = [f"export out new.{ending}" for ending in ("nc", "csv", "tif", "mhd", "npy", "vti", "zarr", "stl")]
    commands += [f"measure rock.npy --only two_point --out new.{ending}" for ending in ("nc", "csv", "json", "zarr")]
    commands += ["cells rock.npy --sizes 8 --maps new.zarr", "show rock.npy --out new.png"]
    commands += ["report out --out new.html", "init new.toml", "run study.toml --out out"]
    before = set(tmp_path.rglob("*"))
    printed = subprocess.check_output([sys.executable, "-B", "-c", _ON_A_FULL_DISK, *commands], cwd=tmp_path)
    for command, (status, line) in zip(commands, map(json.loads, printed.splitlines()), strict=True):
        assert status == 2 and command.split()[-1] in line and "partial" not in line, (command, line)
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    ("kilobytes", "message"),
    [(400_000, "not enough memory"), pytest.param(700_000, "memory", marks=pytest.mark.extended)],
)
def test_too_few_addresses_are_a_refusal(tmp_path, kilobytes, message):
    np.save(tmp_path / "rock.npy", np.tile(rock((44, 44, 44)), (3, 3, 3)))
    script = f'ulimit -v {kilobytes} && exec "$0" -m sweep predict rock.npy'
    done = subprocess.run(["bash", "-c", script, sys.executable], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr


_DROPPED = """
import ctypes, signal, sys, threading
from sweep.cli import init, main

def execute(arguments):
    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()
    threading.Event().wait(60)
    return 0

init.execute = execute
sys.exit(main.main(["init", "unwritten.toml"]))
"""


def test_a_ctrl_c_within_a_callback_from_c_is_not_lost():
    done = subprocess.run([sys.executable, "-c", _DROPPED], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "sweep: interrupted\n")
