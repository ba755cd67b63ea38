"""Schedulers and workers that someone else started, with Dask's own commands."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
from distributed import Client, Security

import sweep
from sweep import InputError
from sweep.cli.main import main
from sweep.execution.clusters.connect import checked_workers, connect
from sweep.execution.clusters.keys import keys_in, throwaway_pem
from sweep.execution.clusters.scheduler import own_scheduler
from sweep.study.cluster import ClusterSpec
from tests.processes import in_private_mounts, started, wait_until
from tests.studies import IN_BLOCKS, rock, write_blocks_study

ON_LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


@contextlib.contextmanager
def dask_scheduler(file, *options):
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", "0", "--scheduler-file", file]
    with started([*command, *ON_LOOPBACK, *options], stderr=subprocess.DEVNULL):
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        yield file


def dask_worker(file, *options, prefix=(), **variables):
    command = [*prefix, sys.executable, "-m", "distributed.cli.dask_worker", "--no-nanny", "--scheduler-file", file]
    return started([*command, *ON_LOOPBACK, *options], env=os.environ | variables, stderr=subprocess.DEVNULL)


@pytest.fixture
def scheduler_file(tmp_path):
    with dask_scheduler(tmp_path / "scheduler.json") as file:
        yield file


@pytest.fixture
def old_version(tmp_path):
    """A folder that, first on the search path, makes sandsweep 0.0.1 the installed version."""
    record = tmp_path / "old" / "sandsweep-0.0.1.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: sandsweep\nVersion: 0.0.1\n")
    return str(record.parent)


def test_a_worker_of_another_version_is_found_at_the_start(tmp_path, scheduler_file, old_version):
    with dask_worker(scheduler_file, PYTHONPATH=old_version) as worker:
        with (
            pytest.raises(InputError, match=r"worker tcp://127.0.0.1:\d+ has sandsweep 0.0.1, not"),
            connect(ClusterSpec(scheduler_file=scheduler_file)) as client,
            checked_workers(client, tmp_path),
        ):
            pass
        with Client(scheduler_file=str(scheduler_file)) as client:
            assert client.submit(os.getpid).result() == worker.pid


@pytest.mark.extended
@pytest.mark.parametrize("fault", ["cannot see", "cannot write to"])
def test_a_worker_without_the_results_folder_is_found_at_the_start(tmp_path, scheduler_file, fault):
    folder = tmp_path / "results"
    folder.mkdir()
    mount = ["--types", "tmpfs", "none"] if fault == "cannot see" else ["--bind", "--read-only", folder]
    with (
        dask_worker(scheduler_file, prefix=in_private_mounts("mount", *mount, folder)),
        pytest.raises(InputError, match=f"{fault} the results folder {folder}"),
        connect(ClusterSpec(scheduler_file=scheduler_file)) as client,
        checked_workers(client, folder),
    ):
        pass


@pytest.mark.extended
def test_an_unfit_latecomer_gets_no_task_and_the_check_ends_with_the_study(
    tmp_path, scheduler_file, old_version, caplog
):
    def checks(dask_scheduler):
        return [name for name in dask_scheduler.worker_plugins if name.startswith("visit")]

    with Client(scheduler_file=str(scheduler_file)) as client:
        with checked_workers(client, tmp_path):
            waiting = client.submit(lambda: (tmp_path / f"ran-{os.getpid()}").touch())
            with dask_worker(scheduler_file, "--name", "late", PYTHONPATH=old_version) as unfit:
                unfit.wait(120)
            wait_until(lambda: "Turned away: worker late on" in caplog.text)
            with dask_worker(scheduler_file) as fit:
                waiting.result()
                assert [path.name for path in tmp_path.glob("ran-*")] == [f"ran-{fit.pid}"]
        assert client.run_on_scheduler(checks) == []

        with Client(scheduler_file=str(scheduler_file)) as vanishing, checked_workers(vanishing, tmp_path):
            assert len(client.run_on_scheduler(checks)) == 1
            vanishing.close()
            wait_until(lambda: client.run_on_scheduler(checks) == [])


@pytest.mark.extended
def test_tls_admits_only_the_right_certificate(tmp_path):
    for name in ("right", "wrong"):
        security = Security.temporary()
        (tmp_path / f"{name}.crt").write_text(security.tls_client_cert)
        (tmp_path / f"{name}.key").write_text(security.tls_client_key)
    certificate, key = tmp_path / "right.crt", tmp_path / "right.key"
    tls = ["--protocol", "tls", "--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]

    def spec(name):
        files = {"tls_ca_file": "right.crt", "tls_cert": f"{name}.crt", "tls_key": f"{name}.key"}
        return ClusterSpec(scheduler_file="scheduler.json", **files).anchored(tmp_path)

    with dask_scheduler(tmp_path / "scheduler.json", *tls) as file, dask_worker(file, *tls) as worker:
        with connect(spec("right")) as client, checked_workers(client, tmp_path):
            address = client.scheduler.address
            assert address.startswith("tls://127.0.0.1:")
            assert client.submit(os.getpid).result() == worker.pid
        with pytest.raises(InputError, match="needs tls_ca_file"), connect(scheduler=address):
            pass
        with pytest.raises(InputError, match="cannot reach a Dask scheduler"), connect(spec("wrong")):
            pass
        with pytest.raises(InputError, match="cannot load the TLS files"), connect(spec("absent")):
            pass


@pytest.mark.extended
def test_a_run_in_blocks_goes_over_tls_on_workers_that_have_only_a_worker_s_certificate(tmp_path):
    security, certificate, key = Security.temporary(), tmp_path / "site.crt", tmp_path / "site.key"
    certificate.write_text(security.tls_client_cert)
    key.write_text(security.tls_client_key)
    tls = ["--protocol", "tls", "--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]
    table = 'scheduler_file = "scheduler.json"\ntls_ca_file = "site.crt"\ntls_cert = "site.crt"\ntls_key = "site.key"'
    study = write_blocks_study(tmp_path, more=f"[cluster]\n{table}")
    with dask_scheduler(tmp_path / "scheduler.json", *tls) as file, dask_worker(file, *tls, "--nthreads", "1"):
        assert main(["run", str(study), "--out", str(tmp_path / "out")]) == 0
    in_process = sweep.reconstruct(rock(), (30, 32, 36), recipe=IN_BLOCKS, block_size=18)
    assert np.array_equal(sweep.open_reconstruction(tmp_path / "out"), in_process)


@pytest.mark.extended
@pytest.mark.parametrize("link", ["{NO_SUCH_PREFIX}proxy/{port}/status", "{host"])
def test_a_dashboard_link_that_cannot_be_filled_in_gives_way_to_the_plain_address(link, scheduler_file, caplog):
    described = json.loads(scheduler_file.read_text())
    plain = f"Dashboard: http://127.0.0.1:{described['services']['dashboard']}/status"
    with (
        dask_worker(scheduler_file),
        dask.config.set({"distributed.dashboard.link": link}),
        caplog.at_level("INFO", "sweep"),
        connect(scheduler=described["address"]) as client,
        connect(client=client),
    ):
        assert caplog.messages.count(plain) == 2


def test_our_own_scheduler_starts_though_the_dashboard_link_names_an_unset_variable():
    with (
        dask.config.set({"distributed.dashboard.link": "{NO_SUCH_PREFIX}proxy/{port}/status"}),
        own_scheduler(ClusterSpec(dashboard_address="127.0.0.1:0"), keys_in(throwaway_pem())) as client,
    ):
        assert client.status == "running"


@pytest.mark.extended
def test_an_address_where_nothing_listens_is_bad_input(monkeypatch):
    monkeypatch.setattr("sweep.execution.clusters.scheduler._CONNECT_SECONDS", 1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match=f"cannot reach a Dask scheduler at {address}"), connect(scheduler=address):
            pass


@pytest.mark.parametrize(
    ("content", "message"), [(None, "cannot read"), ("{", "is not a Dask"), ("[]", "is not a Dask")]
)
def test_a_missing_or_damaged_scheduler_file_is_bad_input(tmp_path, content, message):
    if content:
        (tmp_path / "scheduler.json").write_text(content)
    with pytest.raises(InputError, match=message), connect(ClusterSpec(scheduler_file=tmp_path / "scheduler.json")):
        pass


@pytest.mark.extended
def test_a_frozen_worker_does_not_keep_a_finished_study_from_ending(tmp_path):
    pem = tmp_path / "keys.pem"
    pem.write_text(throwaway_pem())
    tls = ["--protocol", "tls", "--tls-ca-file", pem, "--tls-cert", pem]

    def study(stack):
        with own_scheduler(ClusterSpec(dashboard_address="127.0.0.1:0"), keys_in(pem.read_text())) as client:
            client.write_scheduler_file(tmp_path / "scheduler.json")
            worker = stack.enter_context(dask_worker(tmp_path / "scheduler.json", *tls))
            client.wait_for_workers(1)
            with checked_workers(client, tmp_path):
                worker.send_signal(signal.SIGSTOP)
        return worker.poll()

    # Dask itself gives a silent worker five minutes.
    with ThreadPoolExecutor(1) as thread, contextlib.ExitStack() as stack:
        assert thread.submit(study, stack).result(timeout=120) is None
