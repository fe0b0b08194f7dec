"""What the instability trigger needs to be told by a pipeline."""

from streamlls._base.arrays import Floats
from streamlls._detectors.instability.detector import InstabilityTrigger
from streamlls._detectors.instability.events import Unstable
from streamlls._detectors.runner import Runner
from streamlls._signal.events import Event


class TriggerRunner(Runner[InstabilityTrigger]):
    """Drives an `InstabilityTrigger`."""

    _withheld = False

    def __init__(self, detector: InstabilityTrigger, n_channels: int) -> None:
        super().__init__(detector, n_channels)
        # The log and the monitor get the running value even if no rate was chosen.
        detector._every = detector._every or max(detector._span // 2, round(detector.rate))

    def blanked(self) -> None:
        """Stay on through a blank: one episode must not give a stimulus after each."""
        self._detector._blanked = True

    def use_components(self, components: Floats, channels: tuple[str, ...]) -> None:
        """Report modes in the channels, and not in their components."""
        self._detector._mixing = components, channels

    def published(self, event: Event, stale: bool) -> None:
        """Note whether the last ``unstable`` reached the trigger sinks."""
        if isinstance(event, Unstable):
            self._withheld = stale

    def caught_up(self) -> None:
        """If it did not, send another while the mode still grows."""
        if self._withheld:
            self._withheld, self._detector._fire_again = False, self._detector.unstable
