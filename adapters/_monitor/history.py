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
# A live run writes its health twice a second.
SILENT_SECONDS = 3.0
_MOST_OUTAGES = 50


class History:
    """Gathers the news of one recording, in bounded memory.

    Attributes:
        news: The latest.
        settings: The run's.
        events: The newest of each kind, oldest first.
        listed: The newest of the kinds `LISTED`, each with the index at which it was reported.
        tracked: The newest ``state``, or status of the state tracker.
        standing: The newest, if the log is a live run's.
        outages: The seconds of each that the samples' count leaves out, by the sample after it.
        written_at: When the log last grew, in Unix time.
        sampled_at: When its samples last did.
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
            # A status seldom has an index, so it takes that of the events before it.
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

        # The writer's own clock holds even if nobody was looking when the log stopped.
        for health in news.health:
            if not self.health or health.n_samples != self.health[-1].n_samples:
                self.sampled_at = health.clock
            self.written_at = health.clock
            self.health.append(health)
        if self.standing is not None and self.health:  # It goes on between recordings too.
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
