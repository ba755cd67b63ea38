import json
import subprocess
import sys
from pathlib import Path

import pytest
from pydantic import ValidationError

from sweep import InputError
from sweep.execution.clusters.connect import connect, job_script
from sweep.study.cluster import QUEUE_KINDS, ClusterSpec

JOB = {"host": "127.0.0.1", "cores": 4, "memory": "8 GiB", "walltime": "1-02:30:10", "queue": "long", "account": "p-7"}
HEADERS = {
    "slurm": [
        "#SBATCH -p long",
        "#SBATCH -A p-7",
        "#SBATCH --cpus-per-task=4",
        "#SBATCH --mem=8G",
        "#SBATCH -t 26:30:10",
    ],
    "pbs": ["#PBS -q long", "#PBS -A p-7", "#PBS -l select=1:ncpus=4:mem=8192MB", "#PBS -l walltime=26:30:10"],
    "sge": ["#$ -q long", "#$ -P p-7", "#$ -l mem_free=2048M", "#$ -l h_rt=26:30:10", "#$ -pe smp 4"],
    "lsf": ["#BSUB -q long", '#BSUB -P "p-7"', "#BSUB -n 4", '#BSUB -R "span[hosts=1]"', "#BSUB -W 26:31"],
}


@pytest.mark.parametrize("kind", QUEUE_KINDS)
def test_the_header_asks_for_the_resources_before_any_command(kind):
    spec = ClusterSpec(kind=kind, directives=["-pe smp 4"] if kind == "sge" else [], **JOB)
    header = job_script(spec).partition("\nexec")[0].splitlines()
    assert set(HEADERS[kind]) <= set(header)


@pytest.mark.parametrize("kind", QUEUE_KINDS)
def test_awkward_paths_reach_the_worker_as_they_were_typed(tmp_path, kind):
    folder = tmp_path / 'it\'s 100%s "odd"; $(touch expanded) `touch expanded` µ'
    folder.mkdir()
    python = folder / "python"
    python.write_text(f"#!{sys.executable}\nimport json, os, sys\nprint(json.dumps([os.environ['SITE'], *sys.argv]))")
    python.chmod(0o755)
    tls = {"tls_ca_file": folder / "ca.pem", "tls_cert": folder / "me.pem"}
    spec = ClusterSpec(kind=kind, host="127.0.0.1", python=str(python), prologue=["export SITE=$((6 * 7))"], **tls)
    subprocess.run(["bash"], input=job_script(spec, log_folder=folder), text=True, cwd=tmp_path, check=True)
    words = json.loads((folder / "job-NAME.log").read_text())
    assert words[:2] == ["42", str(python)]
    assert words[words.index("--tls-cert") + 1] == str(folder / "me.pem")
    assert not (tmp_path / "expanded").exists()


@pytest.mark.parametrize(
    ("typed", "run"),
    [
        ("venv/bin/python", "/study/venv/bin/python"),
        ("./python", "/study/python"),
        ("~/venv/bin/python", "/home/ann/venv/bin/python"),
        ("/opt/python", "/opt/python"),
        ("python3", "python3"),
    ],
)
def test_the_path_of_python_is_relative_to_the_table_s_file(monkeypatch, typed, run):
    monkeypatch.setenv("HOME", "/home/ann")
    spec = ClusterSpec(kind="slurm", host="127.0.0.1", python=typed).anchored(Path("/study"))
    assert f"\nexec {run} -P " in job_script(spec)


def test_a_job_asks_for_the_memory_that_its_runs_need():
    spec = ClusterSpec(kind="slurm", host="127.0.0.1", cores=2)
    assert "#SBATCH --mem=4G" in job_script(spec)
    assert "#SBATCH --mem=10G" in job_script(spec, memory_per_run=5 * 1024**3)
    assert job_script(ClusterSpec()) is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "slurm"}, "give either interface"),
        ({"kind": "slurm", "host": "0.0.0.0"}, "that workers can reach"),
        ({"kind": "slurm", **JOB, "queue": "long\necho"}, "may hold only"),
        ({"kind": "lsf", **JOB, "account": 'a" -q "b'}, "may hold only"),
        ({"kind": "pbs", **JOB, "directives": ["-V\necho"]}, "must be one line"),
        ({"kind": "pbs", **JOB, "walltime": "10:00"}, "HH:MM:SS"),
        ({"kind": "pbs", **JOB, "memory": 16}, "with a unit"),
        ({"kind": "sge", **JOB}, "-pe smp 4"),
        ({"queue": "long"}, 'kind = "local" takes no queue'),
        ({"kind": "scheduler"}, "either address or scheduler_file"),
        ({"address": "tls://127.0.0.1:1", "tls_key": "me.key"}, "TLS needs"),
        ({"dashboard_address": ":8787"}, "a host and a port"),
        ({"workers": True}, "valid integer"),
    ],
)
def test_a_faulty_table_is_refused_with_the_reason(keys, message):
    with pytest.raises(ValidationError, match=message):
        ClusterSpec(**keys)


def test_a_queue_that_is_not_on_this_machine_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    spec = ClusterSpec(kind="lsf", host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with pytest.raises(InputError, match="needs the command bsub"), connect(spec, log_folder=tmp_path):
        pass


def test_an_unknown_interface_is_refused_with_those_that_exist(tmp_path):
    spec = ClusterSpec(kind="slurm", interface="nonesuch")
    with pytest.raises(InputError, match=r"cluster.interface: .*nonesuch.*lo"), connect(spec, log_folder=tmp_path):
        pass
