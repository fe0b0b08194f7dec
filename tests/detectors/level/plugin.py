from dataclasses import dataclass
from typing import ClassVar

from streamlls._base.options import Option, OptionGroup
from streamlls._detectors.plugin import Plugin
from streamlls._detectors.wording import Wording
from streamlls._signal.events import Event, registered


@registered
@dataclass(frozen=True, kw_only=True)
class Crossing(Event):
    kind: ClassVar[str] = "crossing"
    index: int
    detected_index: int
    time: float
    detected_time: float
    channel: str


class CrossingWording(Wording):
    event = Crossing

    def brief(self, event):
        return f"{event.channel} passed its level"


class LevelAlarm(Plugin):
    name, title, flag = "level", "Level alarm", "--level"
    options = OptionGroup("level alarm", (Option("level", None, "X", "fire above this value"),))
    shares = ()
    wordings = (CrossingWording(),)

    def runner(self, rate, channels, options):
        from streamlls._detectors.detector import Runner

        from .detector import LevelDetector

        return Runner(LevelDetector(rate, channels=channels, **options), len(channels))

    def warm_up(self, options):
        return options


PLUGIN = LevelAlarm()
