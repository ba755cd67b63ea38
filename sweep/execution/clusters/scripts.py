"""Job scripts. dask-jobqueue drafts the header from the study's keys, and directives replace what they restate."""

import math
import os
import re
import shlex
import signal
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest import mock

import dask

from sweep.errors import InputError
from sweep.execution.clusters.local import ONE_THREAD
from sweep.execution.clusters.queues import is_torque, options_in
from sweep.study.cluster import ClusterSpec

# The script redirects its own output: no header can quote every path, but the shell can.
_OWN_DIRECTIVES = {
    "slurm": ("-o /dev/null",),
    "pbs": ("-S /bin/bash", "-j oe", "-o /dev/null"),
    "sge": ("-S /bin/bash", "-o /dev/null"),
    "lsf": ("-o /dev/null",),
}
# For each thing that we ask of a queue, how the options begin that ask for the same or cannot stand beside it.
_SETTINGS = {
    "slurm": {
        "cores": r"-c|--cpus-per-",
        "memory": r"--mem(=|\s|-per-)",
        "walltime": r"-t|--time[=\s]",
        "queue": r"-p|--part",
        "account": r"-A|--acco",
        "tasks": r"-n|--ntasks[=\s]",
        "name": r"-J|--job",
        "output": r"-o|--out",
    },
    "pbs": {
        "cores": r"-l (select|nodes|ncpus|procs)=",
        "memory": r"-l (select|nodes|p?mem)=",
        "walltime": r"-l walltime=",
        "queue": "-q",
        "account": "-A",
        "name": "-N",
        "output": "-o",
        "streams": "-j",
        "shell": "-S",
    },
    "sge": {
        "memory": r"-l (mem_free|mf)=",
        "walltime": r"-l h_rt=",
        "queue": r"-q\s",
        "account": r"-P\s",
        "name": r"-N\s",
        "output": r"-o\s",
        "streams": r"-j\s",
        "shell": r"-S\s",
        "folder": r"-c?wd\b",
    },
    "lsf": {
        "cores": r"-n\s*\d|-nnodes\s",
        "memory": r"-M\s*\d",
        "reservation": r"-R.*\brusage\[[^]]*\bmem\s*=",
        "walltime": r"-W\s*\d",
        "queue": r"-q\s",
        "account": r"-P\s",
        "name": r"-J\s",
        "output": r"-oo?\s",
        "hosts": r"-R.*\bspan\[",
    },
}
# Of the user's jobqueue.yaml: what would overrule the study, or make a folder.
_IGNORED_CONFIGURATION = ("job-cpu", "job-mem", "ncpus", "mem", "resource-spec", "log-directory", "header-skip")
_using_jobqueue = threading.Lock()

_DEFAULT_BYTES_A_CORE = 2 * 1024**3


def _import_jobqueue() -> ModuleType:
    """On import, dask-jobqueue makes Ctrl-C a silent success, or fails outside the main thread as it tries to.

    It would also make a folder for a copy of its configuration.
    """
    importer, set_handler = threading.current_thread(), signal.signal

    def unless_importing(*arguments: Any) -> Any:
        return None if threading.current_thread() is importer else set_handler(*arguments)

    with mock.patch.object(signal, "signal", unless_importing), mock.patch.object(dask.config, "ensure_file"):
        import dask_jobqueue
    return dask_jobqueue


def _settings_in(kind: str, *lines: str) -> set[str]:
    """What these lines of a header set. A line may hold several options, and `-l` several resources."""
    options = []
    for line in lines:
        for option in options_in(line):
            if kind in ("pbs", "sge") and option.startswith("-l"):
                options += ["-l " + resource.strip() for resource in option[2:].split(",")]
            else:
                options.append(option)
    return {name for name, start in _SETTINGS[kind].items() if any(re.match(start, option) for option in options)}


def _lsf_unit(default: str = "KB") -> str:
    """The site's unit of memory. dask-jobqueue cannot read it from lsf.conf if it stands in quotes."""
    unit, source = dask.config.get("jobqueue.lsf.lsf-units", None), "lsf-units in jobqueue.yaml"
    if not unit:
        file = Path(os.environ.get("LSF_ENVDIR") or os.environ.get("LSF_CONFDIR") or "/etc", "lsf.conf")
        text = file.read_text(errors="replace") if os.access(file, os.R_OK) else ""
        stated = re.findall(r"""^[ \t]*(?:export +)?LSF_UNIT_FOR_LIMITS *=[ "']*(\w*)""", text, re.MULTILINE)
        unit, source = (stated and stated[-1]) or default, f"LSF_UNIT_FOR_LIMITS in {file}"
    if str(unit)[0].upper() not in "KMGTPEZ":
        raise InputError(f"{source} is {unit!r}, which is no unit of memory like MB")
    return unit


def _lsf_reservation(header: list[str]) -> list[str]:
    """LSF's `-M` only limits a job. Where the site names no unit, it counts kilobytes, but `rusage` megabytes."""
    limits = [found for line in header for each in options_in(line) if (found := re.match(r"-M\s*(\d+)(\w*)", each))]
    if not limits or "reservation" in _settings_in("lsf", *header):
        return []
    amount, unit = limits[-1].groups()
    if not unit and _lsf_unit() != _lsf_unit("MB"):
        amount = math.ceil(int(amount) / 1000)
    return [f'-R "rusage[mem={amount}{unit}]"']


def _pbs_resources(spec: ClusterSpec, memory: int, replaced: set[str]) -> str | None:
    """None leaves it to dask-jobqueue's `select`, beside which PBS Pro takes no `-l mem` or `-l ncpus`."""
    torque = is_torque()
    if not torque and not replaced & {"cores", "memory"}:
        return None
    resources = {
        "cores": f"nodes=1:ppn={spec.cores}" if torque else f"ncpus={spec.cores}",
        "memory": f"mem={math.ceil(memory / 1024**2)}mb",
    }
    return ",".join(resource for name, resource in resources.items() if name not in replaced) or None


def _resources(spec: ClusterSpec, memory: int) -> dict[str, Any]:
    minutes, seconds = divmod(int(spec.walltime.total_seconds()), 60)
    if spec.kind == "lsf":
        walltime = "{:02}:{:02}".format(*divmod(minutes + bool(seconds), 60))
        return {"walltime": walltime, "project": spec.account, "lsf_units": _lsf_unit()}
    walltime = "{:02}:{:02}:{:02}".format(*divmod(minutes, 60), seconds)
    if spec.kind == "sge":
        free = f"mem_free={math.ceil(memory / spec.cores / 1024**2)}M"
        return {"walltime": walltime, "project": spec.account, "resource_spec": free}
    resources: dict[str, Any] = {"walltime": walltime, "account": spec.account}
    if spec.kind == "pbs":
        resources["resource_spec"] = _pbs_resources(spec, memory, _settings_in("pbs", *spec.directives))
    return resources


def _draft(spec: ClusterSpec, memory: int) -> tuple[list[str], list[str]]:
    """The lines for the study's keys, and the words whose lines jobqueue.yaml wants left out."""
    section = f"jobqueue.{spec.kind}"
    with _using_jobqueue:
        job_class = getattr(getattr(_import_jobqueue(), spec.kind), f"{spec.kind.upper()}Job")
        skips = [dask.config.get(f"{section}.{key}", None) for key in ("job-directives-skip", "header-skip")]
        with dask.config.set({f"{section}.{key}": None for key in _IGNORED_CONFIGURATION}):
            job = job_class(
                name="sandsweep",
                job_name="sandsweep",
                cores=spec.cores,
                processes=spec.cores,
                memory=memory,
                queue=spec.queue,
                job_extra_directives=_OWN_DIRECTIVES[spec.kind],
                job_directives_skip=[],
                **_resources(spec, memory),
            )
    return job.job_header.splitlines(), next(filter(None, skips), [])


def job_header(spec: ClusterSpec, memory: int) -> str:
    """The header of a job of the size that `spec` states, with `memory` bytes."""
    draft, skipped = _draft(spec, memory)
    replaced = _settings_in(spec.kind, *spec.directives)

    def is_wanted(line: str) -> bool:
        settings = _settings_in(spec.kind, line)
        if settings and settings <= replaced:
            return False
        return bool(settings & spec.model_fields_set) or not any(word in line for word in skipped)

    prefix = draft[0].split()[0]
    lines = [*filter(is_wanted, draft), *(f"{prefix} {line}" for line in spec.directives)]
    added = _lsf_reservation(lines) if spec.kind == "lsf" else []
    return "\n".join([*lines, *(f"{prefix} {line}" for line in added)])


def job_memory(spec: ClusterSpec, memory_per_run: int) -> int:
    """Bytes that a job asks for."""
    return spec.memory or spec.cores * max(_DEFAULT_BYTES_A_CORE, memory_per_run)


def working_seconds(spec: ClusterSpec) -> int:
    """How long a job works before it checkpoints and leaves. SGE kills without warning, so jobs keep their own time."""
    walltime = spec.walltime.total_seconds()
    return round(walltime - min(120, walltime / 5))


def module_script(
    spec: ClusterSpec, memory: int, log: Path, module: str, arguments: Sequence[object], private_log: bool = True
) -> str:
    """A job of the size that `spec` states, which runs a Python module. A scheduler's log holds its token."""
    command = [spec.python or sys.executable, "-P", "-m", module, *map(str, arguments)]
    lines = [
        "#!/bin/bash\n",
        job_header(spec, memory),
        *([f"(umask 077 && : >>{shlex.quote(str(log))})"] if private_log else []),
        f"exec >>{shlex.quote(str(log))} 2>&1",
        *spec.prologue,
        "export " + " ".join(f"{variable}={value}" for variable, value in ONE_THREAD.items()),
        # With `exec`, a signal for the script reaches Python.
        f"exec {shlex.join(command)}\n",
    ]
    return "\n".join(lines)


def log_file(log_folder: Path, name: str) -> Path:
    """Where the job called `name` writes."""
    return log_folder.absolute() / f"{name}.log"


def worker_script(
    spec: ClusterSpec, scheduler: str, keys: Path | None, name: str, log_folder: Path, memory_per_run: int
) -> str:
    """A job whose workers are called `name`-0, `name`-1 and so on. `keys` is the file of any throwaway keys."""
    memory = job_memory(spec, memory_per_run)
    options = {
        "--name": name,
        "--workers": spec.cores,
        "--memory": memory,
        "--leave-after": working_seconds(spec),
        "--keys": keys,
        "--tls-ca-file": spec.tls_ca_file,
        "--tls-cert": spec.tls_cert,
        "--tls-key": spec.tls_key,
    }
    words = [word for option, value in options.items() if value for word in (option, value)]
    log = log_file(log_folder, name)
    return module_script(spec, memory, log, "sweep.execution.clusters.job", [scheduler, *words], private_log=False)
