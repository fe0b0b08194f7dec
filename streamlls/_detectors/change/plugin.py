"""The change alarm's `Plugin`: its options, how it is built, and how it is shown."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from streamlls._base.options import Option, OptionGroup
from streamlls._base.words import shown
from streamlls._detectors.change.events import Change
from streamlls._detectors.plugin import BUDGET_DIAL, Options, Plugin, baseline_tile
from streamlls._detectors.wording import Tile, Wording, onset

if TYPE_CHECKING:
    from streamlls._detectors.detector import Runner


class _ChangeWording(Wording):
    event = Change
    mark = "v", "#22272e"

    def brief(self, event: Change) -> str:
        return f"score {event.score:.1f}, over the threshold of {event.threshold:.1f}"

    def line(self, event: Change) -> str:
        return f"{onset(event)}; score {event.score:.1f}"

    def details(self, event: Change, rate: float) -> str:
        return (
            f"began at {event.index / rate:.3f} s; score {shown(event.score)} "
            f"against a threshold of {shown(event.threshold)}"
        )


class _ChangeAlarm(Plugin):
    name, title, flag = "change", "Change alarm", "--false-alarms-per-hour"
    options = OptionGroup(
        "change alarm (any of these options turns it on)",
        (
            Option(
                "false_alarms_per_hour",
                None,
                "X",
                "the false-alarm budget: how many false alarms an hour you accept (default: 1). "
                "With --baseline, each other alarm that is on gets the same budget",
            ),
            Option(
                "baseline",
                None,
                "S|FILE",
                "calibrate the alarms on ordinary signal: this many seconds at the start, or "
                "an earlier recording",
            ),
            Option(
                "ignore_spikes",
                None,
                "",
                "do not let a single outlying sample fire the change alarm",
            ),
        ),
    )
    wordings = (_ChangeWording(),)
    dial = BUDGET_DIAL
    variants = {"false_alarms_per_hour": 1.0}, {"baseline": 1.0, "ignore_spikes": True}
    routine, grave = ("baseline", "armed"), ("never armed",)

    def runner(self, rate: float, channels: Sequence[str], options: Options) -> Runner:
        from streamlls._detectors.change.detector import ChangeDetector
        from streamlls._detectors.detector import Runner

        return Runner(ChangeDetector(rate, channels=channels, **options), len(channels))

    def warm_up(self, options: Options) -> Options:
        own = {"false_alarms_per_hour": 1.0, "ignore_spikes": options.get("ignore_spikes") is True}
        return own | self.trial_baseline(options)

    def headline(self, last: Any, n_samples: int, rate: float, options: Options) -> Tile:
        learning = None if last else baseline_tile(options, n_samples, rate)
        return learning or super().headline(last, n_samples, rate, options)


PLUGIN = _ChangeAlarm()
