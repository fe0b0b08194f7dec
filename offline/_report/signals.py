"""The recordings in time: signal, breaks, states, alarms and stability, and coarse epochs."""

from dataclasses import replace

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError
from streamlls._base.words import counted
from streamlls._detectors.registry import FIRING
from streamlls._signal.events import Gap, Marker, Segment
from streamlls.offline import plot
from streamlls.offline._analysis import Analysis
from streamlls.offline._logs.entry import Entry
from streamlls.offline._pages.blocks import (
    FULL,
    Block,
    Fold,
    Picture,
    Section,
    canvas,
    finished,
    picture,
    table,
)
from streamlls.offline._segmenting.epochs import epochs_of
from streamlls.offline._segmenting.recheck import Analysed
from streamlls.offline._spectra.spectra import Spectra, usual_range
from streamlls.offline.plot._style import ALARM
from streamlls.offline.plot._time import MOST_BREAKS, MOST_CHANNELS, Span

MOST_RECORDINGS = 4
_CLOSE_UP = 40
_COARSE = 10
_EPOCH_CHANNELS, _EPOCH_COMPONENTS = 32, 8


def ranking(entries: list[Entry]) -> list[int]:
    """Return the positions of the recordings that can be drawn, those with alarms first."""
    filled = (at for at, entry in enumerate(entries) if entry.record.n_samples and entry.channels)
    return sorted(filled, key=lambda at: not _alarms(entries[at]))


def signal_sections(analysis: Analysis, epochs: bool | int) -> list[Section]:
    """Draw the first recordings of their `ranking`."""
    entries = analysis._entries
    ranked = ranking(entries)
    signals, regimes = Section("Signal"), Section("Epochs")
    for place, at in enumerate(ranked[:MOST_RECORDINGS]):
        entry, columns = entries[at], _columns(entries[at])
        samples = entry.samples(columns)
        blocks: list[Block] = [_figure(analysis, at, samples, columns, None)]
        if len(entry.segments) > MOST_BREAKS:
            blocks.append(_figure(analysis, at, samples, columns, _close_up(entry)))
        signals.blocks.extend([Fold(entry.title, blocks)] if place else blocks)
        if epochs is not False:
            blocks = _epochs(analysis, entry, samples, columns, None if epochs is True else epochs)
            regimes.blocks.extend([Fold(entry.title, blocks)] if place else blocks)
    for section in (signals, regimes) if len(ranked) > MOST_RECORDINGS else ():
        if section.blocks:
            section.blocks.append(
                f"This section shows {MOST_RECORDINGS} of the {len(entries):,} recordings, those "
                "with alarms first. --recordings chooses others."
            )
    return [signals, regimes]


def _alarms(entry: Entry) -> list[int]:
    """Return where each alarm began, or else was found, one kind after another."""
    events = entry.record.events
    return [entry.index_of(e) for kind in FIRING for e in events if e.kind == kind]


def _columns(entry: Entry) -> list[int]:
    count = len(entry.channels)
    if entry.record.basis is not None or count <= MOST_CHANNELS:
        return list(range(min(count, MOST_CHANNELS)))
    return np.linspace(0, count - 1, MOST_CHANNELS).round().astype(int).tolist()


def _close_up(entry: Entry) -> Span:
    """Return the seconds of some segments around the first alarm, or else the middle."""
    starts = [segment.start for segment in entry.segments]
    centre = np.searchsorted(starts, alarms[0]) if (alarms := _alarms(entry)) else len(starts) // 2
    first = int(np.clip(centre - _CLOSE_UP // 2, 0, len(starts) - _CLOSE_UP - 1))
    return starts[first] / entry.record.rate, starts[first + _CLOSE_UP] / entry.record.rate


def _figure(
    analysis: Analysis, at: int, samples: Floats, columns: list[int], span: Span
) -> Picture:
    entry, spectra = analysis._entries[at], analysis.spectra
    own, rate = spectra._timeline.of(at), entry.record.rate
    height = 1.1 + 0.36 * max(len(columns), 3)
    figure = canvas(FULL, height + 2.4)
    top, growth, hertz = figure.subplots(3, sharex=True, height_ratios=[height, 1.25, 1.05])
    events = [
        replace(event, index=entry.index_of(event)) if isinstance(event, Marker) else event
        for event in entry.record.events
        if not (isinstance(event, Gap) and event.cause == "lag" and entry.rechecked)
    ]
    plot.signal(
        samples,
        entry.segments,
        analysis.sequence.labels[own],
        rate=rate,
        channels=[entry.channels[column] for column in columns],
        events=events,
        span=span,
        stride=entry.stride,
        ax=top,
    )
    whole = top.get_xlim()
    for ax, values in ((growth, spectra.growth_rates[own]), (hertz, spectra.frequencies[own])):
        plot.over_time(entry.segments, values, rate=rate, span=whole, ax=ax)
    growth.axhline(0, color=ALARM, lw=0.9, ls="--")
    low, high = usual_range(spectra.growth_rates[own])
    growth.set_ylim(max(low, growth.get_ylim()[0]), min(high, growth.get_ylim()[1]))
    growth.set(xlabel="", ylabel="growth\nrate (1/s)")
    hertz.set(ylabel="frequency\n(Hz)")
    top.set_xlabel("")
    figure.align_ylabels()
    if span:
        where = "an alarm" if _alarms(entry) else "its middle"
        reading = f"The same recording around {where}, where single windows can be told apart."
        return finished(f"{entry.title}, close up", reading, figure)
    reading = "The samples as they were analysed, each channel on its own scale"
    if len(columns) < len(entry.channels):
        reading += f" ({len(columns)} of {len(entry.channels):,})"
    reading += (
        ". Colours are clusters, and alarms are marked where they fired. Below is each window's "
        "least stable mode: above the red line it grows."
    )
    if len(entry.segments) > 400:
        reading += " Lines are running medians, and bands hold the middle 80% of windows."
    return finished(entry.title, reading, figure)


def _epochs(
    analysis: Analysis, entry: Entry, samples: Floats, columns: list[int], n_changes: int | None
) -> list[Block]:
    analysed, rate = Analysed(entry.record), entry.record.rate
    components = _EPOCH_COMPONENTS if len(entry.channels) > _EPOCH_CHANNELS else None

    def partition(count: int | None) -> list[Segment]:
        timescale = entry.record.settings.get("timescale") if count is None else None
        whole = analysed.runs, entry.record.n_samples, analysed.rate
        try:
            return epochs_of(
                *whole, count, None, None, entry.order, components, analysed.stride, timescale
            )
        except InputError as error:
            raise InputError(f"epochs of {entry.title!r}: {error}") from None

    found = partition(n_changes)
    how = "as many as the data show" if n_changes is None else "with the changes asked for"
    if n_changes is None and (count := len(found) - len(analysed.runs)) > 3 * _COARSE:
        found = partition(_COARSE)
        how = f"with the best {_COARSE} changes (the data show {count:,} or more; see --n-changes)"
    spectra = Spectra([found], convention=analysis.spectra.convention, rate=rate)
    reading = (
        f"Lasting regimes, {how}"
        + (f", in {components} principal components" if components else "")
        + ". The two colours only tell neighbours apart."
    )
    names, shades = [entry.channels[column] for column in columns], np.arange(len(found)) % 2 - 1
    drawn = picture(
        f"{entry.title}: {counted(len(found), 'epoch')}",
        reading,
        lambda ax: plot.signal(
            samples, found, shades, rate=rate, channels=names, stride=entry.stride, ax=ax
        ),
        FULL,
        1.3 + 0.3 * max(len(columns), 3),
    )
    rows = zip(found, spectra.growth_rates, spectra.frequencies, strict=True)
    listing = table(
        "",
        "Each epoch's least stable mode.",
        ("first sample", "from (s)", "to (s)", "growth rate (1/s)", "frequency (Hz)"),
        ((e.start, f"{e.start / rate:.3f}", f"{e.stop / rate:.3f}", *mode) for e, *mode in rows),
    )
    return [drawn, Fold("Table of epochs", [listing])]
