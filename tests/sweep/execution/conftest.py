import pytest
from distributed import Client, LocalCluster


@pytest.fixture(scope="module")
def own_client():
    """A real cluster whose worker shares this process, and so its loaded kernels."""
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **loopback) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected
