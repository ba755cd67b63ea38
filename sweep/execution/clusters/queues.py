"""Talking to Slurm, PBS, SGE and LSF: submitting a script, asking after its job, and cancelling it."""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from sweep.errors import InputError

_ANSWER_SECONDS = 30
_SUBMIT_SECONDS = 300

# How the variables begin that outrank a header, filter the jobs that a command sees, or change what it prints.
_OPTIONS = (
    *("SBATCH_", "SQUEUE_", "SCANCEL_", "SLURM_CLUSTERS", "SLURM_HINT"),
    # A job that is submitted from another would inherit that one's memory.
    "SLURM_MEM_PER_",
    *("PBS_DPREFIX", "PBS_QSTAT_", "BSUB_", "LSB_BJOBS_"),
)
_CLUSTERS = r"-M|--clusters?(?=[=\s])"
# A site may take no job without these, so each stays unless the header has its option. Other queues rank them so.
_OF_THE_SITE = {
    "SBATCH_ACCOUNT": "-A|--acco",
    "SBATCH_PARTITION": "-p|--part",
    "SBATCH_QOS": "-q|--qos",
    "SBATCH_RESERVATION": "--res",
    "SBATCH_WCKEY": "--wc",
    "SBATCH_CONSTRAINT": "-C|--cons",
    "SBATCH_CLUSTERS": _CLUSTERS,
    "SLURM_CLUSTERS": _CLUSTERS,
}


@dataclass(frozen=True)
class _QueueSystem:
    """Three commands, and patterns for what the last one prints."""

    submit: str
    cancel: str
    status: str
    ended: str
    stuck: str
    waiting: str
    running: str
    reason: str


# Limits on a single job. Those on a user or a group, and nodes that are down, pass with time.
_SLURM_NEVER = r"DependencyNeverSatisfied|InvalidQOS|launch.failed"
# Of a job that is offered to several partitions, Slurm shows the reason of whichever it tried last.
_SLURM_NOT_IN_PARTITION = (
    r"PartitionTimeLimit|PartitionConfig|BadConstraints|MaxMemPerLimit"
    r"|(Account|QOS)NotAllowed|(QOS|Assoc)Max\w*Per(Job|Node)|QOSMin"
)
_GLOSSES = {
    "PartitionTimeLimit": "PartitionTimeLimit (cluster.walltime is above the partition's limit)",
    "PartitionConfig": "PartitionConfig (cluster.walltime, cores or memory is beyond the partition's limits)",
}
_SYSTEMS = {
    "slurm": _QueueSystem(
        "sbatch",
        "scancel",
        "squeue --noheader --states=all --format=%T:%r|%P --jobs",
        ended=r"^(COMPLETED|\w*FAIL\w*|CANCELLED|TIMEOUT|OUT_OF_MEMORY|DEADLINE|PREEMPTED):|Invalid job id",
        stuck=rf"^PENDING:({_SLURM_NEVER}|({_SLURM_NOT_IN_PARTITION})(?!.*\|.*,))",
        waiting="^PENDING:",
        running="^[A-Z_]+:",
        reason=r"^PENDING:(?!None)([^|\n]+)",
    ),
    "pbs": _QueueSystem(
        "qsub",
        "qdel",
        "qstat -f",
        ended="Unknown Job|Job has finished|job_state = [CF]",
        stuck="comment = (Can Never Run|job held, too many failed attempts)",
        waiting="job_state = [QHW]",
        running="job_state = ",
        reason="comment = (.+)",
    ),
    "sge": _QueueSystem(
        "qsub",
        "qdel",
        "qstat -j",
        ended="do not exist",
        stuck="^error reason",
        waiting=r"\A(?![\s\S]*^usage)[\s\S]*^job_number",
        running="^usage",
        reason="^(?:error reason|scheduling info)[^:]*: +(?!\\s|\\(Collecting)(.+)",
    ),
    # LSF refuses at once a job that can never start.
    "lsf": _QueueSystem(
        "bsub",
        "bkill",
        "bjobs -l",
        ended="Status <(DONE|EXIT)>|is not found",
        stuck="(?!)",
        waiting="Status <(PEND|PSUSP)>",
        running="Status <",
        reason=r"PENDING REASONS:\s+(.+)",
    ),
}


# Sites print notices around the queue's own line, and may reword it. No other number may pass for the job's.
_RECEIPTS = (
    r"(?:batch job |Your job |Job <)(?P<id>\d+)(?: on cluster (?P<cluster>\S+))?",
    r"^[ \t]*(?P<id>\d+(?:\[\])?(?:\.[\w.@:-]+)?)(?:;(?P<cluster>\S+))?[ \t]*$",
    r"(?i)\bjob(?:[ _-]?id|-array)?[ :=#]+(?P<id>\d+(?:\.[a-z][\w.@-]*\w)?)(?: on cluster (?P<cluster>\S+))?",
)


class QueuedJob(NamedTuple):
    """A job as its queue knows it. The number alone may mean another job on another PBS server or Slurm cluster."""

    kind: str
    id: str
    cluster: str = ""

    def __str__(self) -> str:
        return job_name(self.id, self.cluster)


def job_name(job_id: str, cluster: str) -> str:
    return f"{job_id} on cluster {cluster}" if cluster else job_id


class JobState(NamedTuple):
    """What the queue says of a job. A "stuck" one waits, but can never start; `reason` is why it waits."""

    phase: Literal["waiting", "stuck", "running", "ended", "unknown"]
    reason: str = ""


def options_in(line: str) -> list[str]:
    """Each option with its values, unquoted."""
    try:
        words = shlex.split(line.partition(" #")[0])
    except ValueError:
        words = line.split()
    return "".join(f"\n{word}" if word.startswith("-") else f" {word}" for word in words).splitlines()


def _call(
    command: list[str], script: str = "", seconds: float = _ANSWER_SECONDS, kept: Collection[str] = ()
) -> subprocess.CompletedProcess[str]:
    """Run a queue's command without the variables that stand for options, but for those that are `kept`."""
    environment = {name: value for name, value in os.environ.items() if name in kept or not name.startswith(_OPTIONS)}
    # In a session of its own, Ctrl-C cannot end a submission before it has told the job's number.
    return subprocess.run(
        command,
        input=script,
        capture_output=True,
        errors="replace",
        timeout=seconds,
        env=environment,
        start_new_session=True,
    )


def _call_about(job: QueuedJob, command: str) -> subprocess.CompletedProcess[str]:
    program, *options = command.split()
    cluster = [f"--clusters={job.cluster}"] if job.cluster else []
    return _call([program, *cluster, *options, job.id])


def _stated(script: str, option: str) -> list[str]:
    """The values that a script's header for Slurm gives to an option, of which a pattern matches the names."""
    options = [each for line in script.splitlines() if line.startswith("#SBATCH") for each in options_in(line)]
    return [found["value"] for each in options if (found := re.match(rf"(?:{option})[=\s]*(?P<value>.*)", each))]


def _requested_cluster(script: str, job_id: str) -> str:
    """Where a job went if a site's wrapper keeps that from us."""
    by_variable = os.environ.get("SLURM_CLUSTERS") or os.environ.get("SBATCH_CLUSTERS") or ""
    cluster = [by_variable, *_stated(script, _CLUSTERS)][-1]
    if "," in cluster or cluster == "all":
        raise InputError(
            f"sbatch did not say which cluster of {cluster} took job {job_id}; cancel it, and name only one"
        )
    return cluster


def submit(kind: str, script: str) -> QueuedJob:
    """Put a script into the queue. A refusal is an `InputError` with the reason."""
    command = _SYSTEMS[kind].submit
    if not shutil.which(command):
        raise InputError(f'kind = "{kind}" needs the command {command}, which is not on this machine')
    kept = [variable for variable, option in _OF_THE_SITE.items() if not _stated(script, option)]
    try:
        answer = _call([command], script, _SUBMIT_SECONDS, kept)
    except subprocess.TimeoutExpired:
        raise InputError(f"{command} gave no answer in {_SUBMIT_SECONDS} s") from None
    said = " ".join(f"{answer.stderr} {answer.stdout}".split())
    if answer.returncode:
        raise InputError(f"{command} refused a job: {said or f'it ended with status {answer.returncode}'}")
    for pattern in _RECEIPTS:
        if receipts := list(re.finditer(pattern, answer.stdout, re.MULTILINE)):
            job_id, cluster = receipts[-1].group("id", "cluster")
            return QueuedJob(kind, job_id, (cluster or _requested_cluster(script, job_id)) if kind == "slurm" else "")
    raise InputError(f"{command} told no job's number, so look for the job in the queue. It said: {said or 'nothing'}")


def cancel(job: QueuedJob) -> None:
    """Take a job out of the queue, if it is still there."""
    with contextlib.suppress(OSError, subprocess.TimeoutExpired):
        _call_about(job, _SYSTEMS[job.kind].cancel)


def job_state(job: QueuedJob) -> JobState:
    system = _SYSTEMS[job.kind]
    try:
        answer = _call_about(job, system.status)
    except (OSError, subprocess.TimeoutExpired):
        return JobState("unknown")
    # PBS and LSF break long lines anywhere, and indent the rest.
    text = re.sub(r"\n(\t| {21}(?! ))", "", f"{answer.stdout}\n{answer.stderr}")
    for phase in ("ended", "stuck", "waiting", "running"):
        if re.search(getattr(system, phase), text, re.MULTILINE):
            reason = re.search(system.reason, text, re.MULTILINE) if phase in ("stuck", "waiting") else None
            return JobState(phase, _GLOSSES.get(reason[1], reason[1].strip()) if reason else "")
    return JobState("unknown")


def is_torque() -> bool:
    """Whether this machine's PBS is Torque. PBS Pro and OpenPBS answer "pbs_version = ..."."""
    try:
        answer = _call(["qstat", "--version"])
    except (OSError, subprocess.TimeoutExpired):
        return False
    return re.search(r"^version: ", answer.stdout + answer.stderr, re.IGNORECASE | re.MULTILINE) is not None


def last_words(log: Path) -> str:
    """How a job's log ends, as a clause."""
    try:
        last_lines = log.read_text(errors="replace").strip().splitlines()[-1:]
    except PermissionError:
        return f"only its owner can read {log}"
    except OSError:
        return f"it wrote no {log}, so it was cancelled or its node cannot see that folder"
    return f"{log} ends with: {last_lines[0]}" if last_lines else f"{log} is empty"
