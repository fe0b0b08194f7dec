"""The list of detectors. A new alarm needs one line here, and nothing else outside its folder."""

from importlib import import_module

from streamlls._detectors.plugin import Plugin
from streamlls._signal import statuses


def _plugin(folder: str) -> Plugin:
    plugin: Plugin = import_module(f"{__package__}.{folder}.plugin").PLUGIN
    return plugin


# The segmenter always runs, and its segments cover the whole recording.
SEGMENTER = _plugin("segmenter")
# The tracker runs when there is a state model. It is not listed as an alarm, because `state` events
# can also come from a cluster tree.
TRACKER = _plugin("states")
ALARMS = (
    _plugin("change"),
    _plugin("instability"),
    _plugin("regime"),
)

# The order in which the alarms receive each sample, and appear in the monitor.
URGENT_FIRST = tuple(sorted(ALARMS, key=lambda alarm: not alarm.urgent))
WORDINGS = {wording.event.kind: wording for alarm in ALARMS for wording in alarm.wordings}
# The kinds of event that raise an alarm.
FIRING = tuple(kind for kind, wording in WORDINGS.items() if wording.fires)
# For each kind of event that ends an alarm, the kinds that raise it.
OPENERS = {
    kind: set(alarm.kinds).intersection(FIRING)
    for alarm in ALARMS
    for kind in alarm.kinds
    if kind not in FIRING
}
ROUTINE = statuses.ROUTINE.union(*(plugin.routine for plugin in (SEGMENTER, TRACKER, *ALARMS)))
GRAVE = statuses.GRAVE.union(*(plugin.grave for plugin in (SEGMENTER, TRACKER, *ALARMS)))


def default_triggers(possible: frozenset[str]) -> frozenset[str]:
    """Return the event kinds to send to a trigger sink that names none, out of those ``possible``.

    Breaks also occur by chance, so they are the default only if no alarm or state can be reported.
    """
    return possible.intersection((*FIRING, "state")) or frozenset({"break"})
