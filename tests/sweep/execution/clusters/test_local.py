import logging
import os
import re
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from distributed import get_client

from sweep import InputError
from sweep.execution.clusters.connect import connect
from sweep.execution.clusters.gate import tell_own_dashboard
from sweep.study.cluster import ClusterSpec
from tests.doors import assert_only_keys_admit, assert_only_the_token_admits
from tests.processes import is_running, started, wait_until

UNGUARDED_SCRIPT = """
import logging, time
from sweep.execution.clusters.connect import connect

print("top of the script", flush=True)
try:
    with connect(workers=1) as client:
        print(client.submit(lambda: 6 * 7).result(), flush=True)
        for log in ("distributed.scheduler", "tornado.application"):
            logging.getLogger(log).critical("as when a connection closes under a message")
        client.submit(time.sleep, 600).result()
except KeyboardInterrupt:
    print("interrupted")
"""


def test_a_local_cluster_from_start_to_end(caplog):
    caplog.set_level(logging.INFO, "sweep")
    with socket.create_server(("127.0.0.1", 0)) as occupant:
        taken = occupant.getsockname()[1]
        with connect(ClusterSpec(dashboard_address=f"127.0.0.1:{taken}"), workers=1) as client:
            port = client.scheduler_info()["services"]["dashboard"]
            assert port != taken
            assert re.fullmatch(rf"http://127.0.0.1:{port}/[\w-]+/status", client.dashboard_link)
            assert_only_the_token_admits(client.dashboard_link)
            assert_only_keys_admit(client)
            assert client.submit(lambda: get_client().run_on_scheduler(os.getpid)).result() == os.getpid()
            assert list(client.nthreads().values()) == [1]
            assert client.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"

            assert client.submit(lambda: sys.stdin.read()).result(timeout=60) == ""

            first = psutil.Process(client.submit(os.getpid, pure=False).result())
            sockets = first.net_connections() + psutil.Process().net_connections()
            assert {entry.laddr.ip for entry in sockets if entry.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
            assert sum(entry.status == psutil.CONN_LISTEN for entry in first.net_connections()) == 1
            assert "PRIVATE KEY" not in f"{first.cmdline()}{first.environ()}{caplog.text}"

            with connect(client=client) as borrowed:
                assert borrowed is client
            assert [line for line in caplog.messages if "Dashboard" in line] == [f"Dashboard: {client.dashboard_link}"]
            first.kill()
            second = psutil.Process(client.submit(os.getpid, pure=False).result())
            assert second.pid != first.pid
            assert "Worker 0 was killed by signal 9; starting another" in caplog.messages
    assert not second.is_running()


@pytest.mark.parametrize("ending", [signal.SIGINT, pytest.param(signal.SIGKILL, marks=pytest.mark.extended)])
def test_a_script_without_a_main_guard_runs_once_and_ends_silently_leaving_no_process(tmp_path, ending):
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with started([sys.executable, tmp_path / "script.py"], start_new_session=True, **pipes) as script:
        assert [script.stdout.readline(), script.stdout.readline()] == ["top of the script\n", "42\n"]
        [worker] = psutil.Process(script.pid).children(recursive=True)
        # A terminal sends Ctrl-C to the whole group.
        (os.killpg if ending == signal.SIGINT else os.kill)(script.pid, ending)
        assert script.communicate(timeout=60) == ("interrupted\n" if ending == signal.SIGINT else "", "")
    wait_until(lambda: not is_running(worker))


@pytest.mark.extended
def test_ctrl_c_while_the_cluster_starts_is_as_silent(tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with started([sys.executable, tmp_path / "script.py"], start_new_session=True, **pipes) as script:
        script.stdout.readline()
        [worker] = wait_until(psutil.Process(script.pid).children)
        time.sleep(0.2)
        os.killpg(script.pid, signal.SIGINT)
        assert script.communicate(timeout=60) == ("interrupted\n", "")
    assert not is_running(worker)


@pytest.mark.extended
def test_a_worker_over_its_memory_limit_is_replaced_and_its_task_tried_again(tmp_path, caplog):
    def greedy_once():
        if not (tmp_path / "tried").exists():
            (tmp_path / "tried").touch()
            hoard = np.ones(500_000_000, np.uint8)
            time.sleep(60)
            return hoard.size
        return "modest"

    with connect(workers=1, memory_limit="400 MB") as client:
        assert client.submit(greedy_once).result() == "modest"
    assert "Worker 0 went over its memory limit of 0.4 GB; starting another" in caplog.messages


@pytest.mark.extended
def test_a_notebook_runs_a_cluster_twice_and_is_shown_only_the_dashboard_s_address():
    import nbclient
    import nbformat

    cell = "with connect(workers=1) as client:\n    print(client.submit(sum, [40, 2]).result())"
    sources = ["from sweep.execution.clusters.connect import connect", cell, cell]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in sources])
    nbclient.execute(notebook, timeout=120)
    shown = ["".join(output.text for output in cell.outputs) for cell in notebook.cells]
    assert [re.sub(r"http://\S+", "LINK", text) for text in shown] == ["", *["Dashboard: LINK\n42\n"] * 2]
    assert shown[1] != shown[2]


def test_a_log_that_gets_the_token_is_first_taken_from_other_users(tmp_path, caplog):
    caplog.set_level(logging.INFO, "sweep")
    log, usual = tmp_path / "log", os.dup(2)
    with log.open("w") as file:
        log.chmod(0o664)
        os.dup2(file.fileno(), 2)
        try:
            tell_own_dashboard("LINK")
        finally:
            os.dup2(usual, 2)
            os.close(usual)
    assert log.stat().st_mode & 0o777 == 0o600
    assert "Only you can read this log" in caplog.messages[0] and caplog.messages[1] == "Dashboard: LINK"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "at least 1"),
        ({"memory_limit": "plenty"}, "no amount of memory"),
        ({"memory_per_run": 10**15}, "but this machine has"),
        ({"memory_per_run": 10**9, "memory_limit": "500 MB"}, "a run needs 1 GB, but a worker .* has 0.5 GB"),
    ],
)
def test_a_cluster_that_cannot_work_is_refused(options, message):
    with pytest.raises(InputError, match=message), connect(**options):
        pass


def test_a_job_is_planned_for_its_own_memory_and_not_for_the_node(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1000")
    with (
        pytest.raises(InputError, match=r"needs 2 GB, but this machine has 1\.05 GB"),
        connect(memory_per_run=2 * 10**9),
    ):
        pass
