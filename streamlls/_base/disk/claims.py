"""Keeps two runs from writing to one file or device. No claim outlives its process."""

import hashlib
import os
import tempfile
import time
import weakref
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

from streamlls._base import system
from streamlls._base.errors import InputError

# Whoever only asks whether something is claimed holds its lock for a moment.
_PATIENCE_SECONDS = 0.5


class Resource(NamedTuple):
    """What one run at a time may use: the file to lock, and what to say if it is locked."""

    lock: Path
    refusal: str

    @classmethod
    def file(cls, path: str | os.PathLike[str]) -> Self:
        """A file, which need not exist yet. Its lock lies beside it."""
        refusal = (
            f"{path} is being written by another run, or by a pipeline that was not closed; "
            "end that first, or choose another name"
        )
        return cls(beside(path, "lock"), refusal)

    @classmethod
    def device(cls, name: str) -> Self:
        """A port or an address, under the one name that all its spellings come to."""
        digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()[:16]
        refusal = f"another run is sending to {name}; end that first, or give each rig its own"
        return cls(Path(tempfile.gettempdir(), f"streamlls-{digest}.lock"), refusal)

    def is_claimed(self) -> bool:
        """Whether a run holds it now."""
        try:
            descriptor = os.open(self.lock, os.O_RDONLY)
        except OSError:
            return False
        try:
            return not system.try_lock(descriptor, shared=True)
        finally:
            os.close(descriptor)

    def refuse_if_claimed(self) -> None:
        """Raise `InputError` if a run holds it now."""
        if self.is_claimed():
            raise InputError(self.refusal)


class Claim:
    """Holds a resource until `release`, or raises `InputError` if another does."""

    def __init__(self, resource: Resource) -> None:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        try:
            while (descriptor := _locked(resource.lock)) is None:
                if time.monotonic() > deadline:
                    raise InputError(resource.refusal)
                time.sleep(0.01)
        except OSError:  # The disk is full or read-only. Whoever writes there will say so.
            descriptor = None
        self._finalize = weakref.finalize(self, _release, resource.lock, descriptor, os.getpid())

    def release(self) -> None:
        """Give the resource up. That also happens if the claim is discarded."""
        self._finalize()


def beside(path: str | os.PathLike[str], ending: str) -> Path:
    """Return the path of a side file, which lies beside the file and not beside a link to it."""
    return Path(f"{os.path.realpath(path)}-{ending}")


def _locked(path: Path) -> int | None:
    try:
        descriptor = os.open(path, os.O_RDONLY)  # It may be another user's.
    except FileNotFoundError:
        descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, 0o644)
    with suppress(FileNotFoundError):  # Its last holder may have removed it meanwhile.
        if system.try_lock(descriptor) and os.path.samestat(os.fstat(descriptor), path.stat()):
            return descriptor
    os.close(descriptor)
    return None


def _release(path: Path, descriptor: int | None, process: int) -> None:
    if descriptor is None or process != os.getpid():  # A forked child leaves its parent's alone.
        return
    # Removing it while it is locked lets nobody lock a file that has no name. Windows refuses
    # that, but it also removes no file that anybody has open.
    try:
        path.unlink()
    except OSError:
        os.close(descriptor)
        with suppress(OSError):
            path.unlink()
    else:
        os.close(descriptor)
