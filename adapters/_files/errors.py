"""Turns a library's exceptions into errors that name the file and the likely cause."""

import os
import re
import subprocess
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from streamlls._base.errors import InputError

# MNE reports a missing package with other errors than ImportError, so match the message too.
_LACKING = re.compile(r"the module ([\w.-]+).* is needed|No module named '([\w.]+)'")
_CUT = re.compile(r"truncat|unexpected end|end of file|could not read bytes|\bEOF\b", re.IGNORECASE)
_FILTER = re.compile(r"required filter|can't open directory|can't find plugin", re.IGNORECASE)
_PROBE = """
import sys, warnings
warnings.simplefilter("ignore")
path = sys.argv[1]
print("began", flush=True)
try:
    exec(sys.argv[2])
except Exception:
    pass
print("ended")
"""


@contextmanager
def reading(source: str) -> Iterator[None]:
    """Raise any failure inside as an `InputError` about ``source``."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error.__cause__
    except (FileNotFoundError, PermissionError) as error:
        other = error.filename not in (None, source)
        raise InputError(f"{source}: {error if other else error.strerror or error}") from error
    except Exception as error:  # On bad bytes, parsers raise anything, even MemoryError.
        raise InputError(f"{source}: cannot be read {explained(error)}") from error


def explained(error: Exception) -> str:
    """Return the end of a "cannot be read" message: the exception's text, and a likely remedy."""
    detail = " ".join(str(error).split())[:200] or type(error).__name__
    if package := lacking_package(error):
        return f"without the package {package}. Install it: pip install {package}"
    if _FILTER.search(detail):
        return f"({detail}). {no_filter('that is not installed')}"
    if isinstance(error, EOFError | zlib.error | zipfile.BadZipFile) or _CUT.search(detail):
        return f"({detail}). It is cut short or damaged. If it is a copy, copy it again"
    if isinstance(error, MemoryError):
        return f"({detail}): it asks for more memory than there is"
    return (
        f"({detail}). Its reader does not know this kind or version of content. See whether the "
        "program that made it opens it, and export it from there as NWB, EDF, CSV or NPY"
    )


def lacking_package(error: BaseException | None) -> str | None:
    """Return the name of the missing package that caused an exception, or None."""
    while error is not None:
        if found := _LACKING.search(str(error)):
            return (found[1] or found[2]).partition(".")[0]
        if isinstance(error, ModuleNotFoundError) and error.name:
            return error.name.partition(".")[0]
        error = error.__cause__ or error.__context__
    return None


def no_filter(which: str) -> str:
    """Return the message for an HDF5 compression filter that is not there."""
    return (
        f"It is compressed with an HDF5 filter {which}. 'pip install hdf5plugin' adds most of "
        "those; or save a copy with gzip compression, or with none"
    )


def survive(library: str, code: str, path: str) -> None:
    """Run ``code``, which reads ``path``, in a subprocess, and raise `InputError` if it crashes.

    Some libraries crash the interpreter on a damaged file. After this trial, the file is safe to
    read in the main process.
    """
    if not os.path.basename(sys.executable or "").lower().startswith("python"):
        return  # Python is embedded in another program, which must not be started again.
    command = [sys.executable, "-P", "-c", _PROBE, path, code]
    done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL)
    if b"began" in done.stdout and b"ended" not in done.stdout:
        raise InputError(
            f"{library} crashed on it (exit status {done.returncode}) during a test read in a "
            "separate process. If it is a copy, copy it again; otherwise export it in another "
            "format"
        )


def check_size(path: str, limit: int, remedy: str) -> None:
    """Refuse a file that has to be loaded whole if it has more than ``limit`` bytes."""
    if (size := os.path.getsize(path)) > limit:
        raise InputError(
            f"its {size / 2**30:.1f} GiB exceed the limit of {limit / 2**30:g} GiB for a format "
            f"that has to be loaded whole. {remedy}"
        )


def cut_short(size: int, needed: int, what: str = "it") -> InputError:
    """Return the error for a truncated file in which not even one sample is complete."""
    return InputError(
        f"{what} is cut short: it has {size:,} of {needed:,} bytes, in which no sample is whole. "
        "If it is a copy, copy it again"
    )


def cut_note(kept: int, stated: int) -> str:
    """Return the note for a truncated file, of which ``kept`` of ``stated`` samples were read."""
    rest = "part of another" if stated <= kept else f"{stated - kept:,} of {stated:,}"
    return f"The file is cut short: read the {kept:,} samples that are whole; missing: {rest}."
