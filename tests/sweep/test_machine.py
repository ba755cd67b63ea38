"""Cgroups are laid out in a folder as the kernel shows them, since a test must not change the machine's own."""

import os
import platform
import socket
import subprocess
import sys

import psutil
import pytest

from sweep import machine

MB = 2**20
JOB = "/system.slice/slurmstepd.scope/job_7"


@pytest.fixture(autouse=True)
def outside_any_job(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_OWN_PROCESS", tmp_path)
    for variable in list(os.environ):
        if variable.startswith(("SLURM_", "PBS_", "NCPUS", "NSLOTS", "LSB_")):
            monkeypatch.delenv(variable)


@pytest.mark.parametrize(
    ("membership", "version", "branch", "files"),
    [
        (f"0::{JOB}/step/task", "cgroup2", "/", {f"{JOB}/memory.max": 300 * MB, f"{JOB}/step/task/memory.max": "max"}),
        (f"0::{JOB}", "cgroup2", "/", {f"{JOB}/memory.max": 400 * MB, "/system.slice/memory.high": 300 * MB}),
        ("0::/", "cgroup2", "/", {"/memory.max": 300 * MB, "/memory.low": MB, "/other/memory.max": MB}),
        ("5:cpu:/a\n4:memory:/b/c\n0::/", "cgroup", "/", {"/b/memory.limit_in_bytes": 300 * MB}),
        ("4:memory:/docker/ab12", "cgroup", "/docker/ab12", {"/memory.limit_in_bytes": 300 * MB}),
    ],
    ids=["slurm", "limit above", "container", "version 1", "container of version 1"],
)
def test_the_tightest_cgroup_above_the_process_is_its_limit(tmp_path, membership, version, branch, files):
    (tmp_path / "cgroup").write_text(membership)
    (tmp_path / "mountinfo").write_text(
        f"22 1 8:1 / / rw - ext4 /dev/sda1 rw\n36 22 0:33 {branch} {tmp_path}/fs rw shared:9 - {version} cgroup rw\n"
    )
    for name, limit in files.items():
        file = tmp_path / f"fs{name}"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(f"{limit}\n")
    assert machine.memory_limit() == 300 * MB


@pytest.mark.parametrize(
    ("membership", "version", "files", "cores"),
    [
        (f"0::{JOB}", "cgroup2", {f"{JOB}/cpu.max": "max 100000", "/system.slice/cpu.max": "250000 100000"}, 3),
        ("5:cpu,cpuacct:/a", "cgroup", {"/a/cpu.cfs_quota_us": "50000", "/a/cpu.cfs_period_us": "100000"}, 1),
        ("5:cpu,cpuacct:/a", "cgroup", {"/a/cpu.cfs_quota_us": "-1", "/a/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_quota_of_processor_time_limits_the_cores(tmp_path, monkeypatch, membership, version, files, cores):
    monkeypatch.setattr(machine, "bound_cores", lambda: 64)
    (tmp_path / "cgroup").write_text(membership)
    (tmp_path / "mountinfo").write_text(f"36 22 0:33 / {tmp_path}/fs rw shared:9 - {version} cgroup rw\n")
    for name, quota in files.items():
        file = tmp_path / f"fs{name}"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(f"{quota}\n")
    assert machine.usable_cores.__wrapped__() == cores


def test_a_job_is_held_to_what_it_was_given(monkeypatch):
    assert (machine.memory_limit(), machine.job_cores()) == (psutil.virtual_memory().total, None)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")
    assert machine.memory_limit() == psutil.virtual_memory().total
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    assert (machine.memory_limit(), machine.job_cores()) == (300 * MB, 3)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "200")
    assert machine.memory_limit() == 200 * MB


def test_a_job_of_lsf_has_the_cores_that_it_was_given_on_this_host(monkeypatch):
    monkeypatch.setenv("LSB_DJOB_NUMPROC", "7")
    assert machine.job_cores() == 7
    monkeypatch.setenv("LSB_MCPU_HOSTS", f"another 4 {socket.gethostname()} 3 ")
    assert machine.job_cores() == 3


def test_ulimit_is_a_limit():
    script = 'ulimit -m 300000 && exec "$0" -c "from sweep.machine import memory_limit; print(memory_limit())"'
    assert int(subprocess.check_output(["bash", "-c", script, sys.executable])) == 300_000 * 1024


_FREEING = """
import numpy as np, psutil
from sweep.machine import return_freed_memory
arrays = [np.ones(2**20, np.uint8) for _ in range(101)]
del arrays[:-1]
before = psutil.Process().memory_info().rss
return_freed_memory()
print(before - psutil.Process().memory_info().rss)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only this C library is asked")
def test_freed_arrays_go_back_to_the_system_though_a_later_one_lives():
    environment = os.environ | {"MALLOC_MMAP_THRESHOLD_": str(16 * MB)}
    done = subprocess.run([sys.executable, "-c", _FREEING], env=environment, capture_output=True, check=True)
    assert int(done.stdout) > 90 * MB
