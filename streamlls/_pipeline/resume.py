"""Restores a resumed run's trials and pause from its log."""

import math
import time
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from streamlls._base.errors import InputError, option
from streamlls._base.words import counted, listed
from streamlls._detectors.registry import OPENERS
from streamlls._log.reader import last_written, read_kinds
from streamlls._pipeline.settings import DEFAULTS, Settings
from streamlls._pipeline.triggers.fates import Triggers
from streamlls._pipeline.triggers.gate import Gate
from streamlls._pipeline.triggers.ledger import Entry, Ledger
from streamlls._signal.events import Delivery, Event, Status
from streamlls._signal.recording import Recording

_OPENERS = set[str]().union(*OPENERS.values())


class Earlier:
    """The recordings that are already in a log which is being resumed.

    Attributes:
        paused: Whether the run was paused when the last recording ended.
        stopped: The Unix time at which the log was last written.
    """

    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise InputError(
                f"there is no log at {path} to resume; leave out {option('resume', True)}"
            )
        self._path = path
        self.recordings = read_kinds(path, ("delivery", "command", "marker", "blank", *_OPENERS))
        switches = [one for own in self.recordings[-1:] for one in own.commands if one.switches]
        self.paused = bool(switches) and switches[-1].action == "pause"
        began = (datetime.fromisoformat(one.created).timestamp() for one in self.recordings)
        self.stopped = max(last_written(path), *began, 0.0) or time.time()

    def restore(self, triggers: Triggers, ledger: Ledger, settings: Settings) -> list[Event]:
        """Restore each sink's past trials to its gate, and return the events to publish.

        These are a `Delivery` for each trial that is in the ledger but never reached the log, and
        statuses that tell the user what was restored.
        """
        deliveries, noted = defaultdict[str, list[Delivery]](list), list(ledger.entries())
        for recording in self.recordings:
            for one in recording.deliveries:
                deliveries[one.sink].append(one)
            for marker in recording.markers:
                triggers.follow_conditions(marker)
        names, said = {*deliveries, *(one.sink for one in noted)}, list[str]()
        events: list[Event] = []
        latest = {e.kind: e for one in self.recordings for e in one.events if e.kind in _OPENERS}
        for gate in triggers.gates:
            own = {name for name in names if _is_sink(name, gate, triggers.gates)}
            names -= own
            fates = [one for name in own for one in deliveries[name]]
            last = [one for one in noted if one.sink in own][-1:]
            lost = [
                _lost(one) for one in last for _ in range(len(gate.trials_among(fates)), one.trials)
            ]
            gate.restore(fates + lost, latest)
            events += lost
            said += [f"{gate.name} has had {counted(gate.count, 'trial')}"] * gate.guarded
        before = self.recordings[-1].settings if self.recordings else {}
        now = settings.to_dict() | {"units": before.get("units")}
        if other := [name for name in DEFAULTS if before.get(name, now[name]) != now[name]]:
            said.append(f"these options DIFFER from the log's: {listed(other)}")
        head = f"continuing {self._path}, {time.time() - self.stopped:,.0f} s after it stopped"
        events.append(Status(state="resuming", message="; ".join([head, *said])))
        if names and any(gate.guarded for gate in triggers.gates):
            message = (
                f"the log has triggers for {listed(sorted(names))}, which is not a sink of this "
                "run, so they count towards NO limit"
            )
            events.append(Status(state="sink warning", message=message))
        return events


def lineage(recordings: Sequence[Recording]) -> Sequence[Recording]:
    """Return the last recording that started afresh, and all the resumed ones after it."""
    fresh = (at for at, one in enumerate(recordings) if one.resumed_after is None)
    return recordings[max(fresh, default=0) :]


def _lost(entry: Entry) -> Delivery:
    reason = "the run died before logging it, so it may have arrived"
    unknown: dict[str, Any] = {"detected_index": -1, "detected_time": math.nan, "outcome": "failed"}
    return Delivery(
        sink=entry.sink, trigger=entry.kind, reason=reason, clock=entry.clock, **unknown
    )


def _is_sink(name: str, gate: Gate, gates: Sequence[Gate]) -> bool:
    """Whether a sink ``name`` from the log refers to this gate.

    The options after ``?`` may have changed, so the address alone is enough, unless several sinks
    share it.
    """
    address = gate.name.partition("?")[0]
    alone = sum(other.name.partition("?")[0] == address for other in gates) == 1
    return name == gate.name or (alone and name.partition("?")[0] == address)
