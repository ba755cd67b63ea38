"""Jobs for Slurm, PBS, SGE and LSF. dask-jobqueue writes, submits and cancels them."""

import math
import re
import shlex
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dask_jobqueue.core import Job
from dask_jobqueue.lsf import LSFJob
from dask_jobqueue.pbs import PBSJob
from dask_jobqueue.sge import SGEJob
from dask_jobqueue.slurm import SLURMJob

from sweep.execution.clusters.pool import ONE_THREAD
from sweep.study.cluster import ClusterSpec

_DEFAULT_BYTES_A_CORE = 2 * 1024**3


@dataclass(frozen=True)
class _QueueSystem:
    job_class: Callable[..., Job]
    account_option: str
    directives: tuple[str, ...]
    status_command: str
    ended_pattern: str


# The script redirects its own output: no header can quote every path, but the shell can.
_SYSTEMS = {
    "slurm": _QueueSystem(
        SLURMJob,
        "account",
        ("-o /dev/null",),
        "squeue --noheader --states=all --format=%T --jobs",
        "COMPLETED|FAIL|CANCELLED|TIMEOUT|OUT_OF_MEMORY|DEADLINE|PREEMPTED|Invalid job id",
    ),
    "pbs": _QueueSystem(
        PBSJob,
        "account",
        ("-S /bin/bash", "-j oe", "-o /dev/null"),
        "qstat -f",
        "Unknown Job|Job has finished|job_state = [CF]",
    ),
    "sge": _QueueSystem(SGEJob, "project", ("-S /bin/bash", "-o /dev/null"), "qstat -j", "do not exist"),
    "lsf": _QueueSystem(LSFJob, "project", ("-o /dev/null",), "bjobs -noheader -o stat", "DONE|EXIT|not found"),
}


def job_memory(spec: ClusterSpec, memory_per_run: int) -> int:
    """Bytes that a job asks for."""
    return spec.memory or spec.cores * max(_DEFAULT_BYTES_A_CORE, memory_per_run)


def _resources(spec: ClusterSpec, memory: int) -> dict[str, Any]:
    minutes, seconds = divmod(int(spec.walltime.total_seconds()), 60)
    if spec.kind == "lsf":
        return {"walltime": "{:02}:{:02}".format(*divmod(minutes + bool(seconds), 60))}
    resources = {"walltime": "{:02}:{:02}:{:02}".format(*divmod(minutes, 60), seconds)}
    if spec.kind == "sge":
        resources["resource_spec"] = f"mem_free={math.ceil(memory / spec.cores / 1024**2)}M"
    return resources


def _worker_options(spec: ClusterSpec) -> list[str]:
    # SGE kills without warning, so workers leave by their own clock.
    walltime = spec.walltime.total_seconds()
    options = {
        "--workers": spec.cores,
        "--leave-after": round(walltime - min(120, walltime / 5)),
        "--tls-ca-file": spec.tls_ca_file,
        "--tls-cert": spec.tls_cert,
        "--tls-key": spec.tls_key,
    }
    return [f"{option} {shlex.quote(str(value))}" for option, value in options.items() if value]


def log_file(log_folder: Path, name: str) -> Path:
    """Where the job called `name` writes."""
    return log_folder.absolute() / f"{name}.log"


def make_job(spec: ClusterSpec, scheduler: str, name: str, log_folder: Path, memory_per_run: int) -> Job:
    """A job that is yet to be submitted. Its workers are called `name`-0, `name`-1 and so on."""
    system, memory = _SYSTEMS[spec.kind], job_memory(spec, memory_per_run)
    return system.job_class(
        scheduler=shlex.quote(scheduler),
        name=name,
        job_name="sandsweep",
        shebang="#!/bin/bash",
        cores=spec.cores,
        processes=spec.cores,
        memory=memory,
        queue=spec.queue,
        job_extra_directives=[*system.directives, *spec.directives],
        job_script_prologue=[
            f"exec >>{shlex.quote(str(log_file(log_folder, name)))} 2>&1",
            *spec.prologue,
            "export " + " ".join(f"{variable}={value}" for variable, value in ONE_THREAD.items()),
        ],
        # With `exec`, a signal for the script reaches the workers' parent.
        python=f"exec {shlex.quote(spec.python or sys.executable)} -P",
        worker_command="sweep.execution.clusters.job",
        worker_extra_args=_worker_options(spec),
        **{system.account_option: spec.account},
        **_resources(spec, memory),
    )


def has_ended(kind: str, job_id: str) -> bool:
    """Whether the queue says that the job is over. A queue that does not answer has not said so."""
    system = _SYSTEMS[kind]
    try:
        answer = subprocess.run([*system.status_command.split(), job_id], capture_output=True, text=True, timeout=30)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return re.search(system.ended_pattern, answer.stdout + answer.stderr) is not None
