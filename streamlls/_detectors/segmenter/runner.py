"""The segmenter as a pipeline drives it, and as the offline re-check uses its test."""

from streamlls._base.arrays import Floats
from streamlls._detectors.runner import Runner
from streamlls._detectors.segmenter.detector import Segmenter
from streamlls._model.linear import LinearModel


class SegmenterRunner(Runner[Segmenter]):
    """Drives a `Segmenter`, and applies its test and its fit to windows outside the stream."""

    @property
    def windows(self) -> tuple[int, ...]:
        """The candidate window sizes."""
        return self._detector.windows

    def rejects(self, samples: Floats, small: int, start: int) -> bool:
        """Test the first ``small`` samples, which begin at index ``start``, against them all."""
        pair = self._detector._windows.pair(samples, small)
        return bool(pair.width) and self._detector._test.rejects(pair, start) is not None

    def fit(self, samples: Floats) -> LinearModel | None:
        """Return a window's model, or None if it is too short."""
        return self._detector._fit(samples)
