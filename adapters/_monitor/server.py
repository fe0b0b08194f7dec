"""Serves the page and its frames. The log is read only while a page is asking for them.

The page is also served under ``/SECRET/``, and only there does it accept commands for the run.
"""

import hmac
import ipaddress
import json
import re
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
from streamlls._base.system import is_windows, stop_signals
from streamlls._pipeline.live.control import MAX_NOTE, send_command

if TYPE_CHECKING:
    from streamlls.adapters._monitor.frames import Frames

# A fixed port lets a page that was left open pick up the next run.
PORT = 8750
_LAST_FRAME_SECONDS = 0.4
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'"
)
# Any well-formed secret matches, so that a page left open from an earlier run still works, though
# read-only.
_SECRET = re.compile(r"/([0-9a-f]{32})(/.*)")
_MOST_BYTES = 16 * MAX_NOTE


class Server(ThreadingTCPServer):
    """The monitor's HTTP server.

    It listens as soon as it is made, so that its URL can be printed before the slow imports in
    `load`.

    Args:
        port: None means `PORT`, or any free port if that is taken.
        secret: 32 hexadecimal digits that a page needs in order to send commands. Without a secret,
            the monitor is read-only.

    Attributes:
        private: Only this machine can connect.
    """

    daemon_threads = True
    request_queue_size = 32
    # On Windows, this option would let two servers share a port that is in use.
    allow_reuse_address = not is_windows()

    def __init__(self, host: str, port: int | None, secret: str = "") -> None:
        self.secret = secret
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

        self.log, self._frames, self.files = path, Frames(path), files()

    def show(self, stop: threading.Event) -> None:
        """Serve the page until ``stop`` is set, or a signal such as Ctrl-C ends it."""
        from threadpoolctl import threadpool_limits

        for number in stop_signals():
            if number == signal.SIGTERM or signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, signal.default_int_handler)
        with threadpool_limits(1), suppress(KeyboardInterrupt):
            threading.Thread(target=self.serve_forever, daemon=True).start()
            while not stop.wait(0.5):  # On Windows, only a timed wait lets Ctrl-C through.
                pass
        if time.monotonic() - self._asked_at < 1:  # An open page should see how the run ended.
            self._served.clear()
            self._served.wait(_LAST_FRAME_SECONDS)
        # Ending in the middle of a read could leave SQLite's side files beside the log.
        self._reading.acquire(timeout=5)

    def frame(
        self, span: float | None, page: int, back: tuple[int, float] | None
    ) -> dict[str, Any]:
        """Return what the page should show now."""
        assert self._frames is not None
        with self._reading:
            self._asked_at = time.monotonic()
            return self._frames.make(span, page, back)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Report an error in a request, unless the browser has merely disconnected."""
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 60

    def do_GET(self) -> None:
        try:
            url, is_ours = urlsplit(self.path), self._is_our_name()
            query = {key: values[0] for key, values in parse_qs(url.query).items()}
            span = float(query["span"]) if "span" in query else None
            page = int(query.get("page", 0))
            back = (int(query.get("recording", 1)), float(query["at"])) if "at" in query else None
        except ValueError:
            self.send_error(HTTPStatus.BAD_REQUEST)
            return
        path, has_secret = self._without_secret(url.path)
        if not is_ours:
            self.send_error(HTTPStatus.FORBIDDEN, explain=f"Open {self.server.url}")
        elif path == "/frame":
            self._send_json(self.server.frame(span, page, back) | {"controls": has_secret})
            self.server._served.set()
        elif path in self.server.files:
            self._send(*self.server.files[path])
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def do_POST(self) -> None:
        self.close_connection = True  # The body of a refused request may be left unread.
        status, text = self._command()
        self._send_json({"done": status == HTTPStatus.OK, "text": text}, status)

    def _command(self) -> tuple[HTTPStatus, str]:
        try:
            if not 0 <= (length := int(self.headers["Content-Length"] or 0)) <= _MOST_BYTES:
                return HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "that is too long for a command"
            body, (path, has_secret) = self.rfile.read(length), self._without_secret(self.path)
            if not has_secret or path != "/command":
                return (
                    HTTPStatus.FORBIDDEN,
                    "this page is read-only; open the address that run printed",
                )
            if not self._is_our_name() or not self._is_our_origin():
                return HTTPStatus.FORBIDDEN, "commands from other sites are refused"
            asked = json.loads(body)
            return HTTPStatus.OK, send_command(
                self.server.log, asked["action"], asked.get("text", "")
            )
        except InputError as error:
            return HTTPStatus.CONFLICT, str(error)
        except (ValueError, TypeError, KeyError, RecursionError):
            return HTTPStatus.BAD_REQUEST, "a command is a JSON object with an action and any text"

    def _without_secret(self, path: str) -> tuple[str, bool]:
        if not (parts := _SECRET.fullmatch(path)):
            return path, False
        return parts[2], hmac.compare_digest(parts[1], self.server.secret)

    def _is_our_name(self) -> bool:
        """Whether the Host header names this machine; checked if the server is private.

        This stops DNS rebinding, in which a web site points its own name at this machine in order
        to read the signals.
        """
        host = urlsplit(f"//{self.headers['Host']}").hostname
        return not self.server.private or host in self.server.names

    def _is_our_origin(self) -> bool:
        """Whether the request is free of signs that another web site sent it.

        Browsers set Origin and Sec-Fetch-Site. Other programs send neither header, and are allowed.
        """
        own = f"http://{self.headers['Host']}"
        site = self.headers.get("Sec-Fetch-Site", "same-origin")
        return self.headers.get("Origin", own) == own and site == "same-origin"

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing, since the page makes several requests a second."""

    def _send_json(self, value: Any, status: HTTPStatus = HTTPStatus.OK) -> None:
        text = json.dumps(value, allow_nan=False, separators=(",", ":"))
        self._send("application/json", text.encode(), status)

    def _send(self, kind: str, body: bytes, status: HTTPStatus = HTTPStatus.OK) -> None:
        self.send_response(status)
        self.send_header("Referrer-Policy", "same-origin")
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)
