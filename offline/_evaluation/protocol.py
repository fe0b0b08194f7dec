"""What is scored: the triggers that one sink would get from a pipeline with these settings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from streamlls._base.arrays import Integers
from streamlls._base.errors import InputError, option
from streamlls._base.words import listed
from streamlls._detectors.change.detector import MOST_ALARMS_A_SAMPLE
from streamlls._detectors.plugin import BUDGET_DIAL, Plugin
from streamlls._detectors.registry import FIRING, OPENERS, ROUTINE, TRACKER
from streamlls._model.states import StateModel, contents_of
from streamlls._pipeline.files import try_protocol
from streamlls._pipeline.pipeline import check_states
from streamlls._pipeline.plan import Plan
from streamlls._pipeline.settings import Settings
from streamlls._signal.events import Delivery, Event, Status
from streamlls._signal.guard import Guard
from streamlls._signal.recording import Recording
from streamlls._signal.stream import Sink
from streamlls.adapters._local_sinks import CallbackSink

_SLOW = ("break", "segment")


class Fired(NamedTuple):
    """A run's sent and sham triggers, as deciding samples, with all deliveries and warnings."""

    samples: Integers
    deliveries: list[Delivery]
    cautions: list[Status]


class _Scored(Sink):
    """A dummy trigger sink. What it would have received is read from the deliveries."""

    def send(self, event: Event) -> None:
        """Do nothing."""

    def __str__(self) -> str:
        return "the sink"


@dataclass(frozen=True)
class Protocol:
    """A pipeline's settings and states, and the kinds and guard of its one trigger sink."""

    settings: Settings
    states: Any
    kinds: tuple[str, ...]
    guard: Guard | None

    def detector(self) -> Plugin | None:
        """Return the first of the detectors whose events are scored, unless it is the segmenter."""
        if isinstance(self.states, StateModel) and any(map(_is_state, self.kinds)):
            return TRACKER
        return next((one for one in self.settings.alarms() if {*one.kinds} & {*self.kinds}), None)

    def baseline(self) -> float:
        """Return the seconds of baseline that open a recording, if all scored alarms use one."""
        seconds, scored = self.settings.baseline, set(self.kinds) - {*OPENERS}
        for alarm in self.settings.alarms():
            scored -= (
                {*alarm.kinds} if alarm.has_baseline(self.settings.arguments(alarm)) else set()
            )
        return float(seconds) if isinstance(seconds, int | float) and not scored else 0.0

    def dial(self, rate: float) -> tuple[str, Sequence[float]]:
        """Return the option that sets the scored detector's threshold, and values to try.

        They include the protocol's own, so that a worse one is never recommended in its place.
        ``rate`` is that of the slowest recording, before any decimation.
        """
        name, values = detector.dial if (detector := self.detector()) else ("", ())
        if detector and detector.has_baseline(self.settings.arguments(detector)):
            name, values = BUDGET_DIAL
        if name == BUDGET_DIAL[0]:
            most = MOST_ALARMS_A_SAMPLE * 3600 * rate / self.settings.decimate
            values = tuple(value for value in values if value <= most)
        if detector is TRACKER and contents_of(self.states).episodes is None:
            values = tuple(value for value in values if value > 0.5)
        own = getattr(self.settings, name, None)
        return name, sorted({*values} if own is None else {*values, float(own)})

    def but(self, **options: Any) -> "Protocol":
        """Return the protocol with other options."""
        return replace(self, settings=self.settings.but(**options))

    def run(self, recordings: Sequence[Recording]) -> list[Fired]:
        """Take each recording through the pipeline's engine, as a run of its own."""
        plan = Plan.of(self.settings, self.states)
        chosen = [plan.in_units(recording) for recording in recordings]
        plan = plan.sharing_components(chosen)
        return [self._fired(recording, plan) for recording in chosen]

    def _fired(self, recording: Recording, plan: Plan) -> Fired:
        logged: list[Any] = []
        sink = _Scored(self.kinds, True, self.guard)
        check_states(sink, self.states)
        listener = CallbackSink(logged.append, kinds=("delivery", "status"), trigger=False)
        segmenter = plan.states is not None or any(kind in _SLOW for kind in self.kinds)
        try_protocol(recording, plan, [sink, listener], segmenter)
        deliveries = [e for e in logged if isinstance(e, Delivery) and e.trigger not in OPENERS]
        samples = [one.detected_index for one in deliveries if one.outcome in ("sent", "sham")]
        cautions = [e for e in logged if isinstance(e, Status) and e.state not in ROUTINE]
        return Fired(np.sort(np.array(samples, np.int64)), deliveries, cautions)


def scored_kinds(
    given: str | Sequence[str] | None, settings: Settings, states: Any, targets: Sequence[str]
) -> tuple[str, ...]:
    """Return the kinds of event to score: the given ones that can occur, or else a default."""
    raised = [kind for alarm in settings.alarms() for kind in alarm.kinds]
    if given is not None:
        kinds = _Scored(given).kinds or frozenset()
        possible = {*raised, *_SLOW, "marker"}
        coming = [
            k for k in sorted(kinds) if k in possible or (_is_state(k) and states is not None)
        ]
        if not {*coming} - {*OPENERS}:
            raise InputError(
                "none of the detectors that are on gives events of the kind "
                f"{listed(sorted(kinds))}"
            )
        return tuple(coming)
    if states is not None:
        return tuple(f"state:{name}" for name in _episode_states(states, targets))
    if not raised:
        raise InputError(
            f"there is nothing to score: give {option('learn', True)}, {option('states')} or an "
            f"alarm's option, such as {option('growth_rate', 0)} or {option('regimes', True)}"
        )
    return (next(kind for kind in raised if kind in FIRING),)


def _episode_states(states: Any, targets: Sequence[str]) -> list[str]:
    if isinstance(states, StateModel):
        if named := [name for name in states.names if name in targets]:
            return named
        if (lesson := contents_of(states).lesson) and len(lesson.names) == states.n_states == 2:
            return [states.names[1 - lesson.background]]
    raise InputError(f"say which state marks the episodes, as in {option('kinds', 'state:1')}")


def _is_state(kind: str) -> bool:
    return kind.partition(":")[0] == "state"
