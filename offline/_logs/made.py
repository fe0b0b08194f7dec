"""`advise`, and the temporary logs through which the analyses take plain recordings."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from streamlls._advice.advise import advise_on
from streamlls._advice.description import in_a_sentence
from streamlls._advice.flags import without
from streamlls._base.display import Shown, Table
from streamlls._base.errors import InputError, flag
from streamlls._base.jobs import PORTABLE_VALUES
from streamlls._base.words import listed
from streamlls._log.reader import LoggedRecording, read_log
from streamlls._pipeline.pipeline import Pipeline
from streamlls._pipeline.settings import DEFAULTS, refuse_unknown
from streamlls._signal.recording import Recording
from streamlls._signal.stream import Chunk
from streamlls.adapters._files.door import recordings_of, several, with_own_names
from streamlls.offline._logs.gather import Log
from streamlls.offline._parallel import workers

_LOG_SUFFIXES = (".db", ".sqlite", ".sqlite3")


class Advice(Shown, dict[str, Any]):
    """The result of `advise`: a dict of options for `Pipeline` or `analyze`.

    Printing it shows the reasons for the advice.

    Attributes:
        summary: The advice as command-line flags, and how it did on a sample of the data.
        reasons: A (finding, explanation) for each thing that it noticed.
    """

    def __init__(
        self, options: Mapping[str, Any], summary: str, reasons: list[tuple[str, str]]
    ) -> None:
        super().__init__(options)
        self.summary, self.reasons = summary, reasons

    def __repr__(self) -> str:
        more = (f"{name}: {text}" for name, text in self.reasons if text not in self.summary)
        return "\n".join([self.summary, *more])

    def _table(self) -> Table:
        return ("option", "value"), self.items()


def advise(recordings: Any, rate: float | None = None, **options: Any) -> Advice:
    """Choose the preprocessing and the segmenter's settings from the data, as ``--auto`` does.

    Args:
        recordings: One or more, in any form that `segment` takes, of the same channels and rate.
        rate: Samples per second, for data that do not state it.
        **options: Options of `Pipeline` that you have already chosen. The advice keeps them.

    Example:
        >>> from streamlls import Pipeline, offline, simulate
        >>> samples = simulate.switching_var([simulate.rotation(0.9, 0.3)], [2000]).samples
        >>> with Pipeline(**offline.advise(samples, rate=100.0)) as pipeline:
        ...     pipeline.process(samples, rate=100.0).n_samples
        2000
    """
    refuse_unknown(options, [*DEFAULTS, "channels"])
    if options.get("pca_from") is not None:
        raise InputError("pca_from needs the settings that its log was made with; repeat those")
    if not (opened := recordings_of(recordings, rate, options.get("channels"))):
        raise InputError("there is no recording to advise on")
    given = {name: value for name, value in options.items() if value is not None}
    found = advise_on(opened, given, False, lambda _: None)
    channels = without(options.get("channels"), found.left_out) if found.left_out else {}
    return Advice(given | found.options | channels, in_a_sentence(found), found.reasons)


def logs_of(
    given: Any, rate: float | None = None, auto: bool = False, options: Mapping[str, Any] = {}
) -> list[Log]:
    """Return logs as they are, and any other recordings as a `Pipeline` would have logged them."""
    items = several(given)
    opened = [
        [] if _is_log(one) else recordings_of(one, rate, options.get("channels")) for one in items
    ]
    if not (fresh := with_own_names([one for own in opened for one in own])):
        if unused := [*["rate"] * (rate is not None), *["auto"] * bool(auto), *options]:
            refuse_unknown(options, [*DEFAULTS, "channels", "states"])
            raise InputError(f"these logs are segmented already, so leave out {listed(unused)}")
        return items
    options = {name: value for name, value in options.items() if name != "channels"}
    if flag("auto", auto):
        states = {"states": options.pop("states")} if "states" in options else {}
        advice = advise(fresh, **options)
        options, note = advice | states, f"Advice: {advice.summary}."
        fresh = [replace(one, notes=(*one.notes, note)) for one in fresh]
    made = iter(_logged(fresh, options))
    return [
        log
        for one, own in zip(items, opened, strict=True)
        for log in [next(made) for _ in own] or [one]
    ]


def _is_log(given: Any) -> bool:
    """Whether to open this as a log.

    A missing file, or one with a log's suffix, counts as a log, so that its error speaks of logs.
    """
    if not isinstance(given, str | os.PathLike):
        return isinstance(given, LoggedRecording)
    path = Path(given)
    if path.suffix.lower() in _LOG_SUFFIXES or not path.exists():
        return True
    try:
        with open(path, "rb") as file:
            return file.read(15) == b"SQLite format 3"
    except OSError:
        return False


class _Folder:
    """A temporary folder that lasts for as long as anything refers to it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="streamlls-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def read(self, chunks: Callable[[], Iterator[Chunk]]) -> Iterator[Chunk]:
        yield from chunks()


def _logged(recordings: list[Recording], options: Mapping[str, Any]) -> list[LoggedRecording]:
    refuse_unknown(options, [*DEFAULTS, "channels", "states"])
    folder = _Folder()
    with Pipeline(folder.path / "log.db", **options) as pipeline, workers() as spread:
        pipeline.process(recordings, spread)
    small = sum(one.n_samples * len(one.channels) for one in recordings) <= PORTABLE_VALUES
    return [
        replace(
            log,
            began=source.began,
            chunks=partial(iter, [*log.chunks()]) if small else partial(folder.read, log.chunks),
        )
        for log, source in zip(read_log(folder.path / "log.db"), recordings, strict=True)
    ]
