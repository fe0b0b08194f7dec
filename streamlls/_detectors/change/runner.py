"""What the change alarm needs to be told by a pipeline."""

from streamlls._detectors.change.detector import ChangeDetector
from streamlls._detectors.runner import Runner


class ChangeRunner(Runner[ChangeDetector]):
    """Drives a `ChangeDetector`."""

    def end_lead_in(self) -> None:
        """Start afresh: components look stronger in the samples that they were learnt on."""
        self._detector._forget()
