"""Job scripts."""

import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from sweep.execution.clusters.headers import job_header
from sweep.execution.clusters.pool import ONE_THREAD
from sweep.study.cluster import ClusterSpec

_DEFAULT_BYTES_A_CORE = 2 * 1024**3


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
