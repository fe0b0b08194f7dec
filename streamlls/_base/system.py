"""All that depends on the operating system. Each call asks anew, so that tests can pretend."""

import errno
import glob
import hashlib
import os
import re
import shlex
import signal
import socket
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath
from typing import Any

_BELOW_NORMAL_PRIORITY = 0x4000
_CLOSE_EVENTS = (2, 5, 6)  # The console is closed, the user logs off, or Windows shuts down.
_BUSY_SECONDS = 1.0
_LOCK_WITHOUT_WAITING, _LOCK_EXCLUSIVELY = 1, 2  # Flags of LockFileEx.
_LOCK_VIOLATION = 33  # Windows' error when another process holds the lock.


def is_windows() -> bool:
    """Whether this is Windows."""
    return sys.platform == "win32"


def typed(words: Iterable[str]) -> str:
    """Join words as they must be typed: for a POSIX shell, or for cmd.exe and PowerShell alike."""
    if not is_windows():
        return shlex.join(words)
    # Backslashes count double before a quotation mark, the closing one included.
    escaped = (re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '\\"') for word in words)
    return " ".join(word if re.fullmatch(r"[\w./:+-]+", word) else f'"{word}"' for word in escaped)


def unquoted(word: str) -> str:
    """Take off the single quotes that cmd.exe leaves around an argument."""
    return re.sub(r"^([^']*=)?'(.*)'$", r"\1\2", word) if is_windows() else word


def expanded(paths: Sequence[str]) -> list[str]:
    """Expand the wildcards that a shell has left, as Windows' do. An existing name stays."""
    found = ([] if os.path.lexists(path) else sorted(glob.glob(path)) for path in paths)
    return [name for path, own in zip(paths, found, strict=True) for name in own or [path]]


def escape_unprintable_output() -> None:
    """Print escapes for what the output's encoding lacks; redirected on Windows, it is cp1252."""
    for stream in (sys.stdout, sys.stderr):
        if getattr(stream, "errors", None) in ("strict", "surrogateescape"):
            with suppress(AttributeError, ValueError, OSError):
                stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]


def is_closed_pipe(error: BaseException) -> bool:
    """Whether a write failed because its reader has left. To Windows, that is EINVAL."""
    invalid = isinstance(error, OSError) and error.errno == errno.EINVAL and not error.filename
    return isinstance(error, BrokenPipeError) or (invalid and is_windows())


def discard_output() -> None:
    """Send standard output nowhere, or Python would complain of a closed pipe again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def may_write(path: Path) -> bool:
    """Whether a file may be written, or made in a folder. Windows tells only whoever tries."""
    try:
        if path.is_dir():
            probe = path / f".streamlls-{uuid.uuid4().hex}"
            probe.touch(exist_ok=False)
            probe.unlink()
            return True
    except OSError as error:
        return error.errno in (errno.ENOSPC, errno.EDQUOT)  # That may pass.
    return os.access(path, os.W_OK)


def once_free(change: Callable[[], object], path: Path) -> None:
    """Remove or replace a file, which Windows refuses while any program has it open."""
    deadline = time.monotonic() + _BUSY_SECONDS * is_windows()
    while True:
        try:
            change()
            return
        except PermissionError as error:
            if time.monotonic() >= deadline:
                cause = "another program has it open, or it is read-only"
                raise PermissionError(f"cannot replace {path}: {cause}") from error
            time.sleep(0.02)


def try_lock(descriptor: int, shared: bool = False) -> bool:
    """Lock an open file until it is closed, unless another has. A disk without locks agrees."""
    if os.name == "nt":
        return _try_windows_lock(descriptor, shared)
    posix: Any = __import__("fcntl")
    try:
        posix.flock(descriptor, (posix.LOCK_SH if shared else posix.LOCK_EX) | posix.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
    return True


def _try_windows_lock(descriptor: int, shared: bool) -> bool:
    """Lock the file's first byte with LockFileEx, since `msvcrt.locking` has no shared locks."""
    ctypes: Any = __import__("ctypes")
    handle = ctypes.c_void_p(__import__("msvcrt").get_osfhandle(descriptor))
    flags = _LOCK_WITHOUT_WAITING | (0 if shared else _LOCK_EXCLUSIVELY)
    offset = (ctypes.c_uint64 * 4)()  # An OVERLAPPED structure, all zeros.
    if ctypes.WinDLL("kernel32", use_last_error=True).LockFileEx(handle, flags, 0, 1, 0, offset):
        return True
    return ctypes.get_last_error() != _LOCK_VIOLATION


def port_name(port: str) -> str:
    """Return the one name that all spellings of a serial port share, without opening the port."""
    if is_windows():  # There, `os.path` would open the port, and that restarts many boards.
        return re.sub(r"^[\\/]{2}[.?][\\/]", "", port).upper()
    return os.path.realpath(port) if os.path.exists(port) else port


def is_own(path: Path) -> bool:
    """Whether a file belongs to this user. Windows leaves that to the folder's permissions."""
    return not hasattr(os, "geteuid") or path.stat().st_uid == os.geteuid()


def sqlite_uri(path: PurePath) -> str:
    """Return an absolute path as SQLite takes it; a network share's server is no URI authority."""
    return re.sub(r"^file://(?!/)", "file:////", path.as_uri())


def stop_signals() -> list[int]:
    """Return the signals that ask a program to end; Ctrl-Break is the last."""
    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


@contextmanager
def on_console_close(finish: Callable[[], None]) -> Iterator[None]:
    """On Windows, call this in another thread if the console closes. The process ends after it."""
    if not is_windows():
        yield
        return
    import ctypes

    def handle(event: int) -> bool:
        if event in _CLOSE_EVENTS:
            finish()
        return event in _CLOSE_EVENTS

    windows: Any = ctypes
    handler = windows.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handle)
    windows.windll.kernel32.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        windows.windll.kernel32.SetConsoleCtrlHandler(handler, False)


def own_input() -> int:
    """Return a private descriptor of standard input, which is then empty for everything else.

    On Windows, loading a library touches standard input, and so waits for a thread that reads it.
    """
    private, empty = os.dup(0), os.open(os.devnull, os.O_RDONLY)
    os.dup2(empty, 0)
    os.close(empty)
    return private


def lower_priority() -> None:
    """Make this process give way to others."""
    if is_windows():
        import ctypes

        windows: Any = ctypes
        windows.windll.kernel32.SetPriorityClass(ctypes.c_void_p(-1), _BELOW_NORMAL_PRIORITY)
    else:
        os.nice(10)


def has_display() -> bool:
    """Whether a browser can open a window. Without one, Linux would start one in the terminal."""
    return sys.platform != "linux" or bool({"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys())


def cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def memory() -> float:
    """Return the bytes of memory that this machine, container or job may use; 8 GB if unknown."""
    total = 8e9
    if os.name == "nt":
        ctypes: Any = __import__("ctypes")
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its own size, then the memory's.
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else total
    with suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            total = min(total, int(Path("/sys/fs/cgroup", name).read_text()))
    with suppress(ImportError, OSError):
        limits: Any = __import__("resource")
        if (limit := limits.getrlimit(limits.RLIMIT_AS)[0]) != limits.RLIM_INFINITY:
            # That counts address space, of which libraries and threads take much.
            used = int(Path("/proc/self/statm").read_text().split()[0]) * limits.getpagesize()
            total = min(total, max(limit - used, 0) / 2)
    return total


def machine_name() -> str:
    """Return the host's name, and a digest of its installation's id, since names can be alike."""
    identity = ""
    with suppress(OSError, ImportError):
        if is_windows():
            registry: Any = __import__("winreg")
            place = registry.HKEY_LOCAL_MACHINE, r"SOFTWARE\Microsoft\Cryptography"
            with registry.OpenKey(*place) as key:
                identity = registry.QueryValueEx(key, "MachineGuid")[0]
        else:
            identity = Path("/etc/machine-id").read_text("latin-1")
    digest = hashlib.sha256(f"streamlls {identity}".encode()).hexdigest()
    return f"{socket.gethostname()}-{digest[:8]}"
