"""Dask's scheduler and worker, with no web page that is open to others.

Dask has no password for its pages. A secret prefix is none either, as `/` redirects to it and `/sitemap.json` lists it.
"""

import contextlib
import hmac
import logging
import os
import secrets
import stat
import sys
from typing import Any

import dask
from distributed import Scheduler, Worker
from tornado import httputil, routing, web

from sweep.progress import is_watched

logger = logging.getLogger(__name__)

_STANDARD_ERROR = 2


class _Refusal(web.RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain")
        self.finish("This dashboard opens only by the whole address that sweep printed, with its token.\n")


class _Gate(routing.Router):
    """Passes on only the requests whose path begins with the token.

    It sets no cookie, which a browser would also send to other people's servers on the same host.
    """

    def __init__(self, token: str, pages: routing.Router) -> None:
        self._token, self._pages = token.encode(), pages
        self._refusals = web.Application(default_handler_class=_Refusal)

    def find_handler(self, request: httputil.HTTPServerRequest, **options: Any) -> httputil.HTTPMessageDelegate | None:
        offered = request.path.removeprefix("/").partition("/")[0]
        is_owner = hmac.compare_digest(offered.encode(), self._token)
        return (self._pages if is_owner else self._refusals).find_handler(request, **options)


class GatedScheduler(Scheduler):
    """Its `dashboard_link` is the only way to any of its pages."""

    def __init__(self, *, dashboard_address: str, **options: Any) -> None:
        token = secrets.token_urlsafe(24)
        super().__init__(dashboard_address=dashboard_address, http_prefix=f"/{token}", **options)
        # Nothing has been served yet, as this holds the event loop. A Dask that is built otherwise fails here.
        self.http_server.request_callback = _Gate(token, self.http_server.request_callback)
        scheme = "https" if dask.config.get("distributed.scheduler.dashboard.tls.cert") else "http"
        # Dask's own link names the scheduler's host, where the dashboard need not listen.
        host = dashboard_address.rpartition(":")[0]
        self.dashboard_link = f"{scheme}://{host}:{self.http_server.port}/{token}/status"


class PagelessWorker(Worker):
    """Dask's own serves its metrics to anyone, even with `dashboard=False`."""

    def start_http_server(self, *_: Any, **__: Any) -> None:
        pass


def _keep_log_from_others() -> None:
    """If standard error goes to a file. Where a pipe leads cannot be known."""
    with contextlib.suppress(OSError):
        mode = os.fstat(_STANDARD_ERROR).st_mode
        if os.name == "posix" and stat.S_ISREG(mode) and mode & 0o044:
            os.fchmod(_STANDARD_ERROR, mode & 0o700)
            logger.info("Only you can read this log from now on, as it holds the dashboard's token")


def tell_own_dashboard(link: str) -> None:
    """Nobody can guess the link, so a terminal or a notebook is shown it even if the log is off."""
    if logger.isEnabledFor(logging.INFO):
        _keep_log_from_others()
        logger.info("Dashboard: %s", link)
    elif is_watched():
        print(f"Dashboard: {link}", file=sys.stderr, flush=True)
