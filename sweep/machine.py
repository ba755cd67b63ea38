"""The memory and the cores that this process may really use, in a job or a container too, and a core's speed."""

import contextlib
import ctypes
import functools
import math
import os
import socket
import sys
import time
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath

import psutil

OBJECTS_BETWEEN_COLLECTIONS = 50_000
"""Of garbage. Imports and the compiler make millions that stay, which Python would go through again and again."""

_OWN_PROCESS = Path("/proc/self")
_MEMORY_FILES = {"cgroup": ("memory.limit_in_bytes",), "cgroup2": ("memory.max", "memory.high")}
_QUOTA_FILES = {"cgroup": ("cpu.cfs_quota_us",), "cgroup2": ("cpu.max",)}
# Of Slurm, PBS Pro, Torque, SGE and LSF.
_CORE_VARIABLES = ("SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")
_M_ARENA_MAX = -8
_LARGEST_LIBRARY_BYTES = 200 * 2**20
"""That of LLVM."""
_LEAST_ADDRESSES = 600e6
"""Where OpenBLAS finds no room as it loads, it tries again for ever."""
_PROBE_SECONDS = 0.067
"""What the work in `slowness` takes on the machine in docs/performance.md."""


def memory_limit() -> int:
    """Bytes for this process and its children: the least that the machine, its cgroups, its job and `ulimit` allow."""
    return min([psutil.virtual_memory().total, *_cgroup_limits(), *_job_limits(), *_resource_limits()])


def return_freed_memory() -> None:
    """To the system. The C library of Linux otherwise keeps arrays of up to 32 MB, in a heap for each thread."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def address_limit() -> int | None:
    """The bytes of `ulimit -v`, if that is set."""
    if sys.platform == "win32":
        return None
    import resource

    return soft if (soft := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0 else None


def spare_addresses() -> None:
    """Under `ulimit -v`, before NumPy loads. OpenBLAS and the C library map many megabytes for each thread."""
    if limit := address_limit():
        if limit < _LEAST_ADDRESSES:
            raise MemoryError(f"the libraries alone need {_LEAST_ADDRESSES / 1e6:.0f} MB")
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        os.environ.setdefault("MALLOC_ARENA_MAX", "1")
        if sys.platform == "linux" and (tune := getattr(ctypes.CDLL(None), "mallopt", None)):
            tune(_M_ARENA_MAX, 1)


def is_out_of_addresses() -> bool:
    """Whether a library or a thread may find no room under `ulimit -v`, which is no `MemoryError`."""
    return (address_limit() or math.inf) - psutil.Process().memory_info().vms < _LARGEST_LIBRARY_BYTES


def bound_cores() -> int:
    """Those that the system may run this process on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def usable_cores() -> int:
    """The least that this process's affinity, its cgroups and its job allow."""
    return min(filter(None, [bound_cores(), job_cores(), *_cgroup_cores()]))


@functools.cache
def slowness() -> float:
    """The time that a core takes here, over that on the machine in docs/performance.md. Other load hardly moves it."""
    import numpy as np

    # Look-ups and chains of sums, as in the kernels. Neither gains from wider vectors.
    places = np.random.default_rng(0).integers(2**16, size=2**16)
    values, found = np.ones(2**16), np.ones(2**16)
    began = time.thread_time()
    for _ in range(200):
        values.take(places, out=found, mode="wrap").cumsum(out=found)
    return max(time.thread_time() - began, _PROBE_SECONDS / 4) / _PROBE_SECONDS


def job_cores() -> int | None:
    """The cores that a queue has given to this job on this node. Not every site binds a job to them."""
    return _lsf_cores_here() or next(filter(None, map(_number_in, _CORE_VARIABLES)), None)


def _lsf_cores_here() -> int:
    """LSB_DJOB_NUMPROC counts the cores of all the job's hosts. This list, like "a 4 b 2", has each one's share."""
    words, here = os.environ.get("LSB_MCPU_HOSTS", "").split(), socket.gethostname().partition(".")[0]
    shares = zip(words[::2], words[1::2], strict=False)
    return sum(int(cores) for host, cores in shares if host.partition(".")[0] == here and cores.isdecimal())


def _number_in(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def _job_limits() -> list[int]:
    """Slurm states a job's memory, and kills what exceeds it also where it uses no cgroups."""
    by_cores = _number_in("SLURM_MEM_PER_CPU") * _number_in("SLURM_CPUS_ON_NODE")
    return [mebibytes * 2**20 for mebibytes in (_number_in("SLURM_MEM_PER_NODE"), by_cores) if mebibytes]


def _resource_limits() -> list[int]:
    """SGE, Torque and LSF pass on a job's memory in this way."""
    if sys.platform == "win32":
        return []
    import resource

    limits = [soft for soft, _ in map(resource.getrlimit, (resource.RLIMIT_RSS, resource.RLIMIT_DATA)) if soft > 0]
    if addresses := address_limit():
        # Libraries and threads map far more than they fill.
        usage = psutil.Process().memory_info()
        limits.append(max(addresses - (usage.vms - usage.rss), usage.rss))
    return limits


def _cgroup_limits() -> Iterator[int]:
    for file in _cgroup_files("memory", _MEMORY_FILES):
        # A group without a limit has no such file, or says "max".
        with contextlib.suppress(OSError, ValueError):
            yield int(file.read_text())


def _cgroup_cores() -> Iterator[int]:
    for file in _cgroup_files("cpu", _QUOTA_FILES):
        with contextlib.suppress(OSError, ValueError):
            quota, *period = map(int, file.read_text().split())
            if quota > 0:
                yield math.ceil(quota / (period or [int(file.with_name("cpu.cfs_period_us").read_text())])[0])


def _cgroup_files(controller: str, names: Mapping[str, tuple[str, ...]]) -> Iterator[Path]:
    """Of our own group and of all above it: Slurm limits the job, and puts the process two or three groups below."""
    groups = {}
    for line in _lines("cgroup"):
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _lines("mountinfo"):
        mount, _, source = line.partition(" - ")
        version = source.partition(" ")[0]
        if version in groups:
            # A container has only its own branch of the hierarchy mounted.
            branch, folder = mount.split()[3:5]
            own = groups[version].relative_to(branch) if groups[version].is_relative_to(branch) else PurePosixPath()
            yield from (Path(folder, group, name) for group in (own, *own.parents) for name in names[version])


def _lines(name: str) -> list[str]:
    try:
        return (_OWN_PROCESS / name).read_text(errors="replace").splitlines()
    except OSError:
        return []
