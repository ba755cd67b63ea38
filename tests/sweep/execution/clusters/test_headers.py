"""What a job's header asks for, when directives, jobqueue.yaml and the site have a say too."""

import os
import subprocess
import sys

import dask
import pytest

from sweep import InputError
from sweep.execution.clusters.scripts import job_header
from sweep.study.cluster import ClusterSpec
from tests.processes import stand_in_commands
from tests.studies import write_study


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", stand_in_commands(tmp_path / "bin", qstat='echo "$PBS_FLAVOUR"'))
    monkeypatch.setenv("LSF_ENVDIR", str(tmp_path))


def header(kind, *directives, **keys):
    needed = ["-pe smp 4"] if kind == "sge" else []
    spec = ClusterSpec(kind=kind, host="127.0.0.1", cores=4, directives=[*needed, *directives], **keys)
    return [line.partition(" ")[2] for line in job_header(spec, 8 * 1024**3).splitlines()]


@pytest.mark.parametrize(
    ("kind", "directive", "replaced"),
    [
        ("slurm", "--mem-per-cpu=2G", {"--mem=8G"}),
        ("slurm", "--gpus=1 --mem-per-gpu 2G --cpus-per-gpu=4", {"--mem=8G", "--cpus-per-task=4"}),
        ("slurm", "--mem 0", {"--mem=8G"}),
        ("slurm", "--partition=a,b -t30", {"-p long", "-t 01:00:00"}),
        ("slurm", "--mem-bind=local --time-min=5 --comment='no -t here' # nor --mem=1G", set()),
        ("slurm", "--comment=it's", set()),
        ("pbs", "-lselect=1:ncpus=4,walltime=2:00:00", {"-l select=1:ncpus=4:mem=8192MB", "-l walltime=01:00:00"}),
        ("pbs", "-q work@other", {"-q long"}),
        ("pbs", "-l place=excl", set()),
        ("sge", "-l h_vmem=4G,mem_free=3G", {"-l mem_free=2048M"}),
        ("sge", "-wd /scratch -q short", {"-cwd", "-q long"}),
        ("sge", "-l h_vmem=4G", set()),
        ("lsf", '-M 8589935 -R "select[avx] span[ptile=4]"', {"-M 8589935", '-R "span[hosts=1]"'}),
        ("lsf", "-nnodes 1 -oo log", {"-n 4", "-o /dev/null"}),
        ("lsf", '-R "rusage[mem=4G]" -We 30', {'-R "rusage[mem=8590]"'}),
    ],
)
def test_a_directive_replaces_what_it_restates_and_nothing_else(kind, directive, replaced):
    plain, directed = set(header(kind, queue="long")), set(header(kind, directive, queue="long"))
    assert (plain - directed, directed - plain) == (replaced, {directive})


@pytest.mark.parametrize(
    ("unit", "directive", "reserved"),
    [("", "-x", "8590"), ("KB", "-x", "8589935"), ("GB", "-R rusage[tmp=1]", "9"), ("MB", "-M 4GB", "4GB")],
)
def test_lsf_reserves_the_memory_that_it_limits_a_job_to(tmp_path, unit, directive, reserved):
    (tmp_path / "lsf.conf").write_text(f"LSF_UNIT_FOR_LIMITS={unit}")
    assert [line for line in header("lsf", directive) if "mem=" in line] == [f'-R "rusage[mem={reserved}]"']


@pytest.mark.parametrize(
    ("flavour", "directive", "ours"),
    [
        ("pbs_version = 23", "-l mem=3gb", "-l ncpus=4"),
        ("pbs_version = 23", "-l ncpus=4", "-l mem=8192mb"),
        ("Version: 6", "-l pmem=1gb", "-l nodes=1:ppn=4"),
    ],
)
def test_pbs_is_still_asked_for_what_a_directive_leaves_open(monkeypatch, flavour, directive, ours):
    monkeypatch.setenv("PBS_FLAVOUR", flavour)
    assert [line for line in header("pbs", directive) if "-l " in line] == [ours, "-l walltime=01:00:00", directive]


@pytest.mark.parametrize(
    ("kind", "configuration"),
    [
        ("slurm", {"job-cpu": 1, "job-mem": "1G", "job-directives-skip": ["--mem", "--cpus"]}),
        ("pbs", {"resource-spec": "select=1:ncpus=1"}),
        ("sge", {"resource-spec": "mem_free=1M"}),
        ("lsf", {"ncpus": 1, "mem": 10**6}),
    ],
)
def test_the_study_s_keys_win_over_jobqueue_s_configuration(tmp_path, kind, configuration):
    keys = {"queue": "long", "account": "p-7", "memory": "8 GiB"}
    plain = header(kind, **keys)
    configuration = configuration | {"queue": "short", "walltime": "00:05", "log-directory": str(tmp_path / "logs")}
    with dask.config.set({f"jobqueue.{kind}.{key}": value for key, value in configuration.items()}):
        assert header(kind, **keys) == plain
    assert not (tmp_path / "logs").exists()


def test_jobqueue_s_configuration_settles_what_the_study_leaves_open():
    plain = set(header("slurm"))
    with dask.config.set({"jobqueue.slurm.queue": "short", "jobqueue.slurm.job-directives-skip": ["--mem"]}):
        assert set(header("slurm")) == plain - {"--mem=8G"} | {"-p short"}


@pytest.mark.extended
@pytest.mark.parametrize("command", ["run", "submit"])
def test_a_dry_run_makes_no_folder(tmp_path, command):
    study = write_study(tmp_path, more='[cluster]\nkind = "slurm"\nhost = "127.0.0.1"\ncores = 16')
    (tmp_path / "jobqueue.yaml").write_text("jobqueue:\n  slurm: {job-cpu: 1, queue: short, log-directory: logs}")
    variables = {"DASK_ROOT_CONFIG": str(tmp_path / "jobqueue.yaml"), "DASK_CONFIG": str(tmp_path / "dask")}
    before = set(tmp_path.rglob("*"))
    words = [sys.executable, "-m", "sweep", command, study, "--dry-run"]
    script = subprocess.check_output(words, cwd=tmp_path, env=os.environ | variables, text=True)
    assert {"#SBATCH --cpus-per-task=16", "#SBATCH -p short"} <= set(script.splitlines())
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    ("value", "asked"), [("MB", 8590), ('"MB"', 8590), ("'gb'  # since May", 9), (" GB", 9), ('""', 8589935)]
)
def test_lsf_s_unit_of_memory_is_read_however_it_is_quoted(tmp_path, value, asked):
    (tmp_path / "lsf.conf").write_text(f"LSF_UNIT_FOR_LIMITS={value}\n#LSF_UNIT_FOR_LIMITS=TB\n")
    assert f"-M {asked}" in header("lsf")


def test_an_unknown_unit_of_memory_is_named(tmp_path):
    (tmp_path / "lsf.conf").write_text("LSF_UNIT_FOR_LIMITS=words")
    with pytest.raises(InputError, match=r"LSF_UNIT_FOR_LIMITS in .*lsf.conf is 'words'"):
        header("lsf")
