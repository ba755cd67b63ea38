import contextlib
import ctypes
import functools
import gc
import json
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings, strategies
from hypothesis.internal.conjecture import providers
from threadpoolctl import threadpool_limits

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# It would parse all our source for constants to draw, which takes seconds and lets any edit change the examples.
providers.is_local_module_file = lambda path: False

# A shell ignores Ctrl-C in what it runs in the background, and the commands that we interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# As the commands do: the compiler's objects would set off one full collection after another.
gc.set_threshold(50_000)

# As the workers do: keep freed arrays, as fresh pages cost more than the arithmetic on them.
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
if sys.platform == "linux" and (tune := getattr(ctypes.CDLL(None), "mallopt", None)):
    tune(M_MMAP_THRESHOLD, 2**25)
    tune(M_TRIM_THRESHOLD, 2**28)


_files_with_client = set()
_with_client = contextlib.ExitStack()


def pytest_addoption(parser):
    parser.addoption("--in-memory", action="store_true", help="put temporary folders in /dev/shm, and keep none")


def pytest_configure(config):
    """Studies replace thousands of small files, and some disks take milliseconds to delete each."""
    memory = Path("/dev/shm")
    if not (config.getoption("in_memory") and os.access(memory, os.W_OK)):
        return
    # A container's is often tiny, and runs no script.
    if shutil.disk_usage(memory).free > 4e9 and not os.statvfs(memory).f_flag & os.ST_NOEXEC:
        os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", str(memory))


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """The files that need `client` come first, where xdist leaves them to one process, and so to one cluster."""
    _files_with_client.update(item.path for item in items if "client" in item.fixturenames)
    items.sort(key=lambda item: item.path not in _files_with_client)


def pytest_runtest_teardown(nextitem):
    """The idle processes of `client` would take some of a core from every later test."""
    if nextitem is None or nextitem.path not in _files_with_client:
        _with_client.close()


def pytest_collection_finish():
    """What has been imported stays, so no collection of garbage need look at it again."""
    # At its first test, Hypothesis asks the collector what refers to its generators. Frozen objects would not count.
    given(strategies.none())(lambda _: None)()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def memory_given_back(pytestconfig, tmp_path_factory):
    yield
    if pytestconfig.getoption("in_memory"):
        shutil.rmtree(tmp_path_factory.getbasetemp(), ignore_errors=True)


@pytest.fixture(scope="session", autouse=True)
def thrift():
    """Spares this process what costs time and no test can see. The commands that tests start are left as they are."""
    import scipy.linalg  # noqa: F401  It has a BLAS of its own, which must be loaded to be limited.

    # The other cores have tests of their own, and the idle threads of BLAS would spin on them.
    with threadpool_limits(1), pytest.MonkeyPatch.context() as patch:
        # Only a power cut would tell. A study flushes hundreds of files, and those are slow to delete as well.
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield


@contextlib.contextmanager
def _cluster(**options):
    import dask
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    # Watching itself would take some of a core from every later test.
    unwatched = {"worker.profile.enabled": False, "admin.tick.interval": "1s", "admin.system-monitor.interval": "10s"}
    with dask.config.set({f"distributed.{key}": value for key, value in unwatched.items()}):
        cluster = LocalCluster(threads_per_worker=1, **loopback, **options)
    with cluster, Client(cluster, set_as_default=False) as connected:
        yield connected


@pytest.fixture(scope="module")
def own_client():
    """A real cluster whose worker shares this process, and so its loaded kernels."""
    with _cluster(n_workers=1, processes=False, protocol="tcp") as connected:
        yield connected


@functools.cache
def _shared_client():
    _with_client.callback(_shared_client.cache_clear)
    fewer_collections = "import gc; gc.set_threshold(50_000)"
    return _with_client.enter_context(_cluster(n_workers=2, memory_limit="1GB", preload=[fewer_collections]))


@pytest.fixture(scope="module")
def client():
    """Two real worker processes of 1 GB each, which are not Dask's default scheduler."""
    return _shared_client()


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
