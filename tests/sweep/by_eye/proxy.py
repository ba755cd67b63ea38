"""A slow proxy on loopback that serves another port under a prefix, as jupyter-server-proxy does."""

import contextlib
import queue
import socket
import socketserver
import threading
import time
import urllib.parse

PREFIX = b"/user/ann/proxy/8765"


def _relay(source, target, seconds, edit):
    underway = queue.SimpleQueue()

    def deliver():
        with contextlib.suppress(OSError):
            for due, chunk in iter(underway.get, None):
                time.sleep(max(due - time.monotonic(), 0))
                target.sendall(edit(chunk))
            target.shutdown(socket.SHUT_WR)

    (delivering := threading.Thread(target=deliver, daemon=True)).start()
    with contextlib.suppress(OSError):
        while chunk := source.recv(1 << 20):
            underway.put((time.monotonic() + seconds, chunk))
    underway.put(None)
    delivering.join()


def _without_prefix(chunk):
    """A request that lacks the prefix gets nowhere."""
    if not chunk.startswith(b"GET /"):
        return chunk
    return chunk.replace(PREFIX, b"", 1) if chunk.startswith(b"GET " + PREFIX) else b"GET /elsewhere" + chunk[4:]


@contextlib.contextmanager
def proxied(url, seconds):
    """Yield the address of `url` behind the proxy, which delays each direction by so many seconds."""
    address = urllib.parse.urlsplit(url)

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", address.port)) as upstream:
                back = threading.Thread(target=_relay, args=(upstream, self.request, seconds, bytes), daemon=True)
                back.start()
                _relay(self.request, upstream, seconds, _without_prefix)
                back.join()

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}{PREFIX.decode()}{address.path}"
        finally:
            server.shutdown()
