"""Tries the doors of a cluster that a test has started, as its owner and as someone else."""

import asyncio
import http.client
import ssl
import tempfile
import urllib.parse

import pytest
from distributed import Client, Security
from distributed.comm import connect, get_address_host_port
from tornado.httpclient import HTTPClientError
from tornado.websocket import websocket_connect

from sweep.execution.clusters.keys import throwaway_pem

_PAGES = [
    *["/status", "/health", "/metrics", "/json/counts.json", "/info/main/workers.html", "/individual-plots.json"],
    *["/statics/css/base.css", "/static/js/bokeh.min.js"],
]
_OTHER_PATHS = ["/", "/info", "/sitemap.json", "/proxy/1/127.0.0.1/status", "/annealing", "/status/ws", "/nonesuch"]


def _trusting(pem=None):
    """It takes any server for the right one, so a refusal is the server's."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if pem:
        with tempfile.NamedTemporaryFile("w") as file:
            print(pem, file=file, flush=True)
            context.load_cert_chain(file.name)
    return context


async def _identity(address, **options):
    comm = await connect(address, timeout=60, **options)
    try:
        await comm.write({"op": "identity"})
        return await comm.read()
    finally:
        comm.abort()


def assert_only_keys_admit(client):
    """To the scheduler of `client`, and to each of its workers."""
    workers = client.scheduler_info(n_workers=-1)["workers"]
    assert workers and not any(worker["services"] for worker in workers.values())
    strangers = [_trusting(), _trusting(throwaway_pem())]
    for address in [client.scheduler.address, *workers]:
        assert get_address_host_port(address)[0] == "127.0.0.1"
        assert asyncio.run(_identity(address, **client.security.get_connection_args("client")))["id"]
        with pytest.raises(OSError):
            asyncio.run(_identity(address.replace("tls://", "tcp://")))
        for stranger in strangers:
            with pytest.raises(OSError):
                asyncio.run(_identity(address, ssl_context=stranger))
    for scheme, security in [("tcp", Security()), ("tls", Security.temporary())]:
        with pytest.raises((OSError, RuntimeError)):
            Client(client.scheduler.address.replace("tls", scheme), security=security, timeout=1, set_as_default=False)
    assert client.run(sum, [40, 2]) == dict.fromkeys(workers, 42)


def _fetch(host, path, method="GET"):
    connection = http.client.HTTPConnection(host, timeout=60)
    try:
        connection.request(method, path)
        answer = connection.getresponse()
        return answer.status, f"{answer.headers}{answer.read().decode()}"
    finally:
        connection.close()


async def _open_websocket(url):
    (await websocket_connect(url)).close()


def assert_only_the_token_admits(link):
    """To the dashboard whose printed address is `link`."""
    _, host, path, *_ = urllib.parse.urlsplit(link)
    token = path.split("/")[1]
    assert host.startswith("127.0.0.1:") and len(token) >= 32
    assert {_fetch(host, f"/{token}{page}")[0] for page in _PAGES} == {200}
    asyncio.run(_open_websocket(f"ws://{host}/{token}/eventstream"))
    for wrong in ["", f"/{token[:-1]}", f"/{token}x"]:
        for page in _PAGES + _OTHER_PATHS:
            status, answer = _fetch(host, wrong + page)
            assert status == 403 and token not in answer, page
        assert _fetch(host, f"{wrong}/status", "POST")[0] == 403
        for socket in ["eventstream", "status/ws"]:
            with pytest.raises(HTTPClientError, match="403"):
                asyncio.run(_open_websocket(f"ws://{host}{wrong}/{socket}"))
