"""The recordings of several logs, re-checked and with the names that results give them."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from streamlls._arrays import Floats
from streamlls._errors import InputError, flag
from streamlls._events import Event, Gap, Segment
from streamlls._jobs import PORTABLE_VALUES, Mapper
from streamlls._log.reader import LoggedRecording, read_log
from streamlls._preprocess.chain import Preprocessor
from streamlls._preprocess.steps import Block
from streamlls._words import counted, listed
from streamlls.offline._frame import check_timing
from streamlls.offline._labeller import same_components
from streamlls.offline._recheck import logged_plan, recheck
from streamlls.offline._segment import Rechecked

Log = str | os.PathLike[str] | LoggedRecording
Logs = Log | Iterable[Log]


@dataclass(frozen=True, eq=False)
class Entry:
    """One recording.

    Attributes:
        title: Its name, after its log's where that is needed to tell it from the others.
        log: The log's path as it was given, or "" for a recording that was read already.
        rechecked: None if the logged segments stand as they are.
    """

    record: LoggedRecording
    title: str
    log: str
    rechecked: Rechecked | None = None

    @cached_property
    def segments(self) -> list[Segment]:
        """The segments to analyse, with ``title`` as their recording."""
        found = self.record.segments if self.rechecked is None else self.rechecked.segments
        return [replace(segment, recording=self.title) for segment in found]

    @cached_property
    def channels(self) -> tuple[str, ...]:
        """The names of the channels that the models describe."""
        return self._preprocessor().channels or ()

    @property
    def stride(self) -> int:
        """Source samples for each that was analysed."""
        return self.record.settings.get("decimate", 1)

    @property
    def order(self) -> int:
        """The models' order."""
        return self.record.settings.get("order", 1)

    @cached_property
    def clock(self) -> tuple[Floats, Floats]:
        """The indices at which the logged segments and gaps begin, and their timestamps."""
        tiles = [event for event in self.record.events if isinstance(event, Segment | Gap)]
        points = [(tile.start, tile.start_time) for tile in tiles] or [(0, 0.0)]
        indices, times = np.array(points, float).T
        return indices, times

    def index_of(self, event: Event) -> int:
        """Return the sample at which an event begins; it may lie outside the recording."""
        for name in ("index", "start", "detected_index"):
            if (index := getattr(event, name, None)) is not None:
                return index
        indices, times = self.clock
        if (time := getattr(event, "time", None)) is None or not np.isfinite(time):
            return 0
        at = max(int(np.searchsorted(np.maximum.accumulate(times), time, side="right")) - 1, 0)
        index = indices[at] + (time - times[at]) * self.record.rate
        return round(min(index, indices[at + 1]) if at + 1 < len(indices) else index)

    def matches(self, pattern: str) -> bool:
        """Whether a name or glob fits the recording or its log."""
        names = {self.title, self.record.name, self.log, Path(self.log).name, Path(self.log).stem}
        return any(name == pattern or fnmatchcase(name, pattern) for name in names - {""})

    def samples(self, columns: Sequence[int]) -> Floats:
        """Return some of the analysed channels, a row for each ``stride``, with NaN in gaps."""
        values = np.full((-(-self.record.n_samples // self.stride), len(columns)), np.nan)
        preprocessor = self._preprocessor()
        for chunk in self.record.chunks():
            for step in preprocessor.feed(chunk):
                if isinstance(step, Block):
                    first = step.start // self.stride
                    values[first : first + len(step.samples)] = step.samples[:, columns]
        return values

    def _preprocessor(self) -> Preprocessor:
        plan = logged_plan(self.record)
        return Preprocessor(self.record.info, plan.settings, plan.basis)


def entries_of(logs: Logs, recordings: str | Sequence[str] | None) -> list[Entry]:
    """Read logs, and keep the recordings that match any of the given names or globs."""
    given = [logs] if isinstance(logs, str | os.PathLike | LoggedRecording) else list(logs)
    found: list[tuple[str, LoggedRecording]] = []
    seen: set[object] = set()
    for log in given:
        if isinstance(log, LoggedRecording):
            found.append(("", log))
        elif not isinstance(log, str | os.PathLike):
            raise InputError(f"expected logs or their recordings, not a {type(log).__name__}")
        elif (key := os.path.realpath(log)) in seen:
            raise InputError(f"{log} is given twice; name each log once")
        else:
            seen.add(key)
            found += [(os.fspath(log), record) for record in read_log(log)]
    if not found:
        raise InputError("there is no recording to analyse; 'streamlls segment' makes a log")
    names = Counter(record.name for _, record in found)
    used: Counter[str] = Counter()
    entries = []
    for log, record in found:
        title = record.name
        if log and (not title or (len(seen) > 1 and names[title] > 1)):
            title = f"{Path(log).name}: {title}".removesuffix(": ")
        used[title] += 1
        entries.append(Entry(record, title + f" ({used[title]})" * (used[title] > 1), log))
    if recordings is None:
        return entries
    patterns = [recordings] if isinstance(recordings, str) else recordings
    return [entries[at] for at in matching(entries, patterns)]


def matching(entries: Sequence[Entry], patterns: Sequence[str]) -> list[int]:
    """Return the positions of the entries that any pattern fits; each must fit one."""
    chosen: set[int] = set()
    for pattern in patterns or [""]:
        if not (found := [at for at, entry in enumerate(entries) if entry.matches(pattern)]):
            titles = listed([entry.title for entry in entries], 12)
            raise InputError(f"no recording or log matches {pattern!r}; there are {titles}")
        chosen.update(found)
    return sorted(chosen)


def check_together(entries: Sequence[Entry]) -> None:
    """Refuse recordings whose models cannot be compared."""
    # A recording that ended before its components were learnt has no channels, and no models.
    first, *others = [entry for entry in entries if entry.channels] or entries[:1]
    for other in others:
        both = f"{first.title!r} and {other.title!r}"
        if not same_components(first.record.basis, other.record.basis):
            raise InputError(
                f"{both} are not in the same principal components, so their models cannot be "
                "compared; segment one with --pca and the others with --pca-from that log"
            )
        if first.channels != other.channels:
            raise InputError(
                f"{both} have different channels ({listed(first.channels, 8)} against "
                f"{listed(other.channels, 8)}); segment them with the same --channels, or choose "
                "among them with --recordings"
            )
        try:
            rates = [entry.record.rate / entry.stride for entry in (other, first)]
            check_timing(rates[0], other.order, rates[1], first.order)
        except InputError as error:
            raise InputError(f"{both}: {error}") from None


def second_looks(entries: Sequence[Entry], wanted: bool, spread: Mapper) -> list[Entry]:
    """Return the entries re-checked, if that is wanted."""
    if not flag("recheck", wanted):
        return list(entries)
    sizes = [entry.record.n_samples * len(entry.record.channels) for entry in entries]
    small = [at for at, size in enumerate(sizes) if size <= PORTABLE_VALUES]
    with threadpool_limits(1, "blas"):
        results = spread(recheck, (_portable(entries[at].record) for at in small))
        done = dict(zip(small, results, strict=True))
        return [
            replace(entry, rechecked=done[at] if at in done else recheck(entry.record))
            for at, entry in enumerate(entries)
        ]


def recheck_summary(entries: Sequence[Entry]) -> str:
    """Say what became of the breaks that the largest window forced."""
    if not (done := [entry.rechecked for entry in entries if entry.rechecked]):
        forced = sum(s.reason == "max_window" for entry in entries for s in entry.segments)
        return (
            f"Not re-checked: the segments are as logged, with {counted(forced, 'forced break')}."
        )
    kept, removed, joined = (
        sum(len(getattr(one, fate)) for one in done) for fate in ("kept", "removed", "joined")
    )
    return (
        f"Re-check of breaks forced by the largest window: {kept:,} kept, {removed:,} removed; "
        f"{counted(joined, 'short tail')} joined to the window before."
    )


def _portable(record: LoggedRecording) -> LoggedRecording:
    """Return a recording that carries its samples, for a worker that cannot see the log."""
    return replace(record, chunks=partial(iter, list(record.chunks())))
