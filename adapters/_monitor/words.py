"""The page's text: its heading, its tiles and its list of events. The page never parses it."""

import math
import time
from typing import Any, NamedTuple

from streamlls._events import Change, Event, Stable, State, Status, Unstable
from streamlls._log.follow import Follower, News
from streamlls._settings import CHANGE, INSTABILITY
from streamlls._statuses import GRAVE, ROUTINE
from streamlls._words import counted
from streamlls.adapters._monitor.history import History

# A live run writes its health twice a second.
_SILENT_SECONDS = 3.0
_RECENT_SECONDS = 10.0
_STALE = " (stale: withheld from triggers)"


class Tile(NamedTuple):
    """A headline; ``tone`` is ``good``, ``warn``, ``bad`` or ``idle``."""

    tone: str
    value: str
    detail: str = ""


def heading(news: News) -> str:
    """Say where the samples come from and what is done to them before analysis."""
    info, settings = news.info, news.settings
    steps = {
        f"decimated to {info.rate / settings.decimate:g} Hz": settings.decimate > 1,
        "filtered": settings.notch or settings.bandpass,
        "in principal components": settings.pca or settings.pca_from,
        "regularised": settings.regularize,
    }
    done = ", ".join(step for step, used in steps.items() if used)
    size = f"{counted(len(info.channels), 'channel')} at {info.rate:,g} Hz"
    return " · ".join(filter(None, [size, done and f"analysis: {done}", info.source[:200]]))


def tiles(history: History, follower: Follower) -> dict[str, Tile]:
    """Return the headlines. Once samples stop, the others are only the last that was known."""
    stream = _stream(history)
    rest = {"trigger": _trigger(history, follower), "change": _change(history), **_health(history)}
    # Without an index, this status is about the whole recording.
    if any(e.state == "tests skipped" and e.index is None for e in history.events["status"]):
        rest["trigger"] = rest["change"] = Tile("bad", "Not detecting", "see the statuses")
    if stream.tone != "good":
        rest = {
            key: tile._replace(tone="idle") if tile.tone == "good" else tile
            for key, tile in rest.items()
        }
    return {"stream": stream, **rest}


def listing(history: History) -> list[dict[str, str]]:
    """Return recent statuses and alarms, newest first."""
    rows = []
    for index, event in reversed(history.listed):
        tone, title, text = _told(event)
        text += _STALE * event.stale
        when = clock(index / history.news.info.rate)
        rows.append({"tone": tone, "time": when, "title": title[:40], "text": text[:600]})
    return rows


def clock(seconds: float, decimals: int = 0) -> str:
    """Return a time as minutes and seconds, with hours if there are any."""
    whole, fraction = divmod(math.floor(seconds * 10**decimals + 1e-3), 10**decimals)
    minutes, rest = divmod(whole, 60)
    front = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else str(minutes)
    return f"{front}:{rest:02}" + (f".{fraction:0{decimals}}" if decimals else "")


def _stream(history: History) -> Tile:
    news, now = history.news, time.time()
    length = clock(news.n_samples / news.info.rate)
    if news.complete:
        return Tile("idle", "Ended", f"after {length}")
    if now - history.written_at > _SILENT_SECONDS:
        silence = clock(now - history.written_at)
        return Tile(
            "bad", "Log stopped", f"for {silence}: the run died or hangs, or the disk is full"
        )
    if history.written_at - history.sampled_at > max(_SILENT_SECONDS, 3 / news.info.rate):
        return Tile("bad", "No samples", f"for {clock(now - history.sampled_at)}; the run waits")
    return Tile("good", "Live" if history.health else "Being written", length)


def _trigger(history: History, follower: Follower) -> Tile:
    switch = follower.switch
    if not history.news.settings.uses(INSTABILITY):
        return Tile("idle", "Not in use")
    if not isinstance(switch, Unstable | Stable):
        return Tile("good", "Stable", "has not fired")
    since = f"since {clock(switch.detected_index / history.news.info.rate)}"
    if isinstance(switch, Stable):
        return Tile("good", "Stable", f"not growing {since}")
    return Tile("bad", "Unstable", f"{since}, {_mode(switch)}{_STALE * switch.stale}")


def _change(history: History) -> Tile:
    news = history.news
    if not news.settings.uses(CHANGE):
        return Tile("idle", "Not in use")
    if history.events["change"]:
        at = history.events["change"][-1].detected_index / news.info.rate
        if news.n_samples / news.info.rate - at < _RECENT_SECONDS:
            return Tile("warn", "Change", f"at {clock(at)}")
        return Tile("good", "Quiet", f"last change at {clock(at)}")
    baseline = news.settings.baseline
    if isinstance(baseline, int | float) and news.n_samples < baseline * news.info.rate:
        return Tile("idle", "Baseline", f"cannot fire until {clock(baseline)}")
    return Tile("good", "Quiet", "no recent change")


def _health(history: History) -> dict[str, Tile]:
    if not history.health:
        return dict.fromkeys(("lag", "losses"), Tile("idle", "None", "measured in live runs only"))
    last, limit = history.health[-1], history.news.settings.max_lag
    lag = f"{last.lag * 1000:.0f} ms" if last.lag < 1 else f"{last.lag:.1f} s"
    tone = "bad" if last.lag > limit else "warn" if last.lag > limit / 2 else "good"
    return {
        "lag": Tile(tone, lag, f"stale beyond {limit * 1000:,g} ms"),
        "losses": Tile(
            "warn" if last.lost or last.rejected else "good",
            counted(last.lost, "sample"),
            f"{counted(last.rejected, 'message')} rejected",
        ),
    }


def _told(event: Event) -> tuple[str, str, str]:
    if isinstance(event, Status):
        tone = "idle" if event.state in ROUTINE else "bad" if event.state in GRAVE else "warn"
        return tone, event.state, event.message
    if isinstance(event, Change):
        text = f"score {event.score:.1f}, over the threshold of {event.threshold:.1f}"
        return "warn", "change", text
    if isinstance(event, State):
        return "idle", "state", f"entered state {event.state}"
    assert isinstance(event, Unstable | Stable)
    names = ", ".join(name[:40] for name in event.channel_names)
    text = _mode(event) + (f" in {names}" if names else "")
    return "bad" if isinstance(event, Unstable) else "good", event.kind, text


def _mode(event: Any) -> str:
    if math.isnan(event.growth_rate):
        return "no mode left"
    return f"{event.growth_rate:+.3g} /s at {event.frequency:.3g} Hz"
