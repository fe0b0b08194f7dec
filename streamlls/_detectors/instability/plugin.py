"""The instability alarm's `Plugin`: its options, how it is built, and how it is shown."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from streamlls._base.options import Option, OptionGroup
from streamlls._base.words import clock, shown
from streamlls._detectors.instability.events import Stability, Stable, Unstable
from streamlls._detectors.plugin import Options, Plugin, baseline_tile
from streamlls._detectors.wording import STALE, Tile, Wording

if TYPE_CHECKING:
    from streamlls._detectors.detector import Runner

_NO_MODE = "no mode left"


class _SwitchWording(Wording):
    def brief(self, event: Unstable | Stable) -> str:
        names = ", ".join(name[:200] for name in event.channel_names)
        return _mode(event) + (f" in {names}" if names else "")

    def line(self, event: Unstable | Stable) -> str:
        when = f"at sample {event.detected_index} ({event.detected_time:.3f} s)"
        if not event.channel_names:
            return f"{when}; {_NO_MODE} to follow"
        return (
            f"{when}; growth {event.growth_rate:+.3g}/s at {event.frequency:.3g} Hz in "
            f"{', '.join(event.channel_names)}"
        )

    def details(self, event: Unstable | Stable, rate: float) -> str:
        if not event.channel_names:
            return f"{_NO_MODE} to follow"
        return (
            f"growth {shown(event.growth_rate)}/s (at least {shown(event.bound)}) at "
            f"{shown(event.frequency)} Hz, in {', '.join(event.channel_names)}"
        )


class _UnstableWording(_SwitchWording):
    event, tone, mark = Unstable, "bad", ("^", "#cf222e")


class _StableWording(_SwitchWording):
    event, tone, mark, fires = Stable, "good", (".", "#1a7f37"), False


class _InstabilityAlarm(Plugin):
    # The name is stored in logs, so it cannot follow the title.
    name, title, flag = "trigger", "Instability alarm", "--growth-rate"
    options = OptionGroup(
        "instability alarm (any of these options turns it on)",
        (
            Option(
                "growth_rate",
                None,
                "X",
                "fire when a mode of the signal grows faster than this rate, per second; 0 "
                "means any growth, and is used if only another option turns this alarm on",
            ),
            Option(
                "confidence",
                None,
                "X",
                "how sure the alarm must be of that growth, as a one-sided confidence "
                "(default: 0.999)",
            ),
            Option(
                "release_confidence",
                None,
                "X",
                "end the alarm with a 'stable' event when the confidence falls below this "
                "(default: 0.5)",
            ),
            Option(
                "refractory",
                None,
                "S",
                "the minimum seconds from one 'unstable' event to the next (default: 0)",
            ),
            Option("frequency_band", None, "LOW,HIGH", "consider only modes in this band, in Hz"),
            Option(
                "stability_rate",
                None,
                "X",
                "report the least stable mode this many times a second, as 'stability' events "
                "(default: at most 1)",
            ),
            Option(
                "stability_window",
                None,
                "S",
                "seconds of signal that each 'stability' event is computed from (default: about 2)",
            ),
        ),
    )
    wordings = _UnstableWording(), _StableWording()
    shares, gauges = ("order", "baseline", "false_alarms_per_hour"), (Stability.kind,)
    routine, grave = ("trigger baseline", "trigger armed"), ("never armed",)
    dial = "confidence", (0.6, 0.8, 0.9, 0.97, 0.99, 0.999, 0.9999, 0.999999)
    variants = {"growth_rate": 0.0}, {"growth_rate": 0.0, "baseline": 1.0}
    urgent = True

    def runner(self, rate: float, channels: Sequence[str], options: Options) -> Runner:
        from streamlls._detectors.detector import Runner
        from streamlls._detectors.instability.detector import InstabilityTrigger
        from streamlls._detectors.instability.warning import window_length

        if "stability_rate" not in options:  # The log and the monitor need `stability` events.
            every = max(window_length(options.get("stability_window"), rate) // 2, round(rate))
            options = {**options, "stability_rate": rate / every}
        if options["baseline"] is None:  # Without one, only the change alarm can use a budget.
            options = {**options, "false_alarms_per_hour": None}
        return Runner(InstabilityTrigger(rate, channels=channels, **options), len(channels))

    def warm_up(self, options: Options) -> Options:
        return {"growth_rate": 0.0} | self.trial_baseline(options)

    def headline(self, last: Any, n_samples: int, rate: float, options: Options) -> Tile:
        if last is None:
            return baseline_tile(options, n_samples, rate) or Tile(
                "good", "Stable", "has not fired"
            )
        since = f"since {clock(last.detected_index / rate)}"
        if isinstance(last, Stable):
            return Tile("good", "Stable", f"not growing {since}")
        return Tile("bad", "Unstable", f"{since}, {_mode(last)}{STALE * last.stale}")


def _mode(event: Unstable | Stable) -> str:
    if math.isnan(event.growth_rate):
        return _NO_MODE
    return f"{event.growth_rate:+.3g} /s at {event.frequency:.3g} Hz"


PLUGIN = _InstabilityAlarm()
