"""Builds a frame: the JSON-ready dict of everything that the page shows at one moment."""

import math
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

from streamlls._base.errors import InputError
from streamlls._base.words import clock
from streamlls._detectors.wording import Tile
from streamlls._log.follow import Follower
from streamlls.adapters._monitor import experiment, marks, words
from streamlls.adapters._monitor.history import History
from streamlls.adapters._monitor.outages import Outages
from streamlls.adapters._monitor.traces import Traces

_LANES = 16
_SPANS = 0.02, 0.1, 0.5, 2, 5, 10, 30, 60, 300, 1800, 7200, 86_400  # Seconds.
# The most values, over all channels, that the plot of signals may span. Each has to be read.
_MOST_VALUES = 64_000_000
# The plots of growth rate and lag span this many times as long as the signals, and at least 60 s.
_TREND = 6

_MakeTraces = Callable[[int, range], Traces]


class Frames:
    """Follows a log for any number of pages, each with its own view."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._follower = Follower(path)
        self._traces = lru_cache(maxsize=8)(Traces)
        self._pasts = lru_cache(maxsize=4)(self._past)

    def make(
        self, span: float | None, page: int, back: tuple[int, float] | None = None
    ) -> dict[str, Any]:
        """Return a frame with about ``span`` seconds of the channels on page number ``page``.

        ``back`` is (recording number, seconds from its start). If given, the plots and the list of
        events are as they were at that time. The state, warnings and counts are always current.
        """
        try:
            with self._follower.look() as news:
                if news is None:
                    return self._blank(Tile("idle", "Waiting", "for the first samples"))
                if news.fresh:
                    self._history = History(news)
                    self._traces.cache_clear()
                    self._pasts.cache_clear()
                self._history.add(news)
                frame = self._present()
                if back is None or not 0 < back[0] <= news.number or not back[1] >= 0:
                    return frame | self._picture(
                        self._history, self._follower, self._traces, span, page
                    )
            follower, traces, histories = self._pasts(*back)
            with follower.look() as then:
                assert then is not None
                if then.fresh:
                    histories[:] = [History(then)]
                histories[0].add(then)
                picture = self._picture(histories[0], follower, traces, span, page)
            return frame | picture | {"moment": f"frozen at {picture['moment']}"}
        except (InputError, OSError) as error:
            self._follower = Follower(self._path)
            return self._blank(Tile("bad", "Cannot read", str(error)))

    def _past(self, number: int, second: float) -> tuple[Follower, _MakeTraces, list[History]]:
        """Create the follower, cache of traces and history for showing one past moment.

        The history is a list that stays empty until the follower's first look.
        """
        return Follower(self._path, (number, second)), lru_cache(maxsize=2)(Traces), []

    def _blank(self, stream: Tile) -> dict[str, Any]:
        words = {"name": self._path.name, "heading": "", "state": stream, "scores": {}}
        return words | {"tiles": {"stream": stream}, "events": [], "warnings": [], "sinks": []}

    def _present(self) -> dict[str, Any]:
        history = self._history
        tiles = words.tiles(history, self._follower)
        return {
            "name": history.news.info.name[:200],
            "created": history.news.created,
            "heading": words.heading(history),
            "state": experiment.state(history, tiles["stream"]),
            "announcement": experiment.announcement(history),
            "warnings": experiment.warnings(history),
            "tiles": tiles,
            "scores": experiment.scores(history),
            "sinks": experiment.sinks(history),
            "recordings": [(at, f"{at}: {name[:60]}") for at, name in self._follower.recordings()],
        }

    def _picture(
        self,
        history: History,
        follower: Follower,
        make: _MakeTraces,
        wanted: float | None,
        page: int,
    ) -> dict[str, Any]:
        info, settings, stop = history.news.info, history.settings, history.news.n_samples
        spans = [s for s in _SPANS if 50 <= s * info.rate <= _MOST_VALUES / len(info.channels)]
        spans = spans or [1000 / info.rate]
        if wanted is None or not 0 < wanted < math.inf:
            wanted = min(max(10, 300 / info.rate), 60_000 / info.rate)
        span = min(spans, key=lambda span: abs(math.log(span) - math.log(wanted)))
        firsts = range(0, len(info.channels), _LANES)
        pages = [range(first, min(first + _LANES, len(info.channels))) for first in firsts]
        page = page if 0 <= page < len(pages) else 0

        outages, trend = Outages(history), max(60, _TREND * span)
        start, trend_start = stop - span * info.rate, stop - trend * info.rate
        traces = make(math.ceil(span * info.rate), pages[page])
        signals = traces.draw(follower, stop, info) | {"outages": outages.past}
        spectra = history.spectra.draw(follower, trend_start)
        health = marks.health(history, trend_start)
        growth = history.spectra.growth
        threshold = settings.growth_rate
        over_time = {
            **marks.on_signals(history, start, traces.stamp),
            **marks.triggers(history, start),
            **marks.alarms(history, follower.switch, trend_start),
            "stability": marks.stability(history, trend_start),
            "leading": spectra.pop("leading"),
            **health,
        }
        return {
            "recording": history.news.number,
            "length": history.news.length / info.rate,
            "moment": clock(stop / info.rate),
            "events": words.listing(history),
            "spans": spans,
            "span": span,
            "pages": [f"{lanes[0] + 1} to {lanes[-1] + 1}" for lanes in pages],
            "page": page,
            "channels": [info.channels[at][:200] for at in pages[page]],
            "health": experiment.channel_health(history, [info.channels[at] for at in pages[page]]),
            "signals": signals,
            "notes": {name: spectra.pop(name) for name in ("mode_note", "growth_note")}
            | {"stability_note": words.stability(history)},
            "axes": {
                "time": _time_axis(outages, stop / info.rate, span),
                "trend": _time_axis(outages, stop / info.rate, trend),
                "growth": growth.describe(),
                "frequency": history.spectra.frequency.describe(),
                "lag": {"limits": [0, 1.15 * max(health["max_lag"]["at"] + health["lag"]["y"])]},
            },
            "columns": {
                **outages.moved(over_time),
                "outages": outages.bands(outages.end - span),
                **spectra,
                "threshold": {"at": growth.place([threshold] if threshold else []).tolist()},
            },
        }


def _time_axis(outages: Outages, now: float, span: float) -> dict[str, Any]:
    steps = 0.002, 0.01, 0.05, 0.2, 0.5, 1, 5, 10, 30, 60, 300, 1800, 3600, 21_600, 86_400
    step = next((step for step in steps if span / step <= 12), span / 10)
    decimals = max(0, -math.floor(math.log10(step)))
    stop, end = max(now, span), max(outages.end, span)
    counts = range(math.ceil((stop - span) / step), math.floor(stop / step) + 1)
    return {
        "limits": [end - span, end],
        "ticks": [(outages.place(n * step), clock(n * step, decimals), n) for n in counts],
    }
