"""Feeds a detector with samples that are dicts, as river's are."""

import math
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Generic, TypeVar

from streamlls._base.errors import InputError
from streamlls._base.pickling import picklable
from streamlls._detectors.detector import Detector
from streamlls._signal.events import Event, Status

Sample = Mapping[Any, Any] | float
D = TypeVar("D", bound=Detector)

# The most keys named in each kind of warning, so that a stream of ever new keys fills neither
# memory nor the screen.
_MOST_TOLD = 20


class StatusWarning(UserWarning):
    """The warning by which a river estimator reports a ``status`` event.

    River has no channel of its own for such events. The text starts with the status's state.
    """


@picklable
class Keyed(Generic[D]):
    """Feeds dicts to a detector, giving each key a fixed column whatever the dict's order.

    Args:
        make: Builds the detector, given ``channels`` and perhaps ``baseline``.
        channels: The keys to use. By default those of the first sample, sorted.
        baseline: Earlier samples on which the detector calibrates itself. Without ``channels``, the
            keys are those of the first of these.
    """

    def __init__(
        self,
        make: Callable[..., D],
        channels: Sequence[Hashable] | None,
        baseline: Sequence[Sample] | None = None,
    ) -> None:
        self.keys: tuple[Hashable, ...] = ()
        self._make, self._chosen = make, channels is not None
        self._told: set[tuple[str, Hashable]] = set()
        if channels is not None:
            self.keys = tuple(channels)
            if isinstance(channels, str) or not 0 < len(set(self.keys)) == len(self.keys):
                raise InputError(f"channels must be a list of different keys, not {channels!r}")
        options: dict[str, Any] = {}
        if baseline is not None:
            if not len(baseline) or getattr(baseline, "ndim", 1) != 1:
                raise InputError(
                    "baseline must be seconds, or a list of samples as update takes them; "
                    "for a DataFrame, pass frame.to_dict('records')"
                )
            self.keys = self.keys or _keys(baseline[0])
            options["baseline"] = [_row(sample, self.keys) for sample in baseline]
        self.detector = make(channels=self.keys or None, **options)

    def feed(self, sample: Sample) -> list[Event]:
        """Feed one sample and return its events. If the sample raises, no state has changed."""
        keys, detector = self.keys or _keys(sample), self.detector
        if not keys:  # An earlier step of the river pipeline has no output yet.
            return detector.skip(1, "missing")
        if not self.keys:
            detector = self._make(channels=keys)
            if self.detector.n_samples:
                detector.skip(self.detector.n_samples, "missing")
        events = detector.update([_row(sample, keys)])
        self.keys, self.detector = keys, detector
        if isinstance(sample, Mapping) and sample.keys() != set(keys):
            events += self._mismatch(sample)
        return events

    def _mismatch(self, sample: Mapping[Any, Any]) -> list[Status]:
        absent = set(self.keys) - sample.keys()
        new = set() if self._chosen else sample.keys() - set(self.keys)
        advice = {
            "keys missing": (absent, "a sample without {} " + self.detector._if_missing),
            "keys ignored": (new, "the first sample had no {}; list all keys in channels="),
        }
        statuses = []
        for state, (keys, message) in advice.items():
            room = _MOST_TOLD - sum(told == state for told, _ in self._told)
            if untold := [key for key in _keys(keys) if (state, key) not in self._told][:room]:
                self._told.update((state, key) for key in untold)
                text = message.format(", ".join(map(repr, untold)))
                statuses.append(self.detector._status(state, text, self.detector.n_samples - 1))
        return statuses


def warn(events: Iterable[Event]) -> None:
    """Turn each status into a warning at the line that called the estimator."""
    for event in events:
        if isinstance(event, Status):
            warnings.warn(f"{event.state}: {event.message}", StatusWarning, stacklevel=3)


def _keys(sample: Any) -> tuple[Hashable, ...]:
    keys = sample if isinstance(sample, Mapping | set) else ["value"]
    # Whole numbers sort by value, so that keys 0, 1, ... 10 keep the order of an array's columns.
    return tuple(sorted(keys, key=lambda k: (0, k) if isinstance(k, int) else (1, str(k), repr(k))))


def _row(sample: Sample, keys: tuple[Hashable, ...]) -> list[float]:
    if not isinstance(sample, Mapping):
        if len(keys) != 1:
            raise InputError(f"a sample of {len(keys)} channels must be a dict, not {sample!r:.60}")
        sample = {keys[0]: sample}
    return [_number(key, sample.get(key)) for key in keys]


def _number(key: Hashable, value: Any) -> float:
    try:
        if not isinstance(value, str | bytes):
            return math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(
        f"channel {key!r} must be a number, not {value!r:.60}; "
        "pass a dict of numbers, or name the keys to use in channels="
    )
