"""Assembles all that the page shows at one moment."""

import math
from functools import lru_cache
from pathlib import Path
from typing import Any

from streamlls._base.errors import InputError
from streamlls._base.words import clock
from streamlls._detectors.wording import Tile
from streamlls._log.follow import Follower
from streamlls.adapters._monitor import marks, words
from streamlls.adapters._monitor.history import History
from streamlls.adapters._monitor.traces import Traces

_LANES = 16
_SPANS = 0.02, 0.1, 0.5, 2, 5, 10, 30, 60, 300, 1800, 7200, 86_400  # Seconds.
# The signals span no more values than this, over all channels, since all have to be read.
_MOST_VALUES = 64_000_000
# Growth and lag look back this many times as far as the signals, and at least a minute.
_TREND = 6


class Frames:
    """Follows a log for any number of pages, each with its own view."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._follower = Follower(path)
        self._traces = lru_cache(maxsize=8)(Traces)

    def make(self, span: float | None, page: int) -> dict[str, Any]:
        """Return a frame with about ``span`` seconds of this page of channels."""
        try:
            with self._follower.look() as news:
                if news is None:
                    return self._blank(Tile("idle", "Waiting", "for the first samples"))
                if news.fresh:
                    self._history = History(news)
                    self._traces.cache_clear()
                self._history.add(news)
                return self._frame(span, page)
        except (InputError, OSError) as error:
            self._follower = Follower(self._path)
            return self._blank(Tile("bad", "Cannot read", str(error)))

    def _blank(self, stream: Tile) -> dict[str, Any]:
        return {"name": self._path.name, "heading": "", "tiles": {"stream": stream}, "events": []}

    def _frame(self, wanted: float | None, page: int) -> dict[str, Any]:
        history, follower = self._history, self._follower
        info, settings, stop = history.news.info, history.settings, history.news.n_samples
        spans = [s for s in _SPANS if 50 <= s * info.rate <= _MOST_VALUES / len(info.channels)]
        spans = spans or [1000 / info.rate]
        if wanted is None or not 0 < wanted < math.inf:
            wanted = min(max(10, 300 / info.rate), 60_000 / info.rate)
        span = min(spans, key=lambda span: abs(math.log(span) - math.log(wanted)))
        firsts = range(0, len(info.channels), _LANES)
        pages = [range(first, min(first + _LANES, len(info.channels))) for first in firsts]
        page = page if 0 <= page < len(pages) else 0

        now, trend = stop / info.rate, max(60, _TREND * span)
        start, trend_start = stop - span * info.rate, stop - trend * info.rate
        traces = self._traces(math.ceil(span * info.rate), pages[page])
        signals = traces.draw(follower, stop, info.rate)
        spectra = history.spectra.draw(follower, trend_start)
        health = marks.health(history, trend_start)
        growth = history.spectra.growth
        threshold = settings.growth_rate
        return {
            "name": info.name[:200],
            "heading": words.heading(history),
            "tiles": words.tiles(history, follower),
            "events": words.listing(history),
            "spans": spans,
            "span": span,
            "pages": [f"{lanes[0] + 1} to {lanes[-1] + 1}" for lanes in pages],
            "page": page,
            "channels": [info.channels[at][:200] for at in pages[page]],
            "signals": signals,
            "notes": {name: spectra.pop(name) for name in ("mode_note", "growth_note")}
            | {"stability_note": words.stability(history)},
            "axes": {
                "time": _time_axis(max(now, span), span),
                "trend": _time_axis(max(now, trend), trend),
                "growth": growth.describe(),
                "frequency": history.spectra.frequency.describe(),
                "lag": {"limits": [0, 1.15 * max(health["max_lag"]["at"] + health["lag"]["y"])]},
            },
            "columns": {
                **marks.on_signals(history, start, traces.stamp),
                **marks.alarms(history, follower.switch, trend_start),
                "stability": marks.stability(history, trend_start),
                **health,
                **spectra,
                "threshold": {"at": growth.place([threshold] if threshold else []).tolist()},
            },
        }


def _time_axis(stop: float, span: float) -> dict[str, Any]:
    steps = 0.002, 0.01, 0.05, 0.2, 0.5, 1, 5, 10, 30, 60, 300, 1800, 3600, 21_600, 86_400
    step = next((step for step in steps if span / step <= 12), span / 10)
    decimals = max(0, -math.floor(math.log10(step)))
    ticks = range(math.ceil((stop - span) / step), math.floor(stop / step) + 1)
    return {
        "limits": [stop - span, stop],
        "ticks": [(tick * step, clock(tick * step, decimals)) for tick in ticks],
    }
