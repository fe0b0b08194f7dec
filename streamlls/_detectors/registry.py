"""The detectors that there are. A new alarm needs one line here, and nothing outside its folder."""

from importlib import import_module

from streamlls._detectors.plugin import Plugin
from streamlls._signal import statuses


def _plugin(folder: str) -> Plugin:
    plugin: Plugin = import_module(f"{__package__}.{folder}.plugin").PLUGIN
    return plugin


# It is always on, and its segments tile the recording.
SEGMENTER = _plugin("segmenter")
# It is on with a state model. A tree gives `state` events too, so they are no alarm's own.
TRACKER = _plugin("states")
ALARMS = (
    _plugin("change"),
    _plugin("instability"),
    _plugin("regime"),
)

# The order in which alarms get each sample, and stand in the monitor.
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
    """Return the kinds for a stimulator that names none, among those that a run can give.

    Breaks come by chance too, so they give way to any alarm.
    """
    return possible.intersection((*FIRING, "state")) or frozenset({"break"})
