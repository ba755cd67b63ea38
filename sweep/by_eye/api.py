"""`sweep.prepare`, which serves the page from a thread of its own."""

import asyncio
import concurrent.futures
import html
import os
import secrets
import threading
from collections.abc import Sequence
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets

from sweep.by_eye.desk import Desk
from sweep.by_eye.saving import Saver
from sweep.by_eye.server import Site
from sweep.by_eye.session import Session
from sweep.by_eye.worker import Worker
from sweep.errors import InputError

_LOOPBACK = "127.0.0.1"


class PreparingPage:
    """A page that is being served. A notebook shows it; `url` opens it anywhere on this machine."""

    def __init__(self, session: Session, saver: Saver, port: int) -> None:
        if not 0 <= port < 2**16:
            raise InputError(f"the port {port} cannot be used; choose one up to 65535, or 0 for any")
        try:
            self._sockets = bind_sockets(port, _LOOPBACK)
        except OSError as error:
            raise InputError(f"the port {port} cannot be used ({error}); choose another, or 0 for any") from error
        self._session, self._saver, self._worker = session, saver, Worker()
        # The token is the page's only route, so nothing can be seen or saved without it.
        self._port, self._token = self._sockets[0].getsockname()[1], secrets.token_urlsafe(24)
        started: concurrent.futures.Future[tuple[IOLoop, asyncio.Event]] = concurrent.futures.Future()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(started)), name="page", daemon=True)
        self._thread.start()
        self._loop, self._stop = started.result()

    @property
    def url(self) -> str:
        return f"http://{_LOOPBACK}:{self._port}/{self._token}"

    @property
    def study(self) -> Path | None:
        """The study file, once it has been saved."""
        return self._saver.study if self._saver.has_saved else None

    async def _serve(self, started: "concurrent.futures.Future[tuple[IOLoop, asyncio.Event]]") -> None:
        try:
            site = Site(self._token, Desk(self._session, self._saver, self._worker, IOLoop.current().add_callback))
            server, stop = HTTPServer(site), asyncio.Event()
            server.add_sockets(self._sockets)
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result((IOLoop.current(), stop))
        await stop.wait()
        server.stop()
        site.hang_up()
        await server.close_all_connections()

    def close(self) -> None:
        """Stop serving. What has not been saved is lost."""
        if self._thread.is_alive():
            self._loop.add_callback(self._stop.set)
            self._thread.join()
            self._worker.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        self.close()

    def _repr_html_(self) -> str:
        # On a hub the browser is on another computer, and comes in through jupyter-server-proxy.
        hub = os.environ.get("JUPYTERHUB_SERVICE_PREFIX")
        address = f"{hub.rstrip('/')}/proxy/{self._port}/{self._token}" if hub else self.url
        return f'<iframe src="{html.escape(address)}" style="width: 100%; height: 760px; border: none"></iframe>'


def prepare(
    images: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    out: str | os.PathLike[str] | None = None,
    *,
    port: int = 0,
    **keys: Any,
) -> PreparingPage:
    """Serve a page in which to segment an image by eye, crop it and set its pixel size. It returns at once.

    Parameters
    ----------
    images : path or list of paths
        An image or a volume, or several images of one rock.
    out : path, optional
        The study file that the page's Save button writes. The default is the first image's name with ``.toml``, here.
    port : int
        On loopback. By default, any that is free.
    **keys
        Sample keys to begin with, such as ``voxel_size="5 um"``, or the ``marks`` of an earlier time.

    Returns
    -------
    PreparingPage
        A notebook shows it as a cell's result. It has `url`, `close()` and, once saved, `study`.

    Examples
    --------
    >>> import numpy as np
    >>> np.save("greys.npy", np.add.outer(np.arange(64) // 8 % 2, np.arange(64) // 8 % 2) * 100)
    >>> with prepare("greys.npy") as page:
    ...     page.url.startswith("http://127.0.0.1:")
    True
    """
    session = Session([images] if isinstance(images, str | os.PathLike) else list(images), keys)
    study = Path(out).expanduser() if out else Path(f"{session.pictures[0].path.stem}.toml")
    return PreparingPage(session, Saver(session, study), port)
