"""The page and its socket. Both lie behind the token, and the page names no path, so a proxy may add a prefix."""

import contextlib
import json
import urllib.parse
from pathlib import Path
from typing import Any

from tornado.web import Application, RequestHandler
from tornado.websocket import WebSocketClosedError, WebSocketHandler

from sweep.by_eye.desk import Desk
from sweep.by_eye.layers import Layer

_SCRIPTS = ("link.js", "picture.js", "drags.js", "thresholds.js", "controls.js")
_THIS_MACHINE = ("127.0.0.1", "localhost", "::1")


def _page() -> str:
    def read(name: str) -> str:
        return (Path(__file__).with_name("static") / name).read_text("utf-8")

    script = "\n".join(map(read, _SCRIPTS))
    return read("page.html").replace("/* style */", read("page.css")).replace("/* script */", script)


class _Page(RequestHandler):
    def get(self) -> None:
        self.set_header("Cache-Control", "no-store")
        self.write(_page())


class _Tab(WebSocketHandler):
    """It is sent the parts that have changed, and nothing more until it has asked: a slow link builds no queue."""

    def initialize(self, desk: Desk, tabs: set["_Tab"]) -> None:
        self._desk, self._tabs, self._is_ready = desk, tabs, False
        self._sent: dict[str, Layer] = {}

    def check_origin(self, origin: str) -> bool:
        """A proxy or a tunnel changes the address by which the browser knows us."""
        address, headers = urllib.parse.urlsplit(origin), self.request.headers
        hosts = (headers.get(name, "").lower() for name in ("Host", "X-Forwarded-Host"))
        return address.hostname in _THIS_MACHINE or bool(address.netloc and address.netloc.lower() in hosts)

    def open(self, *args: str, **kwargs: str) -> None:
        self.set_nodelay(True)
        self._tabs.add(self)
        self._desk.watchers.add(self._update)

    def on_close(self) -> None:
        self._tabs.discard(self)
        self._desk.watchers.discard(self._update)

    def on_message(self, message: str | bytes) -> None:
        action = json.loads(message)
        if action["kind"] == "next":
            self._is_ready = True
            self._update()
        else:
            self._desk.act(action)

    def _update(self) -> None:
        if not self._is_ready:
            return
        if changed := {name: part for name, part in self._desk.parts().items() if part != self._sent.get(name)}:
            self._sent |= changed
            self._is_ready = False
            with contextlib.suppress(WebSocketClosedError):
                # A tab that closes meanwhile is no fault.
                self.write_message(json.dumps(changed)).add_done_callback(
                    lambda sent: sent.cancelled() or sent.exception()
                )


class Site(Application):
    def __init__(self, token: str, desk: Desk) -> None:
        self._tabs: set[_Tab] = set()
        routes: list[Any] = [(f"/{token}/?", _Page), (f"/{token}/ws", _Tab, {"desk": desk, "tabs": self._tabs})]
        super().__init__(routes)

    def log_request(self, handler: RequestHandler) -> None:
        """The log would hold the token."""

    def hang_up(self) -> None:
        for tab in list(self._tabs):
            tab.close()
