"""What the state tracker needs to be told by a pipeline."""

import numpy as np

from streamlls._base.errors import InputError
from streamlls._detectors.runner import Runner
from streamlls._detectors.states.decide import STATE, UNDECIDED
from streamlls._detectors.states.detector import StateTracker
from streamlls._signal.events import Event, State


class TrackerRunner(Runner[StateTracker]):
    """Drives a `StateTracker` on samples at this ``rate``."""

    _withheld = False

    def __init__(self, detector: StateTracker, rate: float) -> None:
        model = detector._model
        if abs(rate / model.rate - 1) > 0.01:
            raise InputError(
                f"the state model is for {model.rate:g} Hz, but the samples are analysed at "
                f"{rate:g} Hz; see --decimate and --rate"
            )
        super().__init__(detector, model.n_channels)
        StateTracker(model).update(np.zeros(model.n_channels))  # This loads the kernels.

    def published(self, event: Event, stale: bool) -> None:
        """Note whether the last ``state`` reached the trigger sinks."""
        if isinstance(event, State):
            self._withheld = stale

    def caught_up(self) -> None:
        """If it did not, announce the state that now holds."""
        if self._withheld and self._detector.state is not None:
            self._detector._kept[STATE] = UNDECIDED
        self._withheld = False
