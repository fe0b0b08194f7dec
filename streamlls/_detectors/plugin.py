"""The interface through which a detector describes itself to the rest of the package.

The pipeline, the commands, the monitor and the report use only this, and name no detector.
"""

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

# For this long after an alarm, the monitor's headline still shows it.
_RECENT_SECONDS = 10.0
# The `Plugin.dial` of every alarm that has a baseline.
BUDGET_DIAL = "false_alarms_per_hour", (0.001, 0.01, 0.1, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1e3)
# Before a run, the alarms' kernels are loaded on a trial signal at 1 Hz. It has this many samples,
# and is tried with each of these numbers of channels.
TRIAL_SAMPLES, TRIAL_WIDTHS = 800, (2, 64)
_TRIAL_BASELINE_SECONDS = 600.0


class Plugin(ABC):
    """One kind of detector. Every ``--help`` imports it, so only `runner` may import NumPy.

    Attributes:
        name: A short key, unique among the plugins.
        title: The detector's heading in the monitor and its name in the report.
        options: Its own options. They become flags, keys of ``--config`` and arguments of
            `Pipeline`.
        shares: The names of other parts' options that the detector is built with too.
        flag: The flag that messages suggest for turning the detector on.
        wordings: A `Wording` for each type of event that only this detector gives.
        gauges: The kinds of event that carry its running values and raise no alarm.
        routine: The states of its statuses that mean that nothing is wrong.
        grave: The states of its statuses that mean that triggers are being lost. Any state that is
            neither routine nor grave is shown as a caution.
        dial: The option that sets its threshold, and the values that `evaluate` tries. When the
            detector has a baseline, `BUDGET_DIAL` is used instead.
        variants: Sets of a pipeline's options that together make the detector use every one of its
            kernels. ``streamlls compile`` warms up each set.
        urgent: The detector gets each sample before the other alarms, and comes first in the
            monitor.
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
    variants: tuple[Options, ...] = ()
    urgent: bool = False

    @property
    def kinds(self) -> list[str]:
        """The kinds of event that only this detector gives."""
        return [wording.event.kind for wording in self.wordings]

    def is_on(self, options: Options) -> bool:
        """Whether the user turned the detector on, by giving any of its own options but False."""
        return any(value is not False for value in options.values())

    def has_baseline(self, options: Options) -> bool:
        """Whether the detector, built with these options, is calibrated on a baseline."""
        return options.get("baseline") is not None

    @abstractmethod
    def runner(self, rate: float, channels: Sequence[str], options: Options) -> Runner:
        """Build the detector, or raise `InputError`. A ``baseline`` is seconds or an array."""

    @abstractmethod
    def warm_up(self, options: Options) -> Options:
        """Return options that suit the trial signal, and use the same kernels as ``options``.

        The trial is described at `TRIAL_SAMPLES`. The returned values must be hashable.
        """

    def trial_baseline(self, options: Options) -> dict[str, Any]:
        """Return a baseline that fits in the trial signal, if ``options`` have one."""
        return {"baseline": _TRIAL_BASELINE_SECONDS} if self.has_baseline(options) else {}

    def always_quick(self, options: Options) -> bool:
        """Whether every sample is quick, so that the reading thread can also run the detector."""
        return False

    def lag_advice(self, options: Options) -> str:
        """Return what the user can change to make this detector keep up, or "" if nothing."""
        return ""

    def headline(self, last: Any, n_samples: int, rate: float, options: Options) -> Tile:
        """Return the monitor's headline, from the last event (or None) and the samples so far."""
        if last is None:
            return Tile("good", "Quiet", f"no recent {self.kinds[0]}")
        at = last.detected_index / rate
        if n_samples / rate - at < _RECENT_SECONDS:
            return Tile("warn", last.kind.capitalize(), f"at {clock(at)}")
        return Tile("good", "Quiet", f"last {last.kind} at {clock(at)}")


def baseline_tile(options: Options, n_samples: int, rate: float) -> Tile | None:
    """Return the headline of an alarm that is still in its baseline, or else None."""
    baseline = options.get("baseline")
    if isinstance(baseline, int | float) and n_samples < baseline * rate:
        return Tile("idle", "Baseline", f"cannot fire until {clock(baseline)}")
    return None
