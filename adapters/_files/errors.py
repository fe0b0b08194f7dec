"""Turns whatever a damaged file makes a library raise into an error that names the file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from streamlls._base.errors import InputError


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
    except Exception as error:
        # Parsers meet bad bytes with every kind of exception, from KeyError to MemoryError.
        raise InputError(
            f"{source}: cannot be read ({detail_of(error)}). It may be cut short, damaged, or of a "
            "kind or version that its reader does not know. If it is a copy, copy it again"
        ) from error


def detail_of(error: Exception) -> str:
    """Return what a library's exception says, on one short line."""
    return " ".join(str(error).split())[:200] or type(error).__name__


def check_size(path: str, limit: int, remedy: str) -> None:
    """Refuse a file that has to be loaded whole if it has more than ``limit`` bytes."""
    if (size := os.path.getsize(path)) > limit:
        raise InputError(
            f"its {size / 2**30:.1f} GiB exceed the limit of {limit / 2**30:g} GiB for a format "
            f"that has to be loaded whole. {remedy}"
        )


def cut_short(size: int, needed: int, what: str = "it") -> InputError:
    """Return the error for a file that has fewer bytes than it says, and no whole sample."""
    return InputError(
        f"{what} is cut short: it has {size:,} of {needed:,} bytes, in which no sample is whole. "
        "If it is a copy, copy it again"
    )


def cut_note(kept: int, stated: int) -> str:
    """Return the note for a file of which only the start is there."""
    rest = "part of another" if stated <= kept else f"{stated - kept:,} of {stated:,}"
    return f"The file is cut short: read the {kept:,} samples that are whole; missing: {rest}."
