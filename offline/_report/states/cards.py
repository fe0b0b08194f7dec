"""A card for each state: its typical stretches, rhythm, channels, visits and skeleton."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy.signal import periodogram

from streamlls._base.arrays import Floats
from streamlls._base.words import counted, listed, printable, shown
from streamlls.offline import plot
from streamlls.offline._escaping import caption
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.spans import Span, evenly
from streamlls.offline._pages.blocks import FULL, Block, Card, canvas, finished, median, percent
from streamlls.offline._report.findings import Findings
from streamlls.offline._report.states.skeleton import skeletons
from streamlls.offline._time.state_sequence import StateSequence
from streamlls.offline.plot._style import FAINT, FREQUENCY, axis, log_if_wide, name_ticks

_MOST_CARDS, _TYPICAL, _TRACES, _BARS = 16, 3, 3, 10
# Spectra and amplitudes come from windows about one visit long, within these limits in rows. Up to
# _WINDOWS of them are taken from each state, and _MOST_VALUES values in all.
_WINDOW_ROWS, _WINDOWS, _MOST_VALUES = (16, 512), 200, 4_000_000
_STRETCH_ROWS = 300

# A recording's position, and some of its rows.
Visit = tuple[int, Span]


def cards(findings: Findings, sequence: StateSequence, names: Sequence[str]) -> list[Block]:
    """Describe the commonest states."""
    entries, seconds = findings.entries, sequence.seconds.sum(axis=0)
    shown_states = sorted(at for at in np.argsort(-seconds)[:_MOST_CARDS].tolist() if seconds[at])
    visits, dwells = _visits(entries, sequence, shown_states), sequence.dwell_times()
    first = entries[visits[0][0][0]]
    rate, channels = first.model_rate, first.channels
    length = int(np.clip(min(median(dwells[at]) for at in shown_states) * rate, *_WINDOW_ROWS))
    most = int(np.clip(_MOST_VALUES // (length * len(channels) * len(visits)), 8, _WINDOWS))
    typical = [_typical(own) for own in visits]
    wanted = [[(at, _middle(span, _STRETCH_ROWS)) for at, span in own] for own in typical]
    windows = [_windows(own, length, most) for own in visits]
    read = _read(entries, [*wanted, *windows])
    hertz, powers = _powers(windows, read[len(wanted) :], length, rate)
    known = np.asarray(np.isfinite(powers).all(axis=(1, 2)))
    whole = np.tensordot(seconds[shown_states][known], powers[known], 1) / seconds.sum()
    colors = [plot.state_color(at) for at in shown_states]
    moving = skeletons(entries, [own[0] for own in typical], colors)

    found: list[Block] = []
    for place, at in enumerate(shown_states):
        with np.errstate(invalid="ignore", divide="ignore"):
            sizes = np.sqrt(powers[place].sum(axis=0) / whole.sum(axis=0))
        telling = np.argsort(-np.nan_to_num(np.abs(np.log(sizes + 1e-300))), kind="stable")
        figure = canvas(FULL, 2.5)
        axes, color = figure.subplots(1, 4, width_ratios=[2.3, 1, 1, 1]), colors[place]
        _stretches(axes[0], read[place], telling[:_TRACES], channels, rate, color)
        _rhythm(axes[1], hertz, powers[place].mean(axis=1), whole.mean(axis=1), color)
        _channels(axes[2], sizes, np.sort(telling[:_BARS]), channels, color)
        _dwells(axes[3], dwells[at], color)
        places = [f"{entries[own].title} at {span[0] / rate:.1f} s" for own, span in wanted[place]]
        reading = printable(f"The traces are bouts of typical length: {'; '.join(places)}.", 400)
        if not found:
            reading += " Grey is all states together; each channel is scaled within its recording."
        mode, text = findings.of_states[at], f"{percent(seconds[at] / seconds.sum())} of the time, "
        text += f"in {counted(len(dwells[at]), 'visit')}, usually of {shown(median(dwells[at]))} s."
        if mode.stretches_with_mode:
            text += (
                f" Its {findings.choice.called} is at {shown(mode.frequency)} Hz, with a growth "
            )
            text += f"rate of {shown(mode.growth_rate)} per second."
        if known[place] and len(shown_states) > 1:
            parts = [f"{channels[c]} ({shown(sizes[c])})" for c in telling[:_TRACES]]
            text += (
                " Its amplitude, as a multiple of that in all states together, differs most in "
                f"{listed(parts)}."
            )
        blocks: list[Block] = [finished("", reading, figure), *moving[place]]
        found.append(Card(printable(f"State {names[at]}"), color, printable(text), blocks))
    if (left := int(np.sum(seconds > 0)) - len(found)) > 0:
        found.append(f"{counted(left, 'rarer state')} have no card.")
    return found


def _visits(
    entries: Sequence[Entry], sequence: StateSequence, states: list[int]
) -> list[list[Visit]]:
    line, labels = sequence._timeline, sequence.labels
    rows = list(
        zip(line.recording.tolist(), line.starts.tolist(), line.stops.tolist(), strict=True)
    )
    own = ([rows[at] for at in np.flatnonzero(labels == state)] for state in states)
    return [[(at, entries[at].rows(start, stop)) for at, start, stop in each] for each in own]


def _typical(visits: list[Visit]) -> list[Visit]:
    """Return the few visits whose lengths are closest to the time-weighted median length."""
    lengths = np.array([stop - start for _, (start, stop) in visits])
    ranked = np.sort(lengths)
    usual = ranked[np.searchsorted(np.cumsum(ranked), ranked.sum() / 2)]
    return [visits[at] for at in np.argsort(np.abs(lengths - usual), kind="stable")[:_TYPICAL]]


def _middle(span: Span, most: int) -> Span:
    spare = max(0, span[1] - span[0] - most) // 2
    return span[0] + spare, min(span[1], span[0] + spare + most)


def _windows(visits: list[Visit], length: int, most: int) -> list[Visit]:
    found = [
        (at, (first, first + length))
        for at, (start, stop) in visits
        for first in range(start, stop - length + 1, length)
    ]
    return evenly(found, [1] * len(found), most)


def _read(entries: Sequence[Entry], lists: Sequence[Sequence[Visit]]) -> list[list[Floats]]:
    """Return the samples of each list of visits, with one pass over each recording."""
    spans: dict[int, list[Span]] = {}
    for at, span in dict.fromkeys(visit for own in lists for visit in own):
        spans.setdefault(at, []).append(span)
    read = {at: dict(zip(own, entries[at].pieces(own), strict=True)) for at, own in spans.items()}
    return [[read[at][span] for at, span in own] for own in lists]


def _powers(
    windows: list[list[Visit]], samples: list[list[Floats]], length: int, rate: float
) -> tuple[Floats, Floats]:
    """Return frequencies, and median powers of shape (states, frequencies, channels)."""
    hertz = np.fft.rfftfreq(length, 1 / rate)[1:-1].astype(float)
    pieces = [piece for own in samples for piece in own]
    width = pieces[0].shape[1] if pieces else 1
    found = np.full((len(windows), len(hertz), width), np.nan)
    if not pieces:
        return hertz, found
    powers = periodogram(np.nan_to_num(pieces), window="hann", axis=1)[1][:, 1:-1]
    whole = np.isfinite(pieces).all(axis=(1, 2))
    states = np.repeat(range(len(windows)), [len(own) for own in windows])
    recordings = np.array([at for own in windows for at, _ in own])
    for at in np.unique(recordings):
        usual = np.median(powers[recordings == at].sum(axis=1), axis=0)
        powers[recordings == at] /= np.where(usual > 0, usual, 1.0)
    for state in np.unique(states[whole]):
        found[state] = np.median(powers[whole & (states == state)], axis=0)
    return hertz, found


def _stretches(
    ax: Axes,
    pieces: list[Floats],
    columns: np.ndarray,
    names: Sequence[str],
    rate: float,
    color: str,
) -> None:
    axis(ax, "time (s), one visit after another")
    start = 0.0
    for piece in pieces:
        for lane, values in enumerate(piece[:, columns].T):
            finite = values[np.isfinite(values)]
            if len(finite):
                trace = 0.85 * (values - (finite.max() + finite.min()) / 2) / (np.ptp(finite) or 1)
                ax.plot(start + np.arange(len(values)) / rate, trace - lane, color=color, lw=0.8)
        start += 1.08 * max(map(len, pieces)) / rate
    ax.set_yticks(-np.arange(len(columns)), [caption(names[at], 14) for at in columns])
    ax.set_title("Typical stretches", loc="left", size=9)


def _rhythm(ax: Axes, hertz: Floats, own: Floats, whole: Floats, color: str) -> None:
    axis(ax, FREQUENCY, "power (dB)").set_title("Rhythm", loc="left", size=9)
    for power, shade in ((whole, FAINT), (own, color)):
        ax.plot(hertz, 10 * np.log10(np.where(power > 0, power, np.nan)), color=shade, lw=1.2)
    log_if_wide(ax)


def _channels(
    ax: Axes, sizes: Floats, columns: np.ndarray, names: Sequence[str], color: str
) -> None:
    axis(ax, "amplitude / all states").set_title("Channels", loc="left", size=9)
    ax.barh(range(len(columns)), np.nan_to_num(sizes[columns], posinf=0.0), color=color)
    ax.axvline(1, color=FAINT, lw=1.0)
    name_ticks(ax, None, [printable(names[at], 14) for at in columns])
    ax.invert_yaxis()


def _dwells(ax: Axes, seconds: Floats, color: str) -> None:
    axis(ax, "dwell time (s)", "visits").set_title("Dwell times", loc="left", size=9)
    low, high = 0.9 * seconds.min(), 1.1 * seconds.max()
    edges = (np.geomspace if high > 30 * low else np.linspace)(low, high, 16)
    ax.hist(seconds, edges.tolist(), color=color)
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    log_if_wide(ax)
