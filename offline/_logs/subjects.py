"""Which subject each recording is of."""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamlls._base.errors import InputError, option
from streamlls._signal.recording import Recording
from streamlls.offline._logs.entry import Entry

# A subject for each recording, or a regular expression that finds it.
Subjects = str | Sequence[Any] | None


def of_recordings(given: Subjects, recordings: Sequence[Recording]) -> list[str]:
    """Return each recording's subject. A pattern is sought in its name, and then its path."""
    texts = [(one.name, os.path.basename(one.source), one.source) for one in recordings]
    return _subjects(given, texts)


def of_entries(given: Subjects, entries: Sequence[Entry]) -> list[str]:
    """Return each entry's subject. A pattern is sought in its name, log and source, in turn."""
    paths = [(entry.log, entry.record.source) for entry in entries]
    pairs = zip(entries, paths, strict=True)
    return _subjects(given, [(one.title, *map(os.path.basename, own), *own) for one, own in pairs])


def _subjects(given: Subjects, texts: Sequence[Sequence[str]]) -> list[str]:
    """Return the subjects. ``texts`` has each recording's name (the default), then its paths."""
    if given is None:
        return [own[0] for own in texts]
    if not isinstance(given, str):
        if np.shape(given) != (len(texts),):
            raise InputError(f"give a subject for each of the {len(texts)} recordings")
        return [str(one) for one in given]
    try:
        pattern = re.compile(given)
    except re.error as error:
        raise InputError(f"{option('subjects', given)} is no regular expression: {error}") from None
    subjects = []
    for own in texts:
        matches = filter(None, map(pattern.search, own))
        if not (
            subject := next(filter(None, (m[1 if pattern.groups else 0] for m in matches)), "")
        ):
            raise InputError(
                f"{option('subjects', given)} matches neither the name nor the path of {own[0]!r}"
            )
        subjects.append(subject)
    return subjects
