"""Helpers for tests that start real processes."""

import contextlib
import glob
import os
import shlex
import subprocess
import time
from pathlib import Path

import psutil
import pytest


def wait_until(condition, seconds=240):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


def matching(folder, pattern):
    """For a folder in which a process is at work. `Path.glob` fails if a part of it goes just then."""
    return [folder / name for name in glob.glob(pattern, root_dir=folder)]


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextlib.contextmanager
def started(command, **options):
    """Run a command during the block, then kill what is left of it and of its children."""
    with subprocess.Popen([str(word) for word in command], text=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for child in psutil.Process(process.pid).children(recursive=True):
                    with contextlib.suppress(psutil.NoSuchProcess):
                        child.kill()
                process.kill()


@contextlib.contextmanager
def suspended(processes):
    for process in processes:
        process.suspend()
    try:
        yield
    finally:
        for process in processes:
            process.resume()


def _in_namespace(kind, preparation):
    script = f'{shlex.join(map(str, preparation))} && exec "$@"'
    prefix = ["unshare", "--map-root-user", kind, "sh", "-c", script, "sh"]
    trial = subprocess.run(["env", *prefix, "true"], capture_output=True, text=True)
    if trial.returncode:
        pytest.skip(f"no private namespace here: {trial.stderr.strip()}")
    return prefix


def in_private_mounts(*mount_command):
    """A prefix that runs a command after a mount that only it sees."""
    return _in_namespace("--mount", mount_command)


def in_private_network():
    """A prefix that runs a command where there is no network but a loopback of its own."""
    return _in_namespace("--net", ["ip", "link", "set", "lo", "up"])


def stand_in_commands(folder, **scripts):
    """Write shell scripts into `folder`, and return a PATH on which they come first."""
    folder.mkdir(exist_ok=True)
    for name, script in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    return f"{folder}{os.pathsep}{os.environ['PATH']}"


_SLOW_REPLACE = """
import os, pathlib, re, time

def replace(source, target, replace=os.replace, here=pathlib.Path(__file__).parent):
    replace(source, target)
    if re.search(os.environ["HOLD_AFTER"], str(target)) and not (here / "released").exists():
        (here / f"waiting-{os.getpid()}").touch()
        deadline, gates = time.monotonic() + 600, [here / "released", here / f"released-{os.getpid()}"]
        while not any(gate.exists() for gate in gates) and time.monotonic() < deadline:
            time.sleep(0.1)

os.replace = replace
"""


class SlowDisk:
    """Holds each process that has `variables` just after it has written a certain file, until the test releases it."""

    def __init__(self, folder, after="checkpoint"):
        folder.mkdir()
        (folder / "sitecustomize.py").write_text(_SLOW_REPLACE)
        self._folder = folder
        self.variables = {"PYTHONPATH": f"{folder}{os.pathsep}{Path(__file__).parents[1]}", "HOLD_AFTER": after}

    def waiting(self):
        """The pids of the processes that have been held."""
        return {int(path.name.removeprefix("waiting-")) for path in self._folder.glob("waiting-*")}

    def release(self, pid=None):
        (self._folder / (f"released-{pid}" if pid else "released")).touch()
