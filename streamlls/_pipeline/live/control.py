"""Carries ``arm``, ``pause`` and notes from another process to the run that writes a log.

The run listens on the loopback interface. It writes its port and a secret token to a file beside
the log, which only the log's owner can read. This module has few imports, so that ``streamlls
control`` can deliver a pause quickly.
"""

import hmac
import json
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from streamlls._base import system
from streamlls._base.disk.claims import Resource, beside
from streamlls._base.errors import InputError

ACTIONS = "arm", "pause", "note"
MAX_NOTE = 2000
_MOST_BYTES = 16 * MAX_NOTE
# An arm command expires after the first of these times. Otherwise a frozen run could wake and arm
# itself long after the user had given up. The second is how long the sender waits for an answer.
_VALID_SECONDS, _ANSWER_SECONDS = 3.0, 5.0
_LOOK_SECONDS = 0.2


def check_command(action: object, text: object) -> None:
    """Raise `InputError` unless the action is known, and has text only if it is a note."""
    if action not in ACTIONS:
        raise InputError(f"the command must be arm, pause or note, not {action!r:.60}")
    if not isinstance(text, str) or bool(text.strip()) != (action == "note"):
        raise InputError("a note needs its text" if action == "note" else f"{action} takes no text")
    if len(text) > MAX_NOTE:
        raise InputError(f"a note has at most {MAX_NOTE:,} characters, not {len(text):,}")


class Desk:
    """A loopback server that accepts commands for a run, until it is closed.

    Args:
        obey: Carries out an action with its text, and returns what to tell the user.
    """

    def __init__(self, log: Path, obey: Callable[[str, str], str]) -> None:
        self._path, self._obey, self._secret = beside(log, "control"), obey, secrets.token_hex(16)
        self._closed = False
        self._socket = socket.create_server(("127.0.0.1", 0))
        self._socket.settimeout(_LOOK_SECONDS)
        place = [socket.gethostname(), self._socket.getsockname()[1], self._secret]
        try:
            self._path.unlink(missing_ok=True)
            with open(
                os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w"
            ) as file:
                json.dump(place, file)
        except OSError:
            self.close()
            raise
        threading.Thread(target=self._accept, name="control", daemon=True).start()

    def close(self) -> None:
        """Stop accepting commands, and remove the file that gives the port."""
        self._closed = True
        self._socket.close()
        with suppress(OSError):
            self._path.unlink()

    def _accept(self) -> None:
        while not self._closed:
            try:
                caller, _ = self._socket.accept()
            except TimeoutError:
                continue
            except OSError:
                time.sleep(_LOOK_SECONDS)
            else:
                threading.Thread(target=self._answer, args=(caller,), daemon=True).start()

    def _answer(self, caller: socket.socket) -> None:
        caller.settimeout(_VALID_SECONDS)
        with caller, caller.makefile("rb") as lines, suppress(OSError, ValueError, TypeError):
            secret, action, text, clock = json.loads(lines.readline(_MOST_BYTES))
            if not hmac.compare_digest(secret, self._secret) or self._closed:
                return
            try:
                if action == "arm" and time.time() - clock > _VALID_SECONDS:
                    raise InputError("the run was too slow to take the command; give it again")
                answer = [True, self._obey(action, text)]
            except InputError as error:
                answer = [False, str(error)]
            caller.sendall(json.dumps(answer).encode() + b"\n")


def send_command(log: Path, action: str, text: str = "") -> str:
    """Send a command to the run that is writing ``log``. Return its answer once it has obeyed."""
    check_command(action, text)
    path = beside(log, "control")
    try:
        if not Resource.file(log).is_claimed():
            raise FileNotFoundError
        if not system.is_own(path):
            raise PermissionError
        host, port, secret = json.loads(path.read_bytes())
    except PermissionError:
        raise InputError(f"the run of {log} is another user's; only they can control it") from None
    except (FileNotFoundError, ValueError):
        raise InputError(f"no live run is writing {log}, so nothing was done") from None
    if host != socket.gethostname():
        raise InputError(f"the run of {log} is on {host}; give the command there")
    try:
        with socket.create_connection(("127.0.0.1", port), _ANSWER_SECONDS) as run:
            run.sendall(json.dumps([secret, action, text, time.time()]).encode() + b"\n")
            with run.makefile("rb") as lines:
                done, answer = json.loads(lines.readline(_MOST_BYTES))
    except (OSError, ValueError):
        raise InputError(
            f"the run of {log} does not answer, so the command MAY NOT be in force; the run "
            "has frozen or is shutting down"
        ) from None
    if not done:
        raise InputError(answer)
    return str(answer)
