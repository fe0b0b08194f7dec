"""Gathers the recordings of several logs: names, chooses, compares and re-checks them."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from streamlls._base.errors import InputError, flag, option
from streamlls._base.jobs import PORTABLE_VALUES, Mapper
from streamlls._base.words import counted, listed
from streamlls._log.reader import LoggedRecording, read_log
from streamlls.offline._clustering.labeller import same_components
from streamlls.offline._distance.frame import check_timing
from streamlls.offline._logs.entry import Entry
from streamlls.offline._segmenting.recheck import recheck

Log = str | os.PathLike[str] | LoggedRecording
Logs = Log | Iterable[Log]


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


def why_apart(entries: Sequence[Entry]) -> str:
    """Return why only the recordings' spectra can be compared, or "" if their models can be too.

    Recordings that cannot be compared at all are refused.
    """
    # A recording that ended before its components were learnt has no channels, and no models.
    first, *others = [entry for entry in entries if entry.channels] or entries[:1]
    reason = ""
    for other in others:
        both = f"{first.title!r} and {other.title!r}"
        try:
            check_timing(other.model_rate, other.order, first.model_rate, first.order)
        except InputError as error:
            raise InputError(f"{both}: {error}") from None
        if not same_components(first.record.basis, other.record.basis):
            reason = reason or (
                f"{both} are not in the same principal components, so their models cannot be "
                f"compared; segment one with {option('pca')} and the others with "
                f"{option('pca_from')} that log"
            )
        # Sweeps are often stored as one series each, so their single channel has a different name
        # in each.
        sweeps = len(first.channels) == len(other.channels) == 1 and first.log == other.log
        if first.channels != other.channels and not sweeps:
            reason = reason or (
                f"{both} have different channels ({listed(first.channels, 8)} against "
                f"{listed(other.channels, 8)}); segment them with the same "
                f"{option('channels')}, or choose among them with {option('recordings')}"
            )
    if not reason:
        common_units(entries)
    return reason


def common_units(entries: Sequence[Entry]) -> tuple[str, ...]:
    """Return the units that the recordings state, and refuse them if they disagree."""
    first, *others = [entry for entry in entries if entry.record.units] or entries[:1]
    for other in others:
        for ours, theirs in zip(first.record.units, other.record.units, strict=False):
            if ours and theirs and ours != theirs:
                raise InputError(
                    f"{first.title!r} is in {ours} and {other.title!r} in {theirs}, so their "
                    "models cannot be compared; segment the latter again with "
                    f"{option('units', ours)}"
                )
    return first.record.units


def second_looks(entries: Sequence[Entry], wanted: bool, spread: Mapper) -> list[Entry]:
    """Return the entries with their forced breaks re-checked, if ``wanted``."""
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
        "Breaks that came only because a window reached its largest size were tested again: "
        f"{kept:,} kept, {removed:,} removed; {counted(joined, 'short tail')} joined to the window "
        "before."
    )


def _portable(record: LoggedRecording) -> LoggedRecording:
    """Return a recording that carries its samples, for a worker that cannot see the log."""
    return replace(record, chunks=partial(iter, list(record.chunks())))
