"""The page's text: its heading, its tiles and its list of events. The page never parses it."""

import math
from typing import Any

from streamlls._base.words import clock, counted
from streamlls._detectors.plugin import Plugin
from streamlls._detectors.registry import ALARMS, GRAVE, ROUTINE, TRACKER, WORDINGS
from streamlls._detectors.wording import STALE, Tile
from streamlls._log.follow import Follower
from streamlls._signal.events import Command, Event, State, Status
from streamlls.adapters._monitor.history import SILENT_SECONDS, History


def heading(history: History) -> str:
    """Say where the samples come from and what is done to them before analysis."""
    info, settings = history.news.info, history.settings
    steps = {
        f"decimated to {info.rate / settings.decimate:g} Hz": settings.decimate > 1,
        "re-referenced": settings.reference is not None,
        "filtered": settings.notch or settings.bandpass,
        "in principal components": settings.pca or settings.pca_from,
        "regularised": settings.regularize,
    }
    done = ", ".join(step for step, used in steps.items() if used)
    size = f"{counted(len(info.channels), 'channel')} at {info.rate:,g} Hz"
    return " · ".join(filter(None, [size, done and f"analysis: {done}", info.source[:200]]))


def tiles(history: History, follower: Follower) -> dict[str, Tile]:
    """Return the page's tiles, by name.

    Unless the stream is healthy, green tiles turn grey, since they show only what was last known.
    """
    stream = _stream(history)
    rest = {alarm.name: _alarm(alarm, history, follower) for alarm in ALARMS}
    rest[TRACKER.name] = TRACKER.headline(history.tracked, 0, history.news.info.rate, {})
    # Without an index, this status is about the whole recording.
    if any(e.state == "tests skipped" and e.index is None for e in history.events["status"]):
        rest = dict.fromkeys(rest, Tile("bad", "Not detecting", "see the statuses"))
    if history.standing and history.standing.state == "blind" and history.reporting:
        blind = Tile("bad", "Blind", "no samples reach it in time")
        rest = {key: tile if tile[1] == "Not in use" else blind for key, tile in rest.items()}
    rest |= _health(history)
    if stream.tone != "good":
        rest = {
            key: tile._replace(tone="idle") if tile.tone == "good" else tile
            for key, tile in rest.items()
        }
    return {"stream": stream, **rest}


def stability(history: History) -> str:
    """Describe the instability alarm's latest estimate of the growth rate."""
    if not history.events["stability"]:
        return "running estimate: needs --growth-rate"
    if math.isnan((last := history.events["stability"][-1]).growth_rate):
        return "running estimate: no clear mode"
    margin = last.growth_rate - last.bound
    return f"running estimate: {last.growth_rate:+.3g} ± {margin:.2g} /s at {last.frequency:.3g} Hz"


def listing(history: History) -> list[dict[str, str]]:
    """Return recent statuses and alarms, newest first."""
    rows = []
    for index, event in reversed(history.listed):
        tone, title, text = _row(event)
        text += STALE * event.stale
        when = clock(index / history.news.info.rate)
        rows.append({"tone": tone, "time": when, "title": title[:40], "text": text[:600]})
    return rows


def _stream(history: History) -> Tile:
    news, silence = history.news, history.silence
    length = clock(news.n_samples / news.info.rate)
    if news.complete:
        return Tile("idle", "Ended", f"after {length}")
    if not news.claimed and (history.standing or silence > SILENT_SECONDS):
        why = "the run has died; restart it with --resume to continue this log"
        return Tile("bad", "Log stopped", f"{clock(max(silence, 0))} ago: {why}")
    if silence > SILENT_SECONDS:
        why = "the run is alive, but it hangs, or the machine is too busy, or the disk is full"
        return Tile("bad", "Log behind", f"by {clock(silence)}: {why}")
    if history.written_at - history.sampled_at > max(SILENT_SECONDS, 3 / news.info.rate):
        waited = clock(news.looked_at - history.sampled_at)
        return Tile("bad", "No samples", f"for {waited}; the run waits")
    return Tile("good", "Live" if history.health else "Being written", length)


def _alarm(alarm: Plugin, history: History, follower: Follower) -> Tile:
    if not history.settings.uses(alarm):
        return Tile("idle", "Not in use")
    # The latest `unstable` or `stable` may be older than every event kept in the history.
    known = [
        follower.switch,
        *(history.events[kind][-1] for kind in alarm.kinds if history.events[kind]),
    ]
    own: list[Any] = [event for event in known if event is not None and event.kind in alarm.kinds]
    last = max(own, key=lambda event: event.detected_index, default=None)
    news, options = history.news, history.settings.arguments(alarm)
    for own_standing in history.standing.alarms if history.standing else ():
        # What the run reports about its baseline overrides what its options imply.
        if own_standing["name"] == alarm.name:
            if left := own_standing["learning"]:
                return Tile("idle", "Baseline", f"cannot fire for {clock(math.ceil(left))} more")
            options["baseline"] = None
    return alarm.headline(last, news.n_samples, news.info.rate, options)


def _health(history: History) -> dict[str, Tile]:
    if not history.health:
        return dict.fromkeys(("lag", "losses"), Tile("idle", "None", "measured in live runs only"))
    last, limit = history.health[-1], history.settings.max_lag
    lag = f"{last.lag * 1000:.0f} ms" if last.lag < 1 else f"{last.lag:.1f} s"
    tone = "bad" if last.lag > limit else "warn" if last.lag > limit / 2 else "good"
    outages, detail = 0, f"{counted(last.rejected, 'message')} rejected"
    if history.standing and (outages := history.standing.outages):
        detail = f"{counted(outages, 'outage')}, {history.standing.outage_seconds:,.0f} s; {detail}"
    return {
        "lag": Tile(tone, lag, f"stale beyond {limit * 1000:,g} ms"),
        "losses": Tile(
            "warn" if last.lost or last.rejected or outages else "good",
            counted(last.lost, "sample"),
            detail,
        ),
    }


def _row(event: Event) -> tuple[str, str, str]:
    if isinstance(event, Status):
        tone = "idle" if event.state in ROUTINE else "bad" if event.state in GRAVE else "warn"
        return tone, event.state, event.message
    if isinstance(event, Command):
        return "idle", event.action, event.text or event.meaning
    if isinstance(event, State):
        return "idle", "state", f"entered state {event.called}"
    wording = WORDINGS[event.kind]
    return wording.tone, event.kind, wording.brief(event)
