"""Calibrates one threshold for all the instability alarm's tests, from the scores of bursts."""

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError
from streamlls._base.pickling import picklable
from streamlls._detectors.calibrator import Calibrator
from streamlls._detectors.instability.bursts.follower import Bursts, Place

_FEWEST_SAMPLES = 100
# However generous the budget, a burst must be above its background.
_LEAST_SCORE = 1.0
# Converts between the tests: a growing mode at the top of its ordinary range equals a burst of this
# score. If the threshold for bursts is higher, a growing mode must be larger in proportion.
_TOP_OF_RANGE = 5.0


@picklable
class Calibrated:
    """Connects the test for bursts to a calibrator.

    For each piece of the stream, call `take`, `crossing` and `end_piece`, in that order.

    Args:
        length: The baseline's length, in samples.
        angles, slowest: As for `Bursts`.
    """

    def __init__(
        self,
        rate: float,
        per_hour: float,
        length: float,
        angles: tuple[float, float],
        slowest: float,
    ) -> None:
        if length < _FEWEST_SAMPLES:
            raise InputError(
                f"the instability alarm's baseline needs {_FEWEST_SAMPLES} samples, not {length:g}"
            )
        self.calibrator = Calibrator(rate, per_hour, [_LEAST_SCORE], length, _FEWEST_SAMPLES)
        self._rate, self._angles, self._slowest = rate, angles, slowest
        self._count, self._score = 0, 0.0

    @property
    def threshold(self) -> float:
        """The score that a burst needs."""
        return self.calibrator.thresholds[0]

    @property
    def least_excess(self) -> float:
        """The `Finding.excess` that a growing mode needs in order to fire."""
        return self.threshold / _TOP_OF_RANGE

    @property
    def busy(self) -> bool:
        """Whether the next sample may bring a status."""
        return bool(self.calibrator.notices) or not self.calibrator.armed

    def prepare(self, channels: int) -> None:
        """Expect this many channels."""
        self.bursts = Bursts(self.calibrator.baseline, channels, self._angles, self._slowest)

    def announce(self, seconds: float) -> None:
        """Tell the user that the stream begins with its baseline."""
        message = f"the instability alarm cannot fire in the first {seconds:g} s"
        self.calibrator.notify("trigger baseline", message)

    def take(self, samples: Floats, index: int) -> int:
        """Score samples from ``index`` on, and return how many were taken.

        It stops early where a burst begins or may end, and where the threshold may change.
        """
        if not self.calibrator.wanted(index):
            self._arm()
        piece = samples[: self.calibrator.wanted(index)]
        self._count, self._score = self.bursts.add(piece, index, self.threshold)
        return self._count

    def crossing(self) -> Place | None:
        """Return the place of the burst that the last sample took over the threshold, if any."""
        return self.bursts.best if self._score > self.threshold else None

    def note_growth(self, excess: float) -> None:
        """Record a mode that grew during the baseline, as a burst of the equivalent score."""
        self.calibrator.note(0, _TOP_OF_RANGE * excess)

    def end_piece(self, on: bool) -> None:
        """Give the last `take`'s score to the calibrator. ``on`` says whether the alarm is on."""
        self.calibrator.note(0, self._score)
        self.calibrator.advance(self._count, on)

    def end_recording(self, length: int) -> None:
        """End a baseline that was a separate recording of ``length`` samples."""
        if self.calibrator.seen < _FEWEST_SAMPLES:
            raise InputError(
                f"the instability alarm's baseline needs {_FEWEST_SAMPLES} samples that are not "
                "missing"
            )
        self.bursts.interrupt()
        self.bursts.forget(length)
        self._arm()

    def _arm(self) -> None:
        promise, lowest = self.calibrator.arm(), self.bursts.lowest
        message = f"the baseline is too short for bursts in this band. Growth is judged {promise}"
        if lowest is not None:
            message = (
                f"a burst of {lowest * self._rate:.2g} Hz or more fires the instability alarm at "
                f"{self.threshold:.2g} times its background, {promise}"
            )
        if shortfall := self.calibrator.shortfall():
            message += f"; {shortfall}"
        self.calibrator.notify("trigger armed", message)
