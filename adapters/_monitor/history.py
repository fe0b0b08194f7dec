"""What has lately happened in a recording: its events and its health."""

import time
from collections import defaultdict, deque
from typing import Any

from streamlls._detectors.registry import TRACKER, WORDINGS
from streamlls._log.follow import RECENT, Health, News
from streamlls._pipeline.settings import Settings
from streamlls._signal.events import Event, Segment, Standing
from streamlls.adapters._monitor.spectra import Spectra

LISTED = "status", *WORDINGS, "state", "command"
# A log that has not grown for this long has stalled, since a live run writes to it twice a second.
SILENT_SECONDS = 3.0
_MOST_OUTAGES = 50


class History:
    """Accumulates the `News` of one recording, in bounded memory.

    Attributes:
        news: The latest `News`.
        settings: The settings of the run that wrote the log.
        events: The most recent events of each kind, oldest first.
        listed: The most recent events of the kinds in `LISTED`, as (sample index at which it was
            reported, event).
        tracked: The latest ``state`` event, or status from the state tracker.
        standing: The latest `Standing`; None unless a live run wrote the log.
        outages: Maps the index of the first sample after each outage to the seconds of that outage
            that are not counted as lost samples.
        written_at: When the log last grew, in Unix time.
        sampled_at: When the log last gained samples, in Unix time.
    """

    def __init__(self, news: News) -> None:
        self.news, self.settings = news, Settings.logged(news.settings)
        self.spectra = Spectra(news.info.rate, self.settings.decimate)
        self.events: defaultdict[str, deque[Any]] = defaultdict(lambda: deque(maxlen=RECENT))
        self.listed: deque[tuple[int, Event]] = deque(maxlen=200)
        self.health: deque[Health] = deque(maxlen=RECENT)
        self.written_at = self.sampled_at = time.time()
        self.tracked: Event | None = None
        self.standing: Standing | None = None
        self.outages: dict[int, float] = {}
        self._reached = 0

    @property
    def silence(self) -> float:
        """The seconds for which the log had not grown at the last look."""
        return self.news.looked_at - self.written_at

    @property
    def reporting(self) -> bool:
        """Whether a run is keeping the log up to date."""
        return self.news.claimed and self.silence <= SILENT_SECONDS

    def add(self, news: News) -> None:
        """Take in the news of one look."""
        for row, event in news.events.items():
            # Most statuses have no index, so they are listed at the latest index seen so far.
            known = (getattr(event, name, None) for name in ("detected_index", "stop", "index"))
            index = None if event.kind == "marker" else next(filter(None, known), None)
            self._reached = max(self._reached, index or 0)
            if isinstance(event, Segment):
                self.spectra.add(row, event)
            elif isinstance(event, Standing):
                self._stand(event)
                continue
            else:
                self.events[event.kind].append(event)
            if event.kind == "state" or vars(event).get("state") in (
                *TRACKER.routine,
                *TRACKER.grave,
            ):
                self.tracked = event
            if event.kind in LISTED:
                own = vars(event)["index"] if event.kind in ("status", "command") else index
                self.listed.append((self._reached if own is None else own, event))
        if not news.fresh:
            self._reached = max(self._reached, news.n_samples)

        # Use the writer's own timestamps, which are right even if the log stopped growing while no
        # page was open.
        for health in news.health:
            if not self.health or health.n_samples != self.health[-1].n_samples:
                self.sampled_at = health.clock
            self.written_at = health.clock
            self.health.append(health)
        # A run also logs its `Standing` between recordings, when it writes no health rows.
        if self.standing is not None and self.health:
            self.written_at = max(self.written_at, self.standing.clock)
        if not self.health and news.n_samples != self.news.n_samples:
            self.written_at = self.sampled_at = time.time()
        self.news = news

    def _stand(self, standing: Standing) -> None:
        self.standing = standing
        if standing.last_outage and standing.last_outage[1]:
            self.outages[int(standing.last_outage[0])] = standing.last_outage[1]
            if len(self.outages) > _MOST_OUTAGES:
                del self.outages[min(self.outages)]
