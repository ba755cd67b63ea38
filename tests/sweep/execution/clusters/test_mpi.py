"""Through dask-mpi. MPI listens on every address, so each test gets a network that has nothing but loopback."""

import subprocess
import sys
from pathlib import Path

import pytest

import sweep
from tests.processes import in_private_network, started
from tests.studies import volumes, write_study

pytestmark = pytest.mark.mpi

CLUSTER = '[cluster]\nkind = "mpi"'


def run_on_ranks(ranks, study, out):
    mpiexec = [Path(sys.executable).with_name("mpiexec"), "-launcher", "fork", "-iface", "lo", "-n", ranks]
    command = [*in_private_network(), *mpiexec, sys.executable, "-m", "sweep", "run", study, "--out", out]
    with started(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        table, messages = process.communicate(timeout=300)
    return process.returncode, table, messages


def test_a_study_on_four_ranks_speaks_once_and_gives_the_local_volumes(tmp_path):
    status, table, messages = run_on_ranks(4, write_study(tmp_path, more=CLUSTER), tmp_path / "mpi")
    assert status == 0, messages
    assert table.count("porosity") == messages.count("Dashboard:") == 1
    assert "Traceback" not in messages
    sweep.run(write_study(tmp_path), tmp_path / "local", workers=1)
    assert len(volumes(tmp_path / "mpi")) == 4
    assert volumes(tmp_path / "mpi") == volumes(tmp_path / "local")


@pytest.mark.parametrize(("ranks", "fault"), [(2, "needs at least 3 ranks"), (3, "rock.npy")])
def test_bad_input_is_told_once_and_ends_every_rank(tmp_path, ranks, fault):
    study = write_study(tmp_path, more=CLUSTER)
    (tmp_path / "rock.npy").write_text("no rock")
    status, _, messages = run_on_ranks(ranks, study, tmp_path / "out")
    assert status == 2
    [line] = messages.splitlines()
    assert fault in line
