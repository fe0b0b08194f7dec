"""Turns whatever a damaged file makes a library raise into an error that names the file."""

from collections.abc import Iterator
from contextlib import contextmanager

from streamlls._errors import InputError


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
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{source}: cannot be read ({detail}). It may be damaged, cut short or of another "
            "kind than its name says; copy or export it again"
        ) from error
