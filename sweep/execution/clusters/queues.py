"""Talking to Slurm, PBS, SGE and LSF: submitting a script, asking after its job, and cancelling it."""

import contextlib
import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from sweep.errors import InputError

_ANSWER_SECONDS = 30
_SUBMIT_SECONDS = 300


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
_SLURM_NEVER = (
    r"PartitionTimeLimit|PartitionConfig|BadConstraints|DependencyNeverSatisfied|MaxMemPerLimit|InvalidQOS"
    r"|(Account|QOS)NotAllowed|(QOS|Assoc)Max\w*Per(Job|Node)|QOSMin|launch.failed"
)
_GLOSSES = {
    "PartitionTimeLimit": "PartitionTimeLimit (cluster.walltime is above the partition's limit)",
    "PartitionConfig": "PartitionConfig (cluster.walltime, cores or memory is beyond the partition's limits)",
}
_SYSTEMS = {
    "slurm": _QueueSystem(
        "sbatch",
        "scancel",
        "squeue --noheader --states=all --format=%T:%r --jobs",
        ended=r"^(COMPLETED|\w*FAIL\w*|CANCELLED|TIMEOUT|OUT_OF_MEMORY|DEADLINE|PREEMPTED):|Invalid job id",
        stuck=rf"^PENDING:({_SLURM_NEVER})",
        waiting="^PENDING:",
        running="^[A-Z_]+:",
        reason="^PENDING:(?!None)(.+)",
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


class JobState(NamedTuple):
    """What the queue says of a job. A "stuck" one waits, but can never start; `reason` is why it waits."""

    phase: Literal["waiting", "stuck", "running", "ended", "unknown"]
    reason: str = ""


def _call(command: list[str], script: str = "", seconds: float = _ANSWER_SECONDS) -> subprocess.CompletedProcess[str]:
    # A job that is submitted from another would inherit that one's memory.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SLURM_MEM_PER_")}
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


def submit(kind: str, script: str) -> str:
    """Put a script into the queue and return the job's number. A refusal is an `InputError` with the reason."""
    command = _SYSTEMS[kind].submit
    if not shutil.which(command):
        raise InputError(f'kind = "{kind}" needs the command {command}, which is not on this machine')
    try:
        answer = _call([command], script, _SUBMIT_SECONDS)
    except subprocess.TimeoutExpired:
        raise InputError(f"{command} gave no answer in {_SUBMIT_SECONDS} s") from None
    # Sites print notices around the queue's own line.
    for pattern in (r"(?:batch job |Your job |Job <)(\d+)", r"^(\d+)\S*$", r"(\d+)"):
        if not answer.returncode and (number := re.search(pattern, answer.stdout, re.MULTILINE)):
            return number[1]
    reason = " ".join(f"{answer.stderr} {answer.stdout}".split())
    raise InputError(f"{command} refused a job: {reason or f'it ended with status {answer.returncode}'}")


def cancel(kind: str, job_id: str) -> None:
    """Take a job out of the queue, if it is still there."""
    with contextlib.suppress(OSError, subprocess.TimeoutExpired):
        _call([_SYSTEMS[kind].cancel, job_id])


def job_state(kind: str, job_id: str) -> JobState:
    system = _SYSTEMS[kind]
    try:
        answer = _call([*system.status.split(), job_id])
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
    except OSError:
        return f"it wrote no {log}, so it was cancelled or its node cannot see that folder"
    return f"{log} ends with: {last_lines[0]}" if last_lines else f"{log} is empty"
