"""The running totals of a pipeline, for status lines and summaries."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from streamlls._base.display import Shown, Table
from streamlls._base.words import counted
from streamlls._detectors.registry import OPENERS, WORDINGS
from streamlls._model.linear import LinearModel
from streamlls._signal.events import Delivery, Event, Gap, Segment


@dataclass(kw_only=True, repr=False)
class Progress(Shown):
    """Totals over all recordings so far. The pipeline updates them; read them from any thread.

    `Pipeline.process` returns the totals for just the recordings that it was given. Print the
    object for a summary.

    Attributes:
        recording: The name of the current recording.
        recordings: The number of recordings started.
        n_samples: Samples received, missing and lost ones included.
        rate: Samples received per second over the last few seconds of a live run.
        lag: Seconds by which the slowest detector trails a live stream.
        silence: Seconds since a live stream last brought samples.
        open_gap: Samples in a gap that has not ended, and so is not yet in ``gaps``.
        rejected: Messages that the source could not use.
        stale: Events that were found too late to act on.
        events: The number of events of each kind.
        deliveries: The number of triggers with each outcome, such as ``sent``, summed over the
            sinks.
        stimuli: The number of triggers sent to each sink. Events that end a stimulus, such as
            ``stable``, are not counted.
        gaps: The number of samples in gaps, by cause.
        windows: The number of segments of each length in samples. Only segments with a model count.
        model: The model of the latest segment that has one.
        state, reason: The state of a live run, such as ``armed``, and why, as in `Standing`.
        failing: The fault of each channel that is failing in a live run, by its name.
    """

    recording: str | None = None
    recordings: int = 0
    n_samples: int = 0
    rate: float = 0.0
    lag: float = 0.0
    silence: float = 0.0
    open_gap: int = 0
    rejected: int = 0
    stale: int = 0
    events: Counter[str] = field(default_factory=Counter)
    deliveries: Counter[str] = field(default_factory=Counter)
    stimuli: Counter[str] = field(default_factory=Counter)
    gaps: Counter[str] = field(default_factory=Counter)
    windows: Counter[int] = field(default_factory=Counter)
    model: LinearModel | None = None
    state: str = ""
    reason: str = ""
    failing: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        return "\n".join(summary_lines(self))

    def _table(self) -> Table:
        return ("kind of event", "count"), self.events.most_common()


def count_event(progress: Progress, event: Event) -> None:
    """Add an event to the totals."""
    if isinstance(event, Delivery):
        progress.deliveries[event.outcome] += 1
        progress.stimuli[event.sink] += event.outcome == "sent" and event.trigger not in OPENERS
    if event.on_request:
        return
    progress.events[event.kind] += 1
    progress.stale += event.stale
    if isinstance(event, Gap):
        progress.gaps[event.cause] += event.stop - event.start
    elif isinstance(event, Segment) and event.model is not None:
        progress.windows[event.stop - event.start] += 1
        progress.model = event.model


def since(before: Progress, now: Progress) -> Progress:
    """Return ``now``, with its counts reduced to what has been added since ``before``."""
    counts = ("recordings", "n_samples", "rejected", "stale")
    counters = ("events", "deliveries", "stimuli", "gaps", "windows")
    added = {name: getattr(now, name) - getattr(before, name) for name in (*counts, *counters)}
    return replace(now, **added)


def summary_lines(progress: Progress, rate: float | None = None) -> list[str]:
    """Return the totals as lines of text. Give ``rate`` in Hz if all recordings share one."""
    events, windows = progress.events, progress.windows
    lines = [
        f"{counted(progress.recordings, 'recording')}, {counted(progress.n_samples, 'sample')}",
        f"{counted(events['segment'], 'segment')}, {counted(events['break'], 'break')}",
    ]
    if windows:
        median = _median(windows)
        duration = f" ({median / rate:.3g} s)" if rate else ""
        lines[-1] += f"; median window {median} samples{duration}, {min(windows)} to {max(windows)}"
    if short := events["segment"] - windows.total():
        lines.append(f"{counted(short, 'segment')} too short for a model")
    if events["gap"]:
        causes = ", ".join(f"{count:,} {cause}" for cause, count in progress.gaps.items() if count)
        lines.append(counted(events["gap"], "gap") + (f"; samples: {causes}" if causes else ""))
    kinds = (*WORDINGS, "state", "marker", "blank", "filled", "command")
    if others := [f"{events[kind]:,} {kind}" for kind in kinds if events[kind]]:
        lines.append(f"events: {', '.join(others)}")
    if outcomes := [f"{count:,} {outcome}" for outcome, count in progress.deliveries.items()]:
        lines.append(f"triggers: {', '.join(outcomes)}")
    if progress.stale:
        lines.append(f"{counted(progress.stale, 'event')} came too late to act on")
    if progress.rejected:
        lines.append(f"{counted(progress.rejected, 'message')} could not be read")
    return lines


def _median(counts: Mapping[int, int]) -> int:
    remaining = sum(counts.values()) / 2
    for value in sorted(counts):
        remaining -= counts[value]
        if remaining <= 0:
            break
    return value
