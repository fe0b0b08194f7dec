"""The paper's adaptive segmentation (Algorithm 2), one sample at a time."""

from collections.abc import Sequence

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError, flag, number, whole_number
from streamlls._base.pickling import picklable
from streamlls._detectors.detector import Detector
from streamlls._detectors.idle_channels import IdleChannels
from streamlls._detectors.segmenter.analytic import Analytic
from streamlls._detectors.segmenter.monte_carlo import MonteCarlo
from streamlls._detectors.segmenter.regularized import ComponentWindows
from streamlls._detectors.segmenter.windows import FullWindows, ladder
from streamlls._model.linear import MAX_ORDER, LinearModel, model_of
from streamlls._model.moments import Moments
from streamlls._signal.events import Break, Event, Segment

_MAX_WINDOW_VALUES = 50_000_000


@picklable
class Segmenter(Detector):
    """Cut a stream into segments, each described by one local linear model.

    A window grows by a tenth at a time for as long as its newest samples still fit its model. When
    they do not, the segmenter emits a ``break`` and the finished ``segment``, and those samples
    begin the next window. Breaks mark where one linear model stops being enough. They also occur by
    chance on steady data, so for an alarm use `RegimeDetector` or `ChangeDetector`.

    Args:
        rate: Samples per second.
        test: ``"monte-carlo"``, the paper's test, which simulates surrogate data; or
            ``"analytic"``, a faster approximation by formula.
        alpha: The significance level of each test. A smaller value gives fewer breaks.
        min_window: The shortest window, in samples. By default
            ``max(10, (order + 1) * (channels + 1))``, or 10 when regularised.
        n_surrogates: How many simulated windows a Monte Carlo test compares the data with.
        early_stop: Stop simulating surrogates as soon as the test's outcome is clear.
        order: How many past samples predict the next.
        regularize: Fit and test each window in its own leading principal components. This allows
            short windows with many channels.
        seed: Seeds the surrogates. The same samples and seed give the same events, however the
            samples are chunked.
        max_condition: With ``regularize``, keep only as many components as leave the condition
            numbers below this.
        channels: Names for the channels, used in messages.

    Example:
        >>> from streamlls import Segmenter, simulate
        >>> toy = simulate.toy(seed=1)
        >>> segmenter = Segmenter(rate=toy.rate)
        >>> events = segmenter.update(toy.samples) + segmenter.flush()
        >>> any(abs(e.index - toy.changes[1]) <= 3 for e in events if e.kind == "break")
        True
    """

    def __init__(
        self,
        rate: float = 1.0,
        test: str = "monte-carlo",
        alpha: float = 0.025,
        min_window: int | None = None,
        n_surrogates: int = 5000,
        early_stop: bool = True,
        order: int = 1,
        regularize: bool = False,
        seed: int = 0,
        *,
        max_condition: float = 1e5,
        channels: Sequence[str] | None = None,
    ) -> None:
        super().__init__(rate, channels)
        alpha = number("alpha", alpha, above=0, below=1)
        seed = whole_number("seed", seed, 0)
        self._test: Analytic | MonteCarlo
        if test == "monte-carlo":
            self._test = MonteCarlo(alpha, n_surrogates, flag("early_stop", early_stop), seed)
        elif test == "analytic":
            self._test = Analytic(alpha)
        else:
            raise InputError(f"test must be 'monte-carlo' or 'analytic', not {test!r}")
        self._order = whole_number("order", order, 1, MAX_ORDER)
        self._regularize = flag("regularize", regularize)
        self._max_condition = number("max_condition", max_condition, above=1, below=1.1e12)
        self._min_window = None
        if min_window is not None:
            self._min_window = whole_number("min_window", min_window, 4, 100_000)
        self._ladder: list[int] = []
        self._count = self._rung = self._first = 0

    @property
    def windows(self) -> tuple[int, ...]:
        """The sizes that a window grows through, in samples. Empty before the first `update`."""
        return tuple(self._ladder)

    @property
    def model(self) -> LinearModel | None:
        """The model of the window that is still growing, or None while it is too short to fit."""
        return self._window_model(self._samples[: self._count]) if self._count else None

    def _step(self, sample: np.ndarray, events: list[Event]) -> bool:
        if not self._count:
            return False
        self._samples[self._count] = sample
        self._count += 1
        self._index += 1
        if self._count == self._ladder[self._rung + 1]:
            self._grow(events)
        return True

    def _start(self, channels: int) -> int:
        windows: FullWindows | ComponentWindows
        if self._regularize:
            windows = ComponentWindows(channels, self._order, self._max_condition)
        else:
            windows = FullWindows(channels, self._order)
        shortest = self._min_window or max(10, windows.shortest)
        if shortest < windows.shortest:
            raise InputError(
                f"min_window={shortest} is too small to fit {channels} channels at order "
                f"{self._order}: use {windows.shortest} or more"
                + ("" if self._regularize else ", fewer channels, or regularize")
            )
        sizes = ladder(shortest)
        if sizes[-1] * channels > _MAX_WINDOW_VALUES:
            raise InputError(
                f"min_window={shortest} with {channels} channels makes the largest window hold "
                f"more than the limit of {_MAX_WINDOW_VALUES:,} values: lower it"
            )
        self._windows, self._ladder = windows, sizes
        self._sizes = np.array(sizes, np.int64)
        # The kernel skips a window size whose log ratio is below its critical value, which saves a
        # return to Python. With zeros, every size is tested.
        self._critical = self._test_all = np.zeros(len(sizes))
        if isinstance(self._test, Analytic) and not self._regularize:
            self._critical = np.array(self._test.critical(channels, self._order, sizes))
        self._samples = np.zeros((sizes[-1], channels))
        self._idle = IdleChannels(channels)
        return sizes[-1]

    def _consume(self, samples: Floats, events: list[Event]) -> None:
        if not self._count:
            self._first = self._index
        done, total, ladder = 0, len(samples), self._ladder
        while done < total:
            count = self._count
            take = min(ladder[-1] - count, total - done)
            part = samples if take == total else samples[done : done + take]
            self._samples[count : count + take] = part
            self._count += take
            done += take
            while self._count >= ladder[self._rung + 1]:
                self._grow(events)

    def _grow(self, events: list[Event]) -> None:
        critical = self._critical if self._idle.quiet else self._test_all
        self._rung, pair = self._windows.grow(
            self._samples, self._count, self._rung, self._sizes, critical
        )
        small, large = pair.small, pair.large
        newest = self._first + large - 1
        p_value = self._test.rejects(pair, self._first) if pair.width else None
        if p_value is not None:
            index = self._first + small
            events.append(
                Break(
                    index=index,
                    detected_index=newest,
                    p_value=p_value,
                    time=self._clock(index),
                    detected_time=self._clock(newest),
                )
            )
            self._close(small, "break", self._windows.closed(self._samples[:small]), events)
        elif large == self._ladder[-1]:
            self._close(large, "max_window", self._windows.closed(self._samples), events)
        else:
            self._rung += 1
        if not (self._idle.quiet and self._windows.complete(pair)) and (
            notice := self._idle.note(self._windows.tested(pair), self._name)
        ):
            events.append(self._status(*notice, newest))

    def _interrupt(self, reason: str, events: list[Event]) -> None:
        if self._count:
            self._close(self._count, reason, self._moments(self._samples[: self._count]), events)

    def _close(
        self, length: int, reason: str, moments: Moments | None, events: list[Event]
    ) -> None:
        start, stop = self._first, self._first + length
        events.append(
            Segment(
                start=start,
                stop=stop,
                reason=reason,
                model=None if moments is None else model_of(moments, self._rate),
                start_time=self._clock(start),
                stop_time=self._clock(stop - 1) + 1 / self._rate,
            )
        )
        rest = self._count - length
        self._samples[:rest] = self._samples[length : self._count]
        self._first, self._count, self._rung = stop, rest, 0

    def _moments(self, samples: Floats) -> Moments | None:
        return self._windows.moments(samples) if len(samples) >= self._windows.shortest else None

    def _window_model(self, samples: Floats) -> LinearModel | None:
        moments = self._moments(samples)
        return None if moments is None else model_of(moments, self._rate)

    def _rejects(self, samples: Floats, small: int, start: int) -> bool:
        pair = self._windows.pair(samples, small)
        return bool(pair.width) and self._test.rejects(pair, start) is not None


class WindowTests:
    """A segmenter's test and fit for arbitrary windows, used to re-check forced breaks offline.

    Attributes:
        windows: The candidate window sizes.
        rejects: Given ``(samples, small, start)``, returns whether there is a break after the first
            ``small`` samples. ``start`` is the stream index of the first sample.
        fit: Returns a window's model, or None if it is too short.
    """

    def __init__(self, segmenter: Segmenter, n_channels: int) -> None:
        segmenter._prepare(n_channels)
        self.windows = segmenter.windows
        self.rejects, self.fit = segmenter._rejects, segmenter._window_model
