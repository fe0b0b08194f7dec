"""Whether the experiment is working: its state, its warnings, its channels and its sinks."""

from datetime import datetime
from typing import Any

from streamlls._base.words import clock, counted, listed, shown
from streamlls._detectors.registry import GRAVE
from streamlls._detectors.wording import Tile
from streamlls.adapters._monitor.history import History

_TONES = {"armed": "good", "paused": "warn", "calibrating": "warn"}
_ANNOUNCED_SECONDS = 120.0


def state(history: History, stream: Tile) -> Tile:
    """Return the tile with the run's overall state, such as "Armed".

    It comes from the run's latest `Standing`. If there is none, or the run has stopped reporting,
    the tile that describes the ``stream`` is used instead.
    """
    if (standing := history.standing) is None or not history.reporting:
        return stream
    tone = _TONES.get(standing.state, "bad")
    if tone == "good":  # It is green only if triggers go somewhere, and nothing is wrong.
        tone = "warn" if warnings(history) else tone if standing.sinks else "idle"
    return Tile(tone, standing.state.capitalize(), standing.reason[:600])


def warnings(history: History) -> list[dict[str, str]]:
    """Return what is wrong now, the gravest first."""
    if (standing := history.standing) is None or not history.reporting:
        return []
    found = []
    for fault in dict.fromkeys(standing.channels.values()):
        names = [name for name, own in standing.channels.items() if own == fault]
        found.append(("bad channel", f"{fault}: {listed(names)}"))
    spent = (sink["name"] for sink in standing.sinks if sink["total_left"] == 0)
    found += [
        ("capped", f"{name} has reached its total, and gets no more triggers") for name in spent
    ]
    found += [(one["state"], one["message"]) for one in standing.warnings]
    found.sort(key=lambda one: one[0] not in GRAVE)
    return [
        {"tone": "bad" if title in GRAVE else "warn", "title": title, "text": text[:600]}
        for title, text in found
    ]


def announcement(history: History) -> str:
    """Explain why a new recording began, in its first two minutes. "" for a log's first."""
    news = history.news
    if news.number == 1 or news.complete or news.n_samples > _ANNOUNCED_SECONDS * news.info.rate:
        return ""
    why = "the sender started a new one, or its channels or rate changed"
    if (outage := news.settings.get("resumed_after")) is not None:
        why = f"the run was resumed after {clock(outage)}"
    began = datetime.fromisoformat(news.created).astimezone().strftime("%H:%M:%S")
    return f"New recording since {began}, number {news.number} of this log: {why}."


def channel_health(history: History, names: list[str]) -> list[str]:
    """Return each channel's fault or "ok"; "" for all if no live run has checked them."""
    if (standing := history.standing) is None:
        return [""] * len(names)
    return [standing.channels.get(name, "ok") for name in names]


def scores(history: History) -> dict[str, dict[str, Any]]:
    """Return each alarm's score as text and as a fraction of its threshold, if it has one."""
    found = {}
    for alarm in history.standing.alarms if history.standing else ():
        score, threshold = alarm["score"], alarm["threshold"]
        if threshold is not None:
            share = None if score is None or threshold <= 0 else min(max(score / threshold, 0), 1)
            text = f"score {shown(score)}, threshold {shown(threshold)}"
            found[alarm["name"]] = {"text": text, "share": share}
    return found


def sinks(history: History) -> list[dict[str, str]]:
    """Return each trigger sink's counts, and what is left of its limits."""
    rows = []
    for sink in history.standing.sinks if history.standing else ():
        outcomes = "sent", "sham", "withheld", *["failed"] * bool(sink["failed"])
        counts = ", ".join(f"{sink[outcome]:,} {outcome}" for outcome in outcomes)
        rows.append({"name": sink["name"][:600], "counts": counts, "limits": _limits(sink)})
    return rows


def _limits(sink: dict[str, Any]) -> str:
    parts = []
    if sink["total"]:
        parts.append(f"{sink['total_left']:,} left of {counted(sink['total'], 'trial')} in all")
    if sink["cap"]:
        parts.append(f"{sink['cap_left']:,} left of {sink['cap']:,} in {sink['period']:g} s")
    if (resting := sink["refractory_left"]) is not None:
        parts.append(f"refractory for {resting:.1f} s" if resting else "not refractory")
    if sink["while"]:
        parts.append(f"{sink['while'][:200]} {'holds' if sink['holds'] else 'does not hold'}")
    return "; ".join(parts) or "no limits"
