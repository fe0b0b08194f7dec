"""The regime alarm's threshold: a fixed default, or one calibrated to a false-alarm budget."""

from streamlls._base.pickling import picklable
from streamlls._detectors.calibrator import Calibrator

# The evidence that ends a regime without a budget. ``benchmarks/regime_rules.py`` scores it.
THRESHOLD = 0.46
# Added to the evidence to make a positive score. No budget takes the threshold below 0.
_OFFSET = 1.0


@picklable
class CalibratedBar:
    """The regime alarm's threshold on the evidence, set by a calibrator.

    Until the baseline is over, the default `THRESHOLD` applies.

    Args:
        length, fewest: The baseline's samples, and how many of them must not be missing.
    """

    def __init__(self, rate: float, per_hour: float, length: float, fewest: int) -> None:
        self.calibrator = Calibrator(rate, per_hour, [_OFFSET], length, fewest)
        self._extension = fewest

    @property
    def threshold(self) -> float:
        """The evidence that now ends a regime."""
        return self.calibrator.thresholds[0] - _OFFSET if self.calibrator.armed else THRESHOLD

    def wanted(self, index: int) -> int:
        """Return how many samples from this one on have the same threshold."""
        if not self.calibrator.wanted(index):
            if self.calibrator.typical(0):
                self._arm()
            else:  # Too few peaks to estimate their spread, so extend the baseline.
                self.calibrator.baseline = index + self._extension
        return self.calibrator.wanted(index)

    def learn(self, count: int, evidence: float) -> None:
        """Record the highest evidence in the last ``count`` samples, at most `wanted` of them."""
        self.calibrator.note(0, evidence + _OFFSET)
        self.calibrator.advance(count)

    def _arm(self) -> None:
        promise, shortfall = self.calibrator.arm(), self.calibrator.shortfall()
        message = f"the regime alarm's threshold is {self.threshold:.2f}, {promise}"
        message += f"; {shortfall}" if shortfall else ""
        self.calibrator.notify("regimes calibrated", message)
