"""Against a real Slurm; `.ci/slurm` starts one. Each test has its own job name, so they can share it."""

import os
import subprocess
import time
import uuid

import pytest
from distributed import Security

import sweep
from sweep.execution.clusters.connect import connect
from sweep.study.cluster import ClusterSpec
from tests.processes import wait_until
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


def table(name):
    return f'[cluster]\nkind = "slurm"\nhost = "127.0.0.1"\ndirectives = ["-J {name}"]'


def test_a_run_whose_jobs_are_cancelled_under_it_ends_with_the_undisturbed_volume(tmp_path, job_name):
    study = write_study(tmp_path, **lasting(6) | {"sweep": ""})
    cluster = tmp_path / "slurm.toml"
    cluster.write_text(table(job_name))
    out = tmp_path / "it's on slurm"

    def is_annealing():
        assert command.poll() is None, command.stderr.read()
        return any(out.glob("run-store/commands/*/*.note"))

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
    sweep.run(study, tmp_path / "local", workers=1)
    assert volumes(out) == volumes(tmp_path / "local")


def test_a_run_longer_than_the_walltime_takes_no_blame_and_ends_with_the_undisturbed_volume(tmp_path, job_name):
    study = write_study(tmp_path, **lasting(28, checkpoint_interval=1000) | {"sweep": ""})
    sweep.run(study, tmp_path / "local", workers=1)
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
        assert client.scheduler.address.startswith("tls://")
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
    wait_until(lambda: jobs(job_name) == [])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"queue": "nonesuch"}, "sbatch refused a job: .*invalid partition"),
        ({"python": "/nonesuch/python"}, "3 jobs in a row ended before their workers joined; .*No such file"),
    ],
)
def test_jobs_that_cannot_start_end_the_wait_with_the_reason(tmp_path, job_name, keys, message):
    with pytest.raises(sweep.InputError, match=message), connect(slurm(job_name, **keys), log_folder=tmp_path):
        pass
    assert jobs(job_name) == []
