"""A running account of a pipeline, for status lines and summaries."""

from collections import Counter
from dataclasses import dataclass, field

from streamlls._model.linear import LinearModel
from streamlls._signal.events import Delivery, Event, Gap, Segment


@dataclass(kw_only=True)
class Progress:
    """Totals over all recordings so far. The pipeline updates them; read them from any thread.

    Attributes:
        recording: The name of the recording in hand.
        recordings: How many have begun.
        n_samples: Samples received, missing and lost ones included.
        rate: Samples received per second, lately, in a live run.
        lag: Seconds by which the slowest detector trails a live stream.
        silence: Seconds since a live stream last brought samples.
        open_gap: Samples in a gap that has not ended, and so is not yet in ``gaps``.
        rejected: Messages that the source could not use.
        stale: Events that were found too late to act on.
        events: Events by kind.
        deliveries: Triggers by their outcome at each trigger sink, such as ``sent``.
        gaps: Samples in gaps, by cause.
        windows: Segments that have a model, by their length in samples.
        model: The latest segment's.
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
    gaps: Counter[str] = field(default_factory=Counter)
    windows: Counter[int] = field(default_factory=Counter)
    model: LinearModel | None = None


def count_event(progress: Progress, event: Event) -> None:
    """Add an event to the totals."""
    if isinstance(event, Delivery):
        progress.deliveries[event.outcome] += 1
    if event.on_request:
        return
    progress.events[event.kind] += 1
    progress.stale += event.stale
    if isinstance(event, Gap):
        progress.gaps[event.cause] += event.stop - event.start
    elif isinstance(event, Segment) and event.model is not None:
        progress.windows[event.stop - event.start] += 1
        progress.model = event.model
