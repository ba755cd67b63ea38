"""PBS, SGE and LSF are not to be had here. Stand-ins answer in the forms that their manuals describe."""

import shlex
import signal
import subprocess
import sys

import pytest

from sweep import InputError
from sweep.cli.main import main
from sweep.execution.clusters import queues
from sweep.execution.clusters.adaptive import TimeIsUp, within_walltime
from sweep.execution.clusters.connect import connect, job_script
from sweep.execution.driver.submission import submitted_job
from sweep.results.store.folder import Store
from sweep.results.store.records import write_record
from sweep.study.cluster import ClusterSpec
from tests.processes import stand_in_commands, wait_until
from tests.studies import write_study

LSF_JOB = f"Job <7>, Job Name <sandsweep>, User <ann>, Project <default>, Sta\n{' ' * 21}tus <{{}}>, Queue <normal>\n"
SGE_JOB = "=====\njob_number:                 7\n"


@pytest.fixture
def commands(tmp_path, monkeypatch):
    return lambda **scripts: monkeypatch.setenv("PATH", stand_in_commands(tmp_path / "bin", **scripts))


def saying(text):
    return f"printf %s {shlex.quote(text)}"


@pytest.mark.parametrize(
    ("kind", "answer", "state"),
    [
        ("slurm", "PENDING:None\n", ("waiting", "")),
        ("slurm", "PENDING:QOSMaxJobsPerUserLimit\n", ("waiting", "QOSMaxJobsPerUserLimit")),
        ("slurm", "PENDING:QOSMaxWallDurationPerJobLimit\n", ("stuck", "QOSMaxWallDurationPerJobLimit")),
        ("slurm", "PENDING:BadConstraints|short\n", ("stuck", "BadConstraints")),
        ("slurm", "PENDING:BadConstraints|short,long\n", ("waiting", "BadConstraints")),
        ("slurm", "PENDING:QOSMaxCpuPerJobLimit|short,long\n", ("waiting", "QOSMaxCpuPerJobLimit")),
        ("slurm", "PENDING:DependencyNeverSatisfied|short,long\n", ("stuck", "DependencyNeverSatisfied")),
        ("slurm", "CLUSTER: other\nPENDING:Priority|main\n", ("waiting", "Priority")),
        ("slurm", "RUNNING:None\n", ("running", "")),
        ("slurm", "NODE_FAIL:NodeDown\n", ("ended", "")),
        ("slurm", "slurm_load_jobs error: Unable to contact slurm controller", ("unknown", "")),
        (
            "pbs",
            "  job_state = Q\n  comment = Not Running: Queue not sta\n\trted",
            ("waiting", "Not Running: Queue not started"),
        ),
        ("pbs", "  job_state = Q\n  comment = Can Never Run: too big", ("stuck", "Can Never Run: too big")),
        ("pbs", "  job_state = R\n  comment = Job run at noon", ("running", "")),
        ("pbs", "qstat: Unknown Job Id 7.head", ("ended", "")),
        ("sge", f"{SGE_JOB}scheduling info:            all queues are full", ("waiting", "all queues are full")),
        ("sge", f"{SGE_JOB}scheduling info:            (Collecting is turned off)", ("waiting", "")),
        ("sge", f"{SGE_JOB}error reason    1:          can't chdir to /a\n", ("stuck", "can't chdir to /a")),
        ("sge", f"{SGE_JOB}usage    1:                 cpu=00:00:01", ("running", "")),
        ("sge", "Following jobs do not exist:\n7", ("ended", "")),
        ("lsf", LSF_JOB.format("PEND") + " PENDING REASONS:\n Slot limit;\n", ("waiting", "Slot limit;")),
        ("lsf", LSF_JOB.format("RUN"), ("running", "")),
        ("lsf", LSF_JOB.format("EXIT"), ("ended", "")),
    ],
)
def test_a_job_s_state_and_reason_are_read(commands, kind, answer, state):
    commands(squeue=saying(answer), qstat=saying(answer), bjobs=saying(answer))
    assert queues.job_state(queues.QueuedJob(kind, "7")) == state


@pytest.mark.parametrize(
    ("kind", "answer", "job"),
    [
        ("slurm", "You have 500 hours left\nSubmitted batch job 71\n", "71"),
        ("slurm", "Submitted batch job 71 on cluster other\n", "71 on cluster other"),
        ("slurm", "You have 500 hours left\n71;other\n", "71 on cluster other"),
        ("slurm", "500 hours left. Job ID: 71\n", "71"),
        ("pbs", "Maintenance on 3 May\n71.head2\n", "71.head2"),
        ("pbs", "71.head-2.example.org\n", "71.head-2.example.org"),
        ("sge", 'Your job 71 ("sandsweep") has been submitted\n', "71"),
        ("lsf", "Job <71> is submitted to queue <q4>.\n", "71"),
    ],
)
def test_a_job_s_id_is_found_among_the_site_s_notices(commands, kind, answer, job):
    commands(**dict.fromkeys(["sbatch", "qsub", "bsub"], f"grep -q script && {saying(answer)}"))
    assert str(queues.submit(kind, "a script")) == job


def test_no_other_number_passes_for_the_job_s(commands):
    commands(sbatch=saying("You have 500 hours left"))
    with pytest.raises(InputError, match=r"sbatch told no job's number.*500 hours"):
        queues.submit("slurm", "a script")


@pytest.mark.parametrize(
    "request_", ["--clusters=other", "--clusters other", "--cluster=other", "-M other", "-Mother", "-N 1 -M 'other'"]
)
def test_the_cluster_is_known_though_a_wrapper_of_sbatch_hides_it(commands, monkeypatch, request_):
    commands(sbatch=saying("71"))
    script = f"#!/bin/bash\n#SBATCH {request_}\n"
    assert queues.submit("slurm", script).cluster == "other"
    monkeypatch.setenv("SBATCH_CLUSTERS", "third")
    assert queues.submit("slurm", script).cluster == "other"
    script = "#!/bin/bash\n"
    assert queues.submit("slurm", script).cluster == "third"
    monkeypatch.setenv("SBATCH_CLUSTERS", "other,third")
    with pytest.raises(InputError, match="which cluster of other,third took job 71"):
        queues.submit("slurm", script)


@pytest.mark.parametrize("line", ["--cluster-constraint=intel", "--cluster-constraint intel", "--comment='a -M b'"])
def test_no_other_option_passes_for_a_cluster(commands, line):
    commands(sbatch=saying("71"))
    assert queues.submit("slurm", f"#!/bin/bash\n#SBATCH {line}\n") == ("slurm", "71", "")


def test_variables_serve_only_for_what_a_site_needs_and_the_study_leaves_open(tmp_path, commands, monkeypatch):
    telling = f"env | grep =ours$ | sort >> {tmp_path}/seen; echo 71"
    commands(**dict.fromkeys(["sbatch", "squeue", "scancel", "bsub", "qsub"], telling))
    names = "SBATCH_TIMELIMIT SBATCH_WAIT SBATCH_ARRAY_INX SBATCH_MEM_PER_CPU SQUEUE_PARTITION SCANCEL_PARTITION"
    for name in [*names.split(), "BSUB_QUIET", "PBS_DPREFIX", "SBATCH_PARTITION", "SBATCH_QOS", "SBATCH_ACCOUNT"]:
        monkeypatch.setenv(name, "ours")
    spec = ClusterSpec(kind="slurm", host="127.0.0.1", queue="long", directives=["-N 1 --qos=high"])
    job = queues.submit("slurm", job_script(spec))
    queues.job_state(job)
    queues.cancel(job)
    assert (tmp_path / "seen").read_text() == "SBATCH_ACCOUNT=ours\n"


def test_a_local_job_is_not_looked_for_where_a_variable_points(tmp_path, commands, monkeypatch):
    commands(scancel=f'echo "$SLURM_CLUSTERS$*" > {tmp_path}/cancelled')
    monkeypatch.setenv("SLURM_CLUSTERS", "other")
    queues.cancel(queues.QueuedJob("slurm", "71"))
    assert (tmp_path / "cancelled").read_text() == "71\n"


@pytest.fixture(params=["slurm", "pbs"])
def far_queue(request, tmp_path, commands):
    """A queue whose job 4711 is stuck elsewhere and unknown here: its kind, and a check of what was cancelled."""
    cancel = f'echo "$*" >> {tmp_path}/cancelled'
    commands(
        sbatch=saying("Submitted batch job 4711 on cluster other"),
        squeue='case "$*" in --clusters=other*4711) echo PENDING:BadConstraints;; *) echo Invalid job id;; esac',
        scancel=cancel,
        qsub=saying("4711.other"),
        qstat='case "$*" in *4711.other) echo "comment = Can Never Run";; *) echo Unknown Job;; esac',
        qdel=cancel,
    )
    words = {"slurm": "--clusters=other 4711", "pbs": "4711.other"}[request.param]
    return request.param, lambda: set((tmp_path / "cancelled").read_text().splitlines()) == {words}


@pytest.mark.extended
def test_workers_jobs_are_followed_and_cancelled_where_they_went(tmp_path, far_queue):
    kind, cancelled_there = far_queue
    spec = ClusterSpec(kind=kind, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with pytest.raises(InputError, match="could never start"), connect(spec, log_folder=tmp_path):
        pass
    assert cancelled_there()


def test_a_submitted_study_is_followed_and_cancelled_where_it_went(tmp_path, far_queue, monkeypatch, capsys):
    kind, cancelled_there = far_queue
    study, out = write_study(tmp_path, more=f'[cluster]\nkind = "{kind}"\nhost = "127.0.0.1"'), tmp_path / "out"
    submit = ["submit", str(study), "--out", str(out)]
    assert main(submit) == 2
    assert "could never start" in capsys.readouterr().err and cancelled_there()

    with monkeypatch.context() as before_the_verdict:
        before_the_verdict.setattr(queues, "job_state", lambda job: queues.JobState("unknown"))
        assert main(submit) == 0
    name = {"slurm": "4711 on cluster other", "pbs": "4711.other"}[kind]
    assert main(["status", str(out)]) == 0
    assert f"Job {name} can never start" in capsys.readouterr().out
    assert main(submit) == 2
    assert f"job {name} is already in the queue" in capsys.readouterr().err


def test_a_job_that_release_0_2_submitted_is_followed(tmp_path, commands):
    commands(squeue='case "$*" in *"--jobs 7") echo RUNNING:None;; esac')
    store = Store(tmp_path)
    store.root.mkdir()
    write_record(store.root / "submission", {"kind": "slurm", "id": 7, "log": "a.log"})
    assert submitted_job(store) == {"id": "7", "state": "running", "reason": "", "log": str(store.log_folder / "a.log")}


def test_lsf_s_reason_for_a_refusal_is_told(commands):
    commands(bsub="echo 'q4: No such queue. Job not submitted.' >&2; exit 255")
    with pytest.raises(InputError, match="bsub refused a job: q4: No such queue"):
        queues.submit("lsf", "a script")


@pytest.mark.parametrize(
    ("version", "directives", "asked"),
    [
        ("pbs_version = 23.06.06", [], "select=1:ncpus=4:mem=8192MB"),
        ("Version: 6.1.3", [], "nodes=1:ppn=4,mem=8192mb"),
        ("Version: 6.1.3", ["-l nodes=1:fat:ppn=4"], "nodes=1:fat:ppn=4"),
        ("pbs_version = 23.06.06", ["-l select=1:ncpus=4:model=rome"], "select=1:ncpus=4:model=rome"),
    ],
)
def test_each_pbs_is_asked_for_cores_in_its_own_words_or_the_user_s(commands, version, directives, asked):
    commands(qstat=f"{saying(version)} >&2")
    script = job_script(ClusterSpec(kind="pbs", host="127.0.0.1", cores=4, directives=directives))
    assert [line for line in script.splitlines() if "select=" in line or "nodes=" in line] == [f"#PBS -l {asked}"]


def test_a_queue_can_be_used_from_a_thread_and_leaves_ctrl_c_alone():
    program = """
import signal
from concurrent.futures import ThreadPoolExecutor
from sweep.execution.clusters.connect import job_script
from sweep.study.cluster import ClusterSpec

before = signal.signal, signal.getsignal(signal.SIGINT)
print(ThreadPoolExecutor().submit(job_script, ClusterSpec(kind="slurm", host="127.0.0.1")).result())
assert (signal.signal, signal.getsignal(signal.SIGINT)) == before
"""
    assert "#SBATCH" in subprocess.check_output([sys.executable, "-c", program], text=True)


def test_a_submitted_study_is_followed_through_the_queue(tmp_path, commands, capsys):
    study, out = write_study(tmp_path, more='[cluster]\nkind = "sge"\nhost = "127.0.0.1"'), tmp_path / "out"

    def status(answer):
        commands(qstat=saying(answer))
        assert main(["status", str(out)]) == 0
        return capsys.readouterr().out

    commands(qsub=saying("Your job 7"), qstat=saying(f"{SGE_JOB}scheduling info: full"))
    assert main(["submit", str(study), "--out", str(out), "--dry-run"]) == 0
    assert f"-m sweep submit {study} --out {out}" in capsys.readouterr().out and not out.exists()
    assert main(["submit", str(study), "--out", str(out)]) == 0
    assert "4 waiting, 0 failed\nJob 7 is waiting; the queue says: full" in status(f"{SGE_JOB}scheduling info: full")
    assert "Job 7 can never start; the queue says: no home" in status(f"{SGE_JOB}error reason 1: no home")
    assert "Job 7 has ended; it wrote no" in status("Following jobs do not exist")


def test_submitting_needs_a_queue(tmp_path, capsys):
    assert main(["submit", str(write_study(tmp_path))]) == 2
    assert 'of the kind slurm, pbs, sge, lsf, not "local"' in capsys.readouterr().err


def test_a_job_interrupts_itself_before_its_walltime():
    handler = signal.getsignal(signal.SIGINT)
    spec = ClusterSpec(kind="slurm", host="127.0.0.1", walltime="00:00:10")
    with pytest.raises(TimeIsUp), within_walltime(spec):
        wait_until(lambda: False, seconds=60)
    assert signal.getsignal(signal.SIGINT) is handler
