"""Job scripts. dask-jobqueue writes their headers."""

import math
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

from sweep.execution.clusters.pool import ONE_THREAD
from sweep.execution.clusters.queues import is_torque
from sweep.study.cluster import ClusterSpec

_DEFAULT_BYTES_A_CORE = 2 * 1024**3
# The script redirects its own output: no header can quote every path, but the shell can.
_DIRECTIVES = {
    "slurm": ("-o /dev/null",),
    "pbs": ("-S /bin/bash", "-j oe", "-o /dev/null"),
    "sge": ("-S /bin/bash", "-o /dev/null"),
    "lsf": ("-o /dev/null",),
}
_importing = threading.Lock()


def _import_jobqueue() -> ModuleType:
    """On import, dask-jobqueue makes Ctrl-C a silent success, or fails outside the main thread as it tries to."""
    with _importing:
        importer, set_handler = threading.current_thread(), signal.signal

        def unless_importing(*arguments: Any) -> Any:
            return None if threading.current_thread() is importer else set_handler(*arguments)

        with mock.patch.object(signal, "signal", unless_importing):
            import dask_jobqueue
    return dask_jobqueue


def job_memory(spec: ClusterSpec, memory_per_run: int) -> int:
    """Bytes that a job asks for."""
    return spec.memory or spec.cores * max(_DEFAULT_BYTES_A_CORE, memory_per_run)


def working_seconds(spec: ClusterSpec) -> int:
    """How long a job works before it checkpoints and leaves. SGE kills without warning, so jobs keep their own time."""
    walltime = spec.walltime.total_seconds()
    return round(walltime - min(120, walltime / 5))


def _resources(spec: ClusterSpec, memory: int) -> dict[str, Any]:
    minutes, seconds = divmod(int(spec.walltime.total_seconds()), 60)
    if spec.kind == "lsf":
        return {"walltime": "{:02}:{:02}".format(*divmod(minutes + bool(seconds), 60)), "project": spec.account}
    walltime = "{:02}:{:02}:{:02}".format(*divmod(minutes, 60), seconds)
    if spec.kind == "sge":
        free = f"mem_free={math.ceil(memory / spec.cores / 1024**2)}M"
        return {"walltime": walltime, "project": spec.account, "resource_spec": free}
    resources: dict[str, Any] = {"walltime": walltime, "account": spec.account}
    if spec.kind == "pbs" and any(re.search(r"\b(select|nodes)=", line) for line in spec.directives):
        resources["job_directives_skip"] = ["-l select="]
    elif spec.kind == "pbs" and is_torque():
        resources["resource_spec"] = f"nodes=1:ppn={spec.cores},mem={math.ceil(memory / 1024**2)}mb"
    return resources


def _header(spec: ClusterSpec, memory: int) -> str:
    job_class = getattr(getattr(_import_jobqueue(), spec.kind), f"{spec.kind.upper()}Job")
    job = job_class(
        name="sandsweep",
        job_name="sandsweep",
        cores=spec.cores,
        processes=spec.cores,
        memory=memory,
        queue=spec.queue,
        job_extra_directives=[*_DIRECTIVES[spec.kind], *spec.directives],
        **_resources(spec, memory),
    )
    return job.job_header


def module_script(spec: ClusterSpec, memory: int, log: Path, module: str, arguments: Sequence[object]) -> str:
    """A job of the size that `spec` states, which runs a Python module."""
    command = [spec.python or sys.executable, "-P", "-m", module, *map(str, arguments)]
    lines = [
        "#!/bin/bash\n",
        _header(spec, memory),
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


def worker_script(spec: ClusterSpec, scheduler: str, name: str, log_folder: Path, memory_per_run: int) -> str:
    """A job whose workers are called `name`-0, `name`-1 and so on."""
    memory = job_memory(spec, memory_per_run)
    options = {
        "--name": name,
        "--workers": spec.cores,
        "--memory": memory,
        "--leave-after": working_seconds(spec),
        "--tls-ca-file": spec.tls_ca_file,
        "--tls-cert": spec.tls_cert,
        "--tls-key": spec.tls_key,
    }
    words = [word for option, value in options.items() if value for word in (option, value)]
    return module_script(spec, memory, log_file(log_folder, name), "sweep.execution.clusters.job", [scheduler, *words])
