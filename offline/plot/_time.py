"""Figures against time, in seconds from a recording's first sample (index over rate)."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from streamlls._base.arrays import LARGEST, Floats
from streamlls._base.errors import InputError, whole_number
from streamlls._detectors.registry import FIRING, WORDINGS
from streamlls._signal.events import Blank, Event, Filled, Gap, Marker, Segment
from streamlls.adapters._files.door import given_of
from streamlls.offline._escaping import caption
from streamlls.offline._time.aligned import Aligned
from streamlls.offline._time.timeline import Timeline
from streamlls.offline.plot._style import FAINT, INK, TIME, axis, colors_of, legend

MOST_CHANNELS = 8
MOST_BREAKS = 160
_COLUMNS = 1200
_MARKS = {
    "marker": ("|", "#6639ba"),
    **{kind: wording.mark for kind, wording in reversed(WORDINGS.items())},
}

Span = tuple[float, float] | None


def signal(
    samples: Any,
    segments: Sequence[Segment] = (),
    labels: ArrayLike | None = None,
    *,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    events: Iterable[Event] = (),
    span: Span = None,
    stride: int = 1,
    ax: Axes | None = None,
) -> Axes:
    """Draw one recording's first 8 channels, each on its own scale, with breaks and states.

    Args:
        samples: As for `segment`. A long signal is drawn as its envelope.
        labels: Each segment's cluster, which colours the background.
        rate: The source's samples per second; by default it is read from the segments.
        events: Events to draw: gaps, blanks, alarms and markers.
        span: (start, stop) of the part to show, in seconds. Breaks are drawn if it has at most 160.
        stride: Source samples for each row of ``samples``, if they were decimated.
    """
    given = given_of(samples, None if stride > 1 else rate)
    values, channels = given.samples, given.channels if channels is None else channels
    line = Timeline([list(segments)], rate or (given.rate * stride if given.timed else None))
    if channels is not None and len(channels) != values.shape[1]:
        raise InputError(f"there are {values.shape[1]} channels but {len(channels)} names")
    ax, rate = axis(ax, TIME), float(line.rates[0])
    step = whole_number("stride", stride, 1) / rate
    start, stop = span or (0.0, max(len(values), 1) * step)
    first, count = max(0, int(start / step)), min(values.shape[1], MOST_CHANNELS)
    for lane in range(count):
        at, heights = _envelope(values[first : int(stop / step) + 2, lane])
        trace = _in_lane(heights) - lane
        ax.plot((first + at) * step, trace, color=INK, lw=0.8 if len(at) < 2000 else 0.45)
    bottom, top = 0.45 - count, 0.55
    if labels is not None:
        places = np.linspace(start, stop, 4 * _COLUMNS + 1)[:-1] * rate
        shown = line.look_up(line.checked("labels", labels).astype(int), 0, places, -2)
        colors = colors_of(shown[None])
        for image, low, high in (
            (0.76 + 0.24 * colors, bottom, top),
            (colors, top, top + 0.04 * count),
        ):
            ax.imshow(image, aspect="auto", extent=(start, stop, low, high), interpolation="none")
    breaks = line.starts[line.follows] / rate
    breaks = breaks[(breaks >= start) & (breaks <= stop)]
    if 0 < len(breaks) <= MOST_BREAKS:
        ax.vlines(breaks, bottom, top, color=FAINT, lw=0.6, label="break")
    _mark(ax, list(events), rate, (start, stop), (bottom, top + 0.09 * count))
    names = range(count) if channels is None else channels[:count]
    ax.set_yticks(-np.arange(count), [caption(name, 18) for name in names])
    ax.set(xlim=(start, stop), ylim=(bottom, top + 0.13 * count))
    ax.spines["left"].set_visible(False)
    legend(ax, loc="lower right", bbox_to_anchor=(1, 0.98), ncols=6)
    return ax


def over_time(
    segments: Sequence[Segment],
    values: ArrayLike,
    *,
    label: str = "",
    rate: float | None = None,
    span: Span = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one value for each segment of a recording, such as `Spectra.growth_rates`.

    Beyond 400 segments, it draws the median and the middle 80% of 200 groups of neighbours.

    Args:
        label: The values' name and unit.
        span: (start, stop) of the part to show, in seconds.
    """
    line = Timeline([list(segments)], rate)
    known = line.checked("values", values).astype(float)
    ax = axis(ax, TIME, caption(label, 60))
    starts, stops = line.starts / line.rates[0], line.stops / line.rates[0]
    start, stop = span or (0.0, float(stops.max(initial=0)) or 1.0)
    shown = np.flatnonzero((stops > start) & (starts < stop) & ~np.isnan(known))
    if len(shown) > 400:
        groups = np.array_split(shown, 200)
        times = np.array([(starts[group[0]] + stops[group[-1]]) / 2 for group in groups])
        low, middle, high = np.array([np.percentile(known[g], [10, 50, 90]) for g in groups]).T
        ax.fill_between(times, low, high, color=FAINT, alpha=0.35, lw=0)
        ax.plot(times, middle, color=INK, lw=1.0)
    elif len(shown):
        times = np.column_stack([starts[shown], stops[shown], stops[shown]])
        heights = np.repeat(known[shown, None], 3, axis=1)
        heights[:-1, 2][starts[shown[1:]] != stops[shown[:-1]]] = np.nan
        ax.plot(np.ravel(times), heights.ravel(), color=INK, lw=1.0)
    ax.set_xlim(start, stop)
    return ax


def aligned(found: Aligned, *, label: str = "", color: str = INK, ax: Axes | None = None) -> Axes:
    """Draw an average around events with its band; ``label`` is the values' name and unit."""
    ax = axis(ax, "time from the event (s)", caption(label, 60))
    ax.axvline(0, color=FAINT, lw=0.8)
    ax.fill_between(found.lags, found.low, found.high, color=color, alpha=0.2, lw=0)
    ax.plot(found.lags, found.average, color=color, lw=1.3)
    ax.margins(x=0)
    return ax


def _envelope(values: Floats) -> tuple[Floats, Floats]:
    """Return (rows, heights) to plot: the values, or their minima and maxima if they are many."""
    values = np.where(np.abs(values) <= LARGEST, values, np.nan)
    if len(values) <= 2 * _COLUMNS:
        return np.arange(len(values), dtype=float), values
    starts = np.linspace(0, len(values), _COLUMNS, endpoint=False).astype(int)
    extremes = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    return np.repeat(starts, 2).astype(float), np.column_stack(extremes).ravel()


def _in_lane(values: Floats) -> Floats:
    """Scale to about one unit of height, with spikes cut off so that they flatten nothing."""
    if np.isnan(values).all():
        return values
    least, low, high, most = np.nanpercentile(values, [0, 2, 98, 100])
    if most - least > 6 * (high - low) > 0:
        least, most = max(least, 1.5 * low - 0.5 * high), min(most, 1.5 * high - 0.5 * low)
    return np.clip(0.9 * (values - (least + most) / 2) / ((most - least) or 1.0), -0.55, 0.55)


def _mark(
    ax: Axes, events: list[Event], rate: float, span: tuple[float, float], ends: tuple[float, float]
) -> None:
    """Draw gaps, blanks, fills, markers and alarms, at most one of a kind in each column."""
    start, stop = span
    column = (stop - start) / _COLUMNS
    for kind, color in (("gap", "#57606a"), ("blank", "#d4a72c"), ("filled", "#54aeff")):
        hidden = np.zeros(_COLUMNS + 1, bool)
        for gap in events:
            if (
                isinstance(gap, Gap | Blank | Filled)
                and gap.kind == kind
                and gap.stop / rate >= start
            ):
                first, last = ((at / rate - start) / column for at in (gap.start, gap.stop))
                hidden[max(0, int(first)) : int(last) + 1] = True
        edges = start + column * np.flatnonzero(np.diff(hidden, prepend=False, append=False))
        if len(edges):
            bars = list(zip(edges[::2], np.diff(edges)[::2], strict=True))
            height = (ends[0], 0.55 - ends[0])
            ax.broken_barh(bars, height, facecolor=color, alpha=0.3, lw=0, label=kind)
    for kind, (shape, color) in _MARKS.items():
        placed = [(_index(e) / rate, e) for e in events if e.kind == kind]
        inside = {int((t - start) / column): (t, e) for t, e in placed if start <= t <= stop}
        if not inside:
            continue
        times = [time for time, _ in inside.values()]
        ax.plot(times, [ends[1]] * len(times), shape, color=color, ms=5, label=kind, clip_on=False)
        if len(times) <= 40 and kind in ("marker", *FIRING):
            ax.vlines(times, *ends, color=color, lw=0.8, linestyles="--")
        for time, event in inside.values() if len(times) <= 12 else ():
            if isinstance(event, Marker):
                text = " " + caption(event.label, 14)
                ax.text(time, ends[1], text, color=color, size=7, va="center", clip_on=True)


def _index(event: Event) -> float:
    """Return the sample at which to draw an event: an alarm's detection, or a marker's own."""
    index = getattr(event, "detected_index", getattr(event, "index", None))
    return np.nan if index is None else index
