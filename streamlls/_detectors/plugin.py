"""What a detector declares about itself, so that no other part needs to know it by name."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from streamlls._base.options import OptionGroup
from streamlls._base.words import clock
from streamlls._detectors.wording import Tile, Wording

if TYPE_CHECKING:
    from streamlls._detectors.detector import Runner

Options = Mapping[str, Any]

_RECENT_SECONDS = 10.0
# The dial of every alarm that has a baseline.
BUDGET_DIAL = "false_alarms_per_hour", (0.001, 0.01, 0.1, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1e3)


class Plugin(ABC):
    """One kind of detector. Every ``--help`` loads it, so only `runner` may import NumPy.

    Attributes:
        name: A short key, unique among the plugins.
        title: Its heading in the monitor.
        options: They become flags, keys of ``--config`` and arguments of `Pipeline`.
        shares: Other parts' options that it is built with too.
        flag: The flag to suggest for turning it on.
        wordings: One for each type of event that only this detector gives.
        gauges: The kinds of event that carry its running values, and raise no alarm.
        routine, grave: The states of its statuses that mean that nothing is wrong, or that
            triggers are being lost. Any other is a caution.
        dial: The option that sets its threshold, and the values that `evaluate` tries. With a
            baseline, the budget is its dial instead.
        urgent: It gets each sample before the other alarms, and comes first in the monitor.
    """

    name: str
    title: str
    options: OptionGroup
    shares: tuple[str, ...] = ("order",)
    flag: str = ""
    wordings: tuple[Wording, ...] = ()
    gauges: tuple[str, ...] = ()
    routine: tuple[str, ...] = ()
    grave: tuple[str, ...] = ()
    dial: tuple[str, tuple[float, ...]] = "", ()
    urgent: bool = False

    @property
    def kinds(self) -> list[str]:
        """The kinds of event that only this detector gives."""
        return [wording.event.kind for wording in self.wordings]

    def is_on(self, options: Options) -> bool:
        """Whether the given ones of its own options ask for it: any does, unless merely false."""
        return any(value is not False for value in options.values())

    def has_baseline(self, options: Options) -> bool:
        """Whether, built with these options, it is calibrated on a baseline."""
        return options.get("baseline") is not None

    @abstractmethod
    def runner(self, rate: float, channels: Sequence[str], options: Options) -> Runner:
        """Build the detector, or raise `InputError`. A recording as ``baseline`` is an array."""

    @abstractmethod
    def warm_up(self, options: Options) -> Options:
        """Return options with which 120 samples of 2 channels at 1 Hz reach all its kernels."""

    def always_quick(self, options: Options) -> bool:
        """Whether no sample can take long, so that the thread that reads may also detect."""
        return False

    def lag_advice(self, options: Options) -> str:
        """Return what the user can change in this detector to keep up, if anything."""
        return ""

    def headline(self, last: Any, n_samples: int, rate: float, options: Options) -> Tile:
        """Sum it up for the monitor, from its last event, if any, and the samples so far."""
        if last is None:
            return Tile("good", "Quiet", f"no recent {self.kinds[0]}")
        at = last.detected_index / rate
        if n_samples / rate - at < _RECENT_SECONDS:
            return Tile("warn", last.kind.capitalize(), f"at {clock(at)}")
        return Tile("good", "Quiet", f"last {last.kind} at {clock(at)}")


def baseline_tile(options: Options, n_samples: int, rate: float) -> Tile | None:
    """Return the headline of an alarm that is still in its baseline."""
    baseline = options.get("baseline")
    if isinstance(baseline, int | float) and n_samples < baseline * rate:
        return Tile("idle", "Baseline", f"cannot fire until {clock(baseline)}")
    return None
