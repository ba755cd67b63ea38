"""Helpers for tests that start real processes."""

import contextlib
import shlex
import subprocess
import time

import psutil
import pytest


def wait_until(condition, seconds=240):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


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
