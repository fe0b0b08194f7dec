"""The regime alarm as a pipeline drives it."""

from streamlls._base.arrays import Floats
from streamlls._detectors.regime.detector import RegimeDetector
from streamlls._detectors.runner import Runner


class RegimeRunner(Runner[RegimeDetector]):
    """Drives a `RegimeDetector`."""

    def use_components(self, components: Floats, channels: tuple[str, ...]) -> None:
        """Report a change in the channels, and not in their components."""
        self._detector._mixing = components, channels
