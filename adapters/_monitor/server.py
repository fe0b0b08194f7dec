"""Serves the page and its frames. The log is read only while a page is asking for them."""

import ipaddress
import json
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import TYPE_CHECKING, Any
from urllib.parse import parse_qs, urlsplit

from streamlls._base.errors import InputError, option
from streamlls._base.system import is_windows

if TYPE_CHECKING:
    from streamlls.adapters._monitor.frames import Frames

# A fixed port lets a page that was left open pick up the next run.
PORT = 8750
_LAST_FRAME_SECONDS = 0.4
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:"


class Server(ThreadingTCPServer):
    """Listens at once, so that its address is known before the heavy imports of `load`.

    Args:
        port: None is `PORT`, or any free one if that is taken.

    Attributes:
        private: Only this machine can connect.
    """

    daemon_threads = True
    request_queue_size = 32
    allow_reuse_address = not is_windows()  # There it would share a port that is in use.

    def __init__(self, host: str, port: int | None) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, PORT if port is None else port), _Handler, False)
        try:
            try:
                self.server_bind()
            except OSError:
                if port is not None:
                    raise
                self.server_address = host, 0
                self.server_bind()
            self.server_activate()
        except (OSError, TypeError) as error:
            self.server_close()
            raise InputError(
                f"cannot listen on {host}, port {port or 'any'} ({error}); "
                f"choose another {option('host')} or {option('port')}"
            ) from None
        bound, port = self.socket.getsockname()[:2]
        address = ipaddress.ip_address(bound)
        self.private = address.is_loopback
        if address.is_unspecified:
            bound = "::1" if address.version == 6 else "127.0.0.1"
        self.url = (
            f"http://[{bound}]:{port}/" if address.version == 6 else f"http://{bound}:{port}/"
        )
        self.names = {"localhost", "127.0.0.1", bound, host.lower()}
        self.files: dict[str, tuple[str, bytes]] = {}
        self._frames: Frames | None = None
        self._reading = threading.Lock()
        self._served = threading.Event()
        self._asked_at = -float("inf")

    def load(self, path: Path) -> None:
        """Get ready to serve this log."""
        from streamlls.adapters._monitor.frames import Frames
        from streamlls.adapters._monitor.page import files

        self._frames, self.files = Frames(path), files()

    def show(self, stop: threading.Event) -> None:
        """Serve it until ``stop`` is set or the process is told to end."""
        from threadpoolctl import threadpool_limits

        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with threadpool_limits(1), suppress(KeyboardInterrupt):
            threading.Thread(target=self.serve_forever, daemon=True).start()
            while not stop.wait(0.5):  # On Windows, only a timed wait lets Ctrl-C through.
                pass
        if time.monotonic() - self._asked_at < 1:  # An open page should see how the run ended.
            self._served.clear()
            self._served.wait(_LAST_FRAME_SECONDS)
        # Ending in the middle of a read could leave SQLite's side files beside the log.
        self._reading.acquire(timeout=5)

    def frame(self, span: float | None, page: int) -> bytes:
        """Return what the page should show now, as JSON."""
        assert self._frames is not None
        with self._reading:
            self._asked_at = time.monotonic()
            frame = self._frames.make(span, page)
        return json.dumps(frame, allow_nan=False, separators=(",", ":")).encode()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Report a fault, unless it is only that a page has left."""
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 60

    def do_GET(self) -> None:
        try:
            url, host = urlsplit(self.path), urlsplit(f"//{self.headers['Host']}").hostname
            query = {key: values[0] for key, values in parse_qs(url.query).items()}
            span = float(query["span"]) if "span" in query else None
            page = int(query.get("page", 0))
        except ValueError:
            self.send_error(HTTPStatus.BAD_REQUEST)
            return
        # Otherwise a web site could read the signals by pointing its own name at this machine.
        if self.server.private and host not in self.server.names:
            self.send_error(HTTPStatus.FORBIDDEN, explain=f"Open {self.server.url}")
        elif url.path == "/frame":
            self._send("application/json", self.server.frame(span, page))
            self.server._served.set()
        elif url.path in self.server.files:
            self._send(*self.server.files[url.path])
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: Any) -> None:
        """Keep the terminal free of several requests a second."""

    def _send(self, kind: str, body: bytes) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)
