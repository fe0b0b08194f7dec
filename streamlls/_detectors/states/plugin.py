"""The state tracker's `Plugin`: its options, how it is built, and how it is shown."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from streamlls._base.errors import InputError, option
from streamlls._base.options import Option, OptionGroup
from streamlls._base.words import clock
from streamlls._detectors.plugin import Options, Plugin
from streamlls._detectors.wording import STALE, Tile
from streamlls._signal.events import State

if TYPE_CHECKING:
    from streamlls._detectors.detector import Runner


class _Tracker(Plugin):
    name, title, shares = "state", "State", ()
    options = OptionGroup(
        "state tracker (give a state model with --states to turn it on)",
        (
            Option(
                "state_confidence",
                None,
                "X",
                "the probability at which a state is announced. If the model has learnt a "
                "threshold, 0.8 stands for it, and higher values give fewer false alarms "
                "(default: 0.8)",
            ),
        ),
    )
    dial = (
        "state_confidence",
        (0.1, 0.2, 0.35, 0.55, 0.7, 0.8, 0.87, 0.92, 0.96, 0.98, 0.995, 0.999),
    )
    routine, grave = ("states", "states resumed"), ("no state", "states alike")

    def runner(self, rate: float, channels: Sequence[str], options: Options) -> Runner:
        from streamlls._detectors.detector import Runner
        from streamlls._detectors.states.detector import StateTracker
        from streamlls._model.states import contents_of, for_measures, for_preprocessed

        model = for_preprocessed(options["model"])
        if contents_of(model).movements:
            model = for_measures(model, rate)
            channels = model.channels or ()
        confidence = [options["state_confidence"]] if "state_confidence" in options else []
        tracker = StateTracker(model, *confidence, channels=channels)
        if abs(rate / model.rate - 1) > 0.01:
            raise InputError(
                f"the state model is for {model.rate:g} Hz, but the samples are analysed at "
                f"{rate:g} Hz; see {option('decimate')} and {option('rate')}"
            )
        # Load the kernels now. For band powers, some are called only once a frame is complete.
        episodes = contents_of(model).episodes
        StateTracker(model).update(
            [[0.0] * model.n_channels] * (episodes.bands.hop if episodes else 1)
        )
        return Runner(tracker, model.n_channels)

    def warm_up(self, options: Options) -> Options:
        return {}  # The tracker's kernels depend on its model, so `runner` loads them.

    def headline(self, last: Any, n_samples: int, rate: float, options: Options) -> Tile:
        """Return the monitor's headline; ``last`` is the latest ``state`` event or status."""
        if last is None:
            return Tile("idle", "Not in use")
        if isinstance(last, State):
            return Tile(
                "good", last.called[:40], f"since {clock(last.index / rate)}{STALE * last.stale}"
            )
        if last.state in self.grave:
            words = "None fits" if last.state == "no state" else "In doubt"
            return Tile("bad", words, f"since {clock(last.index / rate)}")
        return Tile("idle", "Undecided")


PLUGIN = _Tracker()
