"""What the logs say besides models: alarms, states, markers, gaps, statuses and settings."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from streamlls._base.words import counted, listed, shown
from streamlls._detectors.registry import ROUTINE, WORDINGS
from streamlls._signal.events import Event, Gap, Marker, State, Status
from streamlls.offline._analysis import Analysis
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.gather import recheck_summary
from streamlls.offline._pages.blocks import Block, Section, folded, table

_SHORT = 12
_ALARMS = [wording.event for wording in WORDINGS.values()]


def cautions(entries: Sequence[Entry]) -> Iterator[str]:
    """Yield what a reader should know about the recordings before trusting the figures."""
    if unfinished := [entry.title for entry in entries if not entry.record.complete]:
        yield (
            f"Still being written, or cut off: {listed(unfinished, 6)}. "
            "The report covers what the log held."
        )
    missing: Counter[str] = Counter()
    for _, gap in _events(entries, Gap):
        missing[gap.cause] += gap.stop - gap.start
    if lag := missing.pop("lag", 0):
        again = "this report has analysed from the log" if entries[0].rechecked else "are left out"
        yield (f"The live run fell behind and skipped {counted(lag, 'sample')}, which {again}.")
    if missing.total():
        causes = ", ".join(f"{count:,} {cause}" for cause, count in missing.items() if count)
        share = missing.total() / sum(entry.record.n_samples for entry in entries)
        yield (
            f"Gaps hold {shown(100 * share)}% of the samples ({causes}); no model is fitted across "
            "a gap."
        )
    if stale := sum(event.stale for _, event in _events(entries, *_ALARMS)):
        yield f"{counted(stale, 'alarm')} came too late to be sent to trigger sinks."
    first: dict[str, tuple[Entry, Status]] = {}
    counts: Counter[str] = Counter()
    for entry, status in _events(entries, Status):
        if status.state not in ROUTINE:
            first.setdefault(status.state, (entry, status))
            counts[status.state] += 1
    for state, (entry, status) in list(first.items())[:_SHORT]:
        where = f" in {entry.title}" * (len(entries) > 1)
        more = f" ({counts[state] - 1:,} more under Events)" * (counts[state] > 1)
        yield shown(f"Status '{state}'{where}: {status.message}{more}")
    if len({repr(_shaping(entry)) for entry in entries}) > 1:
        yield "The recordings were segmented with different settings, which clusters may reflect."


def event_section(entries: Sequence[Entry]) -> Section:
    """List the logged events, and whether each forced break was kept or removed."""
    where = ("recording", "sample", "time (s)")

    def rows(*kinds: type[Event]) -> Iterator[tuple[Entry, Any, tuple[object, ...]]]:
        for entry, event in _events(entries, *kinds):
            yield entry, event, entry.place(entry.decided_at(event))

    tables = [
        table(
            "Alarms",
            "Each alarm is listed at the sample where it fired.",
            (*where, "kind", "details"),
            (
                (
                    *at,
                    event.kind + " (stale)" * event.stale,
                    WORDINGS[event.kind].details(event, entry.record.rate),
                )
                for entry, event, at in rows(*_ALARMS)
            ),
        ),
        table(
            "Tracked states",
            "Each entry into a state is listed at the sample where the tracker reported it.",
            (*where, "state", "since (s)"),
            (
                (*at, event.called + " (stale)" * event.stale, entry.place(event.index)[-1])
                for entry, event, at in rows(State)
            ),
        ),
        table(
            "Markers",
            "",
            (*where, "label", "duration (s)"),
            ((*at, event.label, event.duration) for _, event, at in rows(Marker)),
        ),
        table(
            "Gaps",
            "",
            (*where, "cause", "samples", "duration (s)"),
            (
                (*at, gap.cause, gap.stop - gap.start, gap.stop_time - gap.start_time)
                for _, gap, at in rows(Gap)
            ),
        ),
        table(
            "Statuses",
            "",
            (*where, "state", "message"),
            ((*at, event.state, event.message) for _, event, at in rows(Status)),
        ),
        table(
            "Forced breaks and short tails",
            "",
            (*where, "outcome"),
            ((*entry.place(at), fate) for entry in entries for at, fate in _fates(entry)),
        ),
    ]
    blocks: list[Block] = [recheck_summary(entries)]
    return Section("Events", blocks + [folded(one) for one in tables if one.rows])


def settings_section(analysis: Analysis) -> Section:
    """Describe the recordings and how they were analysed."""
    entries = analysis._entries
    recordings = table(
        "Recordings",
        "",
        (
            "recording",
            "source",
            "log",
            "samples",
            "rate (Hz)",
            "segments",
            "begun (UTC)",
            "release",
        ),
        (
            (
                *(entry.title, record.source, entry.log, record.n_samples, f"{record.rate:g}"),
                *(len(entry.segments), record.created[:19].replace("T", " ")),
                record.package_version,
            )
            for entry in entries
            for record in [entry.record]
        ),
    )
    noted: dict[str, list[str]] = {}
    for entry in entries:
        for note in entry.record.notes:
            noted.setdefault(note, []).append(entry.title)
    notes = table(
        "Notes from reading the files",
        "",
        ("note", "recordings"),
        (
            (note, "all" if len(who) == len(entries) else listed(who, 4))
            for note, who in noted.items()
        ),
    )
    options: dict[str, dict[str, None]] = {}
    for entry in entries:
        for name, value in entry.record.settings.items():
            if name != "flags":  # They repeat the options, with the paths of one machine.
                options.setdefault(name, {})["none" if value is None else str(value)] = None
    settings = [(name, listed(list(v), 6)) for name, v in options.items() if list(v) != ["none"]]
    settings.insert(0, ("channels", listed(entries[0].record.channels, 80)))
    if basis := entries[0].record.basis:
        kept = f"{len(basis['components'])}, with {basis['share']:.1%} of the variance"
        settings.append(("principal components", kept))
    settings += [
        ("eigenvalue convention", analysis.spectra.convention),
        ("linkage", "Ward"),
        ("seed of this analysis", str(analysis._seed)),
    ]
    listing = table(
        "Options", "Options that were not set are left out.", ("name", "value"), settings
    )
    return Section("Settings", [*(folded(t) for t in (recordings, notes) if t.rows), listing])


def _events(entries: Sequence[Entry], *kinds: type[Event]) -> Iterator[tuple[Entry, Any]]:
    return ((e, event) for e in entries for event in e.record.events if isinstance(event, kinds))


def _shaping(entry: Entry) -> list[object]:
    names = ("test", "alpha", "min_window", "regularize", "notch", "bandpass", "decimate")
    return [entry.record.settings.get(name) for name in (*names, "reference")]


def _fates(entry: Entry) -> list[tuple[int, str]]:
    fates = {"kept": "kept", "removed": "removed", "joined": "tail joined"}
    found = ((getattr(entry.rechecked, name, ()), text) for name, text in fates.items())
    return sorted((index, text) for indices, text in found for index in indices)
