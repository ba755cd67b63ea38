import gc
import json
import os
import signal
import sys
import threading
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# A shell ignores Ctrl-C in what it runs in the background, and the commands that we interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# As the commands do: the compiler's objects would set off one full collection after another.
gc.set_threshold(50_000)


def pytest_configure(config):
    """Coverage would trace Numba's compiler too, which then takes far longer."""
    if not config.getoption("cov_source", None):
        return
    from numba.core import event

    class Untraced(event.Listener):
        def __init__(self):
            self.tracers = threading.local()

        def on_start(self, _):
            vars(self.tracers).setdefault("stack", []).append(sys.gettrace())
            sys.settrace(None)

        def on_end(self, _):
            sys.settrace(self.tracers.stack.pop())

    event.register("numba:compile", Untraced())


@pytest.fixture(scope="module")
def own_client():
    """A real cluster whose worker shares this process, and so its loaded kernels."""
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **loopback) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture(scope="session")
def real():
    """Gives the path of a file in the folder of real rock, or skips the test."""
    folder = Path(os.environ.get("SWEEP_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")).absolute()

    def find(name):
        if not (folder / name).exists():
            pytest.skip(f"no {folder / name}; see docs/test-data.md")
        return folder / name

    return find


@pytest.fixture(scope="session")
def right_answers():
    """By the name of the rock or the material."""
    files = (Path(__file__).parent / "right_answers").glob("*.json")
    return {name: answers for file in files for name, answers in json.loads(file.read_bytes()).items()}
