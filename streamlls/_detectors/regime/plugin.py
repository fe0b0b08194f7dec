"""The regime alarm's `Plugin`: its options, how it is built, and how it is shown."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from streamlls._base.errors import flag
from streamlls._base.options import Option, OptionGroup
from streamlls._base.words import listed, shown
from streamlls._detectors.plugin import Options, Plugin
from streamlls._detectors.regime.events import Regime
from streamlls._detectors.wording import Wording

if TYPE_CHECKING:
    from streamlls._detectors.detector import Runner


class _RegimeWording(Wording):
    event = Regime

    def brief(self, event: Regime) -> str:
        low, high = event.frequency_band
        what = "changed level"
        if not math.isnan(ratio := event.power_ratio):
            way = f"rose {shown(ratio)}-fold" if ratio >= 1 else f"fell to {shown(100 * ratio)}%"
            what = f"power {way} at {event.frequency:.3g} Hz ({low:.3g} to {high:.3g})"
        names = listed([name[:200] for name in event.channel_names])
        return f"{what} in {names}; score {event.score:.2f}"


class _RegimeAlarm(Plugin):
    name, title, flag = "regime", "Regime alarm", "--regimes"
    options = OptionGroup(
        "regime alarm (any of these options turns it on)",
        (
            Option(
                "regimes", None, "", "report lasting changes of the dynamics; needs no baseline"
            ),
            Option(
                "timescale",
                None,
                "S",
                "the shortest regime that matters, in seconds (default: 300 samples or 1 s, "
                "whichever is longer)",
            ),
        ),
    )
    shares = ("baseline", "false_alarms_per_hour")
    wordings = (_RegimeWording(),)
    variants = {"regimes": True}, {"regimes": True, "baseline": 1.0, "false_alarms_per_hour": 1.0}
    routine, grave = ("regimes calibrated",), ("never armed",)

    def is_on(self, options: Options) -> bool:
        return bool(options) and flag("regimes", options.get("regimes", True))

    def has_baseline(self, options: Options) -> bool:
        """The regime alarm needs no baseline, so it uses one only if a budget is given too."""
        return all(options.get(name) is not None for name in self.shares)

    def runner(self, rate: float, channels: Sequence[str], options: Options) -> Runner:
        from streamlls._detectors.detector import Runner
        from streamlls._detectors.regime.detector import RegimeDetector

        shared = {name: options[name] for name in self.shares if self.has_baseline(options)}
        detector = RegimeDetector(rate, options.get("timescale"), channels=channels, **shared)
        return Runner(detector, len(channels))

    def warm_up(self, options: Options) -> Options:
        budget = {"false_alarms_per_hour": 1.0} if self.has_baseline(options) else {}
        return {"regimes": True} | budget | self.trial_baseline(options)


PLUGIN = _RegimeAlarm()
