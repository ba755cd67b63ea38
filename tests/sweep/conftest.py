import pytest
from distributed import Client, LocalCluster


@pytest.fixture(scope="package")
def client():
    """Two real worker processes of 1 GB each, which are not Dask's default scheduler."""
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="1GB", **loopback) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected
