"""MPI listens on every address, so each test gets a network that has nothing but loopback."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import sweep
from sweep.execution.clusters.keys import throwaway_pem
from tests.processes import in_private_network, started
from tests.studies import volumes, write_study

pytestmark = pytest.mark.mpi

CLUSTER = '[cluster]\nkind = "mpi"'
LIMIT_SCRIPT = """
from sweep.execution.clusters.connect import connect
from sweep.execution.clusters.mpi import mpi_ranks
from sweep.study.cluster import ClusterSpec

spec = ClusterSpec(kind="mpi")
with mpi_ranks(spec), connect(spec) as client:
    print([worker["memory_limit"] for worker in client.scheduler_info()["workers"].values()])
"""
DOORS_SCRIPT = """
import logging.handlers, sys
from distributed import Client, Security
from sweep.execution.clusters.connect import connect
from sweep.execution.clusters.mpi import mpi_ranks
from sweep.study.cluster import ClusterSpec
from tests.doors import assert_only_keys_admit, assert_only_the_token_admits

told = logging.handlers.BufferingHandler(100)
logging.getLogger("sweep").addHandler(told)
logging.getLogger("sweep").setLevel("INFO")
own = sys.argv[1:]
spec = ClusterSpec(kind="mpi", **{key: path for key in ("tls_ca_file", "tls_cert") for path in own})
with mpi_ranks(spec), connect(spec) as client:
    assert_only_keys_admit(client)
    assert_only_the_token_admits(told.buffer[-1].getMessage().removeprefix("Dashboard: "))
    for path in own:
        Client(client.scheduler.address, security=Security(tls_ca_file=path, tls_client_cert=path)).close()
    print("closed")
"""


def run_on_ranks(ranks, study, out):
    return on_ranks(ranks, sys.executable, "-m", "sweep", "run", study, "--out", out)


def on_ranks(ranks, *program):
    mpiexec = [Path(sys.executable).with_name("mpiexec"), "-launcher", "fork", "-iface", "lo", "-n", ranks]
    command = [*in_private_network(), *mpiexec, *program]
    with started(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        table, messages = process.communicate(timeout=300)
    return process.returncode, table, messages


def test_a_study_on_four_ranks_speaks_once_and_gives_the_local_volumes(tmp_path, own_client):
    status, table, messages = run_on_ranks(4, write_study(tmp_path, more=CLUSTER), tmp_path / "mpi")
    assert status == 0, messages
    assert table.count("porosity") == messages.count("Dashboard:") == 1
    assert "Traceback" not in messages
    sweep.run(write_study(tmp_path), tmp_path / "local", own_client)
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


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ('tls_ca_file = "absent.pem"\ntls_cert = "absent.pem"', "cannot load the TLS files"),
        ('tls_ca_file = "one.pem"\ntls_cert = "other.pem"', "certificate"),
        ('dashboard_address = "127.0.0.1.1:0"', "cannot listen on"),
    ],
)
def test_a_scheduler_that_cannot_start_is_told_once_and_ends_every_rank(tmp_path, keys, fault):
    for name in ("one.pem", "other.pem"):
        (tmp_path / name).write_text(throwaway_pem())
    status, _, messages = run_on_ranks(3, write_study(tmp_path, more=f"{CLUSTER}\n{keys}"), tmp_path / "out")
    assert status == 2
    [line] = messages.splitlines()
    assert fault in line


@pytest.mark.parametrize("has_own_keys", [False, True])
def test_the_ranks_admit_only_their_owner(tmp_path, monkeypatch, has_own_keys):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[4]))
    (tmp_path / "site.pem").write_text(throwaway_pem())
    keys = [tmp_path / "site.pem"] if has_own_keys else []
    status, printed, messages = on_ranks(3, sys.executable, "-c", DOORS_SCRIPT, *keys)
    assert (status, printed) == (0, "closed\n"), messages


def test_each_rank_plans_for_its_share_of_the_job_also_when_bound_to_one_core(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "3000")
    (tmp_path / "limit.py").write_text(LIMIT_SCRIPT)
    core = min(os.sched_getaffinity(0))
    status, printed, messages = on_ranks(3, "taskset", "--cpu-list", core, sys.executable, tmp_path / "limit.py")
    assert (status, printed) == (0, f"[{1000 * 2**20}]\n"), messages
