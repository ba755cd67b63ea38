"""Against a real Slurm; `.ci/slurm` starts one. Each test has its own job name, so they can share it."""

import json
import os
import re
import signal
import subprocess
import time
import uuid

import pytest
from distributed import Client, Security

import sweep
from sweep.cli.main import main
from sweep.execution.clusters import queues
from sweep.execution.clusters.connect import connect, job_script
from sweep.execution.clusters.keys import keys_in
from sweep.study.cluster import ClusterSpec
from tests.doors import assert_only_keys_admit, assert_only_the_token_admits
from tests.processes import SlowDisk, matching, wait_until
from tests.studies import lasting, records, sweep_command, volumes, write_study

pytestmark = pytest.mark.slurm


@pytest.fixture
def job_name():
    name = f"test-{uuid.uuid4().hex[:8]}"
    yield name
    subprocess.run(["scancel", "--name", name], check=True)


def jobs(name, states="PENDING,RUNNING"):
    command = ["squeue", "--noheader", "--format=%i", f"--states={states}", f"--name={name}"]
    return subprocess.check_output(command, text=True).split()


def slurm(name, **keys):
    return ClusterSpec(
        kind="slurm", host="127.0.0.1", dashboard_address="127.0.0.1:0", directives=[f"-J {name}"], **keys
    )


def table(name, *directives, more=""):
    listed = json.dumps([f"-J {name}", *directives])
    return f'[cluster]\nkind = "slurm"\nhost = "127.0.0.1"\ndirectives = {listed}\n{more}'


def assert_closed_to_others(link, log_folder, job_name):
    """The owner finds the keys in the one place where they are, and the scheduler's address in a job's script."""
    [keys] = log_folder.glob(".keys-*/*")
    assert [each.stat().st_mode & 0o777 for each in (keys.parent, keys)] == [0o700, 0o600]
    scripts = [subprocess.check_output(["scontrol", "write", "batch_script", job, "-"]) for job in jobs(job_name)]
    logs = [log.read_bytes() for log in log_folder.glob("*.log")]
    assert not any(keys.read_bytes().splitlines()[-3] in text for text in scripts + logs)
    [address] = re.findall(r"tls://\S+", b"".join(scripts).decode())
    with Client(address, security=Security(**keys_in(keys.read_text())), set_as_default=False) as owner:
        assert_only_keys_admit(owner)
    assert_only_the_token_admits(link)


def test_a_scheduler_and_its_jobs_admit_only_their_owner(tmp_path, job_name):
    with connect(slurm(job_name), log_folder=tmp_path) as client:
        assert_closed_to_others(client.dashboard_link, tmp_path, job_name)
        assert client.submit(os.getenv, "SLURM_JOB_NAME").result() == job_name
    assert not any(tmp_path.glob(".keys-*"))


def test_a_run_whose_jobs_are_cancelled_under_it_ends_with_the_undisturbed_volume(tmp_path, job_name, own_client):
    study = write_study(tmp_path, **lasting(6) | {"sweep": ""})
    cluster = tmp_path / "slurm.toml"
    cluster.write_text(table(job_name))
    out = tmp_path / "it's on slurm"

    def is_annealing():
        assert command.poll() is None, command.stderr.read()
        return matching(out, "run-store/commands/*/*.note")

    with sweep_command("run", study, "--cluster", cluster, "--out", out) as command:
        wait_until(is_annealing)
        subprocess.run(["scancel", *jobs(job_name)], check=True)
        first = wait_until(lambda: records(out, "*.checkpoint"))
        wait_until(lambda: len(jobs(job_name, "all")) == 2 and is_annealing())
        wait_until(lambda: records(out, "*.checkpoint") != first)
        subprocess.run(["scancel", "--full", "--signal=KILL", *jobs(job_name)], check=True)
        _, messages = command.communicate(timeout=300)
    assert command.returncode == 0, messages
    assert "Traceback" not in messages
    assert len(jobs(job_name, "all")) == 3
    assert jobs(job_name) == []
    sweep.run(study, tmp_path / "local", own_client)
    assert volumes(out) == volumes(tmp_path / "local")


@pytest.mark.exhaustive
def test_a_run_longer_than_the_walltime_takes_no_blame_and_ends_with_the_undisturbed_volume(
    tmp_path, job_name, own_client
):
    study = write_study(tmp_path, **lasting(28, checkpoint_interval=1000) | {"sweep": ""})
    sweep.run(study, tmp_path / "local", own_client)
    with connect(slurm(job_name, walltime="00:00:20"), log_folder=tmp_path) as client:
        sweep.run(study, tmp_path / "out", client)
        assert client.cluster.scheduler.task_prefixes["anneal"].suspicious == 0
    assert len(jobs(job_name, "all")) >= 2
    assert volumes(tmp_path / "out") == volumes(tmp_path / "local")


def test_jobs_of_several_workers_grow_with_the_work_over_tls_and_are_replaced(tmp_path, job_name):
    security = Security.temporary()
    (tmp_path / "site.pem").write_text(security.tls_client_cert + security.tls_client_key)
    spec = slurm(job_name, jobs=2, cores=2, tls_ca_file=tmp_path / "site.pem", tls_cert=tmp_path / "site.pem")

    def hold(_):
        (tmp_path / f"holding-{os.environ['SLURM_JOB_ID']}-{os.getpid()}").touch()
        while not (tmp_path / "released").exists():
            time.sleep(0.1)

    with connect(spec, log_folder=tmp_path) as client:
        assert client.scheduler.address.startswith("tls://") and not any(tmp_path.glob(".keys-*"))
        Client(client.scheduler.address, security=security, set_as_default=False).close()
        [first] = jobs(job_name)
        futures = client.map(hold, range(4))
        wait_until(lambda: len(list(tmp_path.glob("holding-*"))) == 4)
        subprocess.run(["scancel", "--full", "--signal=KILL", first], check=True)
        wait_until(lambda: len(list(tmp_path.glob("holding-*"))) == 6)
        (tmp_path / "released").touch()
        client.gather(futures)
    assert len(jobs(job_name, "all")) == 3
    assert jobs(job_name) == []


def test_jobs_end_by_themselves_when_the_command_is_killed(tmp_path, job_name):
    study = write_study(tmp_path, reconstruction=lasting(1000)["reconstruction"], more=table(job_name))
    with sweep_command("run", study, "--out", tmp_path / "out") as command:
        wait_until(lambda: (tmp_path / "out" / ".visits").exists())
        assert len(jobs(job_name)) == 1
        command.kill()
        command.wait()
    wait_until(lambda: jobs(job_name) == [] and not any(tmp_path.glob("out/logs/.keys-*")))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"queue": "nonesuch"}, "sbatch refused a job: .*invalid partition"),
        ({"python": "/nonesuch/python"}, "3 jobs in a row failed to start.*before its workers joined; .*No such file"),
        ({"walltime": "9-00:00:00"}, "could never start; the queue says: Partition.*walltime"),
    ],
)
def test_jobs_that_cannot_start_end_the_wait_with_the_reason(tmp_path, job_name, keys, message):
    with pytest.raises(sweep.InputError, match=message), connect(slurm(job_name, **keys), log_folder=tmp_path):
        pass
    assert jobs(job_name) == []


def test_slurm_takes_a_job_whose_directive_asks_for_memory_by_the_core(tmp_path, job_name):
    spec = ClusterSpec(kind="slurm", host="127.0.0.1", directives=[f"-J {job_name}", "--mem-per-cpu=300M", "--hold"])
    job = queues.submit("slurm", job_script(spec, log_folder=tmp_path))
    assert "MinMemoryCPU=300M" in subprocess.check_output(["scontrol", "show", "job", job.id], text=True)


def test_a_job_that_one_of_its_partitions_can_take_is_never_given_up(tmp_path, job_name):
    spec = slurm(job_name, queue="brief,main", python="/bin/true")
    job = queues.submit("slurm", job_script(spec, log_folder=tmp_path))
    while (phase := queues.job_state(job).phase) != "ended":
        assert phase in ("waiting", "running")
        time.sleep(0.1)
    assert jobs(job_name, "COMPLETED") == [job.id]


def test_the_reason_for_a_wait_is_shown_and_ctrl_c_ends_it_with_status_130(tmp_path, job_name):
    with sweep_command("run", write_study(tmp_path, more=table(job_name, "--begin=now+1hour"))) as command:
        assert any("waits; the queue says: BeginTime" in line for line in command.stderr)
        os.killpg(command.pid, signal.SIGINT)
        assert command.stderr.read() == "sweep: interrupted\n"
        assert command.wait(60) == 130
    assert jobs(job_name) == []


def test_a_submitted_study_outlives_the_command_and_its_own_walltime(tmp_path, job_name, capsys, own_client):
    study, out = write_study(tmp_path, **lasting(0.5)), tmp_path / "it's unattended"
    sweep.run(study, tmp_path / "local", own_client)
    cluster, disk = tmp_path / "slurm.toml", SlowDisk(tmp_path / "disk")
    prologue = json.dumps([f"export {name}={value}" for name, value in disk.variables.items()])
    cluster.write_text(table(job_name, more=f"jobs = 2\nprologue = {prologue}"))

    def status(*options):
        assert main(["status", str(out), *options]) == 0
        return capsys.readouterr().out

    with sweep_command("submit", study, "--cluster", cluster, "--out", out) as command:
        assert "You may log out" in command.communicate(timeout=120)[0]
    wait_until(lambda: len(disk.waiting()) == 2)
    first = json.loads(status("--json"))["job"]["id"]
    assert "2 running" in status() and f"Job {first} is running" in status()
    assert len(jobs(job_name)) == 2
    assert main(["submit", str(study), "--cluster", str(cluster), "--out", str(out)]) == 2
    assert f"job {first} is already in the queue" in capsys.readouterr().err

    [log] = out.glob("logs/study-*.log")
    [link] = re.findall(r"Dashboard: (\S+)", log.read_text())
    assert log.stat().st_mode & 0o777 == 0o600 and "from now on" not in log.read_text()
    assert_closed_to_others(link, out / "logs", job_name)

    # The job's own alarm, rung early.
    subprocess.run(["scancel", "--batch", "--signal=ALRM", first], check=True)
    wait_until(lambda: json.loads(status("--json"))["job"]["id"] != first)
    disk.release()
    wait_until(lambda: "has ended" in status())
    assert "2 done" in status()
    wait_until(lambda: jobs(job_name) == [])
    assert (out / "results.zarr").is_dir() and not any(out.glob("logs/.keys-*"))
    assert volumes(out) == volumes(tmp_path / "local")


def test_a_submission_that_can_never_start_is_refused_with_the_reason(tmp_path, job_name, capsys):
    study = write_study(tmp_path, more=table(job_name, more='walltime = "9-00:00:00"'))
    out = str(tmp_path / "out")
    # On a busy machine Slurm's verdict may come only after the command has ended.
    if main(["submit", str(study), "--out", out]) == 0:
        wait_until(lambda: main(["status", out]) == 0 and "never" in capsys.readouterr().out)
    else:
        assert "could never start; the queue says: Partition" in capsys.readouterr().err
        assert jobs(job_name) == []
