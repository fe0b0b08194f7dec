"""What ``inspect`` says about recordings with the same channels, and the flags that it advises."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from streamlls._base.words import listed
from streamlls._detectors.segmenter.tuning import (
    condition_numbers,
    minimum_window,
    stretches,
    throughput,
)
from streamlls._detectors.segmenter.windows import shortest_fit
from streamlls._signal.recording import Recording
from streamlls._signal.survey import Survey

# Beyond these a window that can fit every channel is too long to follow anything.
_MOST_CHANNELS, _LONGEST_SECONDS, _FEWEST_WINDOWS = 128, 10.0, 20
# A live stream needs room for the slower stretches, the log and the sinks.
_MARGIN = 2.0
_PATIENCE_SECONDS = 600.0


class Assessment:
    """Describes recordings line by line, and gathers flags for them on the way.

    Attributes:
        flags: The advised flags, once `lines` has been read; None if nothing can be analysed.
        left_out: Channels that should not be used.
    """

    def __init__(
        self, recordings: Sequence[Recording], order: int, timed: bool, live: bool
    ) -> None:
        self.flags: list[str] | None = [] if order == 1 else ["--order", str(order)]
        self.left_out: list[int] = []
        self._recordings, self._order, self._live = recordings, order, live
        self._rate = recordings[0].rate if timed else None
        self._survey = Survey.of(recordings)

    def lines(self) -> Iterator[tuple[str, str]]:
        """Yield (heading, text), each as soon as it is known."""
        survey, rate, names = self._survey, self._rate, self._recordings[0].channels
        yield "series", listed([recording.name for recording in self._recordings], 12)
        yield (
            "samples",
            f"{survey.n_samples:,}" + (f" ({survey.n_samples / rate:,.1f} s)" if rate else ""),
        )
        yield "rate", f"{rate:g} Hz" if rate else "not stated; pass --rate"
        yield "channels", f"{len(names)}: {listed(names, 24)}"
        yield (
            "gaps",
            f"{survey.gaps:,}, of {survey.missing_rows:,} samples" if survey.gaps else "none",
        )
        if markers := sum(len(recording.markers) for recording in self._recordings):
            yield "markers", f"{markers:,}"

        empty = survey.mostly_missing()
        self.left_out = sorted({*empty, *survey.flat})
        used = [at for at in range(len(names)) if at not in self.left_out]
        dependent = survey.dependent(used) if used else []
        for heading, found in (
            ("mostly missing", empty),
            ("flat", survey.flat),
            ("dependent", dependent),
        ):
            if found or heading != "mostly missing":
                text = listed([names[at] for at in found or ()], 24) or "none"
                yield heading, "too few samples to tell" if found is None else text
        independent = [at for at in used if at not in (dependent or ())]
        if dependent is not None:
            yield "rank", str(len(independent))
        if independent:
            count, limit = survey.wild(used)
            if count:
                remedy = f"--artefact-limit {float(f'{limit:.2g}'):g} would make them gaps"
                yield "wild samples", f"{count:,} seen; {remedy}"
            yield from self._settings(used, independent)
        else:
            self.flags = None
            yield "advice", "no channel varies, so there is nothing to segment"

    def _settings(self, used: list[int], independent: list[int]) -> Iterator[tuple[str, str]]:
        assert self.flags is not None
        order, excerpt = self._order, self._survey.excerpt
        window, table = max(10, shortest_fit(len(used), order)), []
        if len(used) * (order + 1) <= 2 * _MOST_CHANNELS:
            table = condition_numbers(excerpt[:, independent], window, order)
        if table:
            window = minimum_window(table)
            yield "conditioning", "window  regressors   errors  (median condition numbers)"
            for size, regressors, errors in table:
                yield (
                    "",
                    f"{size:6d}  {regressors:10.1e}  {errors:7.1e}" + "  <-" * (size == window),
                )
        seconds = window / self._rate if self._rate else 0.0
        length = f"{window} samples" + (f" ({seconds:.3g} s)" if seconds else "")
        room = sum((stop - start) // window for start, stop in stretches(excerpt[:, used], window))
        scarce = room < _FEWEST_WINDOWS and not self._live
        options: dict[str, Any] = {"order": order}
        if len(used) > 8 and (not table or scarce or seconds > _LONGEST_SECONDS):
            options["regularize"] = True
            self.flags.append("--regularize")
            yield "minimum window", f"10 if regularised; fitting every channel would take {length}"
        else:
            options["min_window"] = window
            self.flags += ["--min-window", str(window)]
            yield "minimum window", length
        yield from self._speeds(used, options)

    def _speeds(self, used: list[int], options: dict[str, Any]) -> Iterator[tuple[str, str]]:
        assert self.flags is not None
        speeds, rate = {}, self._rate
        for test in ("monte-carlo", "analytic"):
            speed = throughput(self._survey.excerpt[:, used], test=test, **options)
            if speed is None:
                self.flags = None
                yield "advice", "no stretch between gaps is long enough for a test"
                return
            speeds[test], verdict = speed, ""
            if rate:
                keeps = "keeps up" if speed >= _MARGIN * rate else "would not keep up"
                verdict = f", {speed / rate:,.1f} times the rate: {keeps} live"
            yield test, f"{speed:,.0f} samples/s on this machine{verdict}"

        needed = (
            _MARGIN * rate if self._live and rate else self._survey.n_samples / _PATIENCE_SECONDS
        )
        if speeds["monte-carlo"] < needed:
            self.flags += ["--test", "analytic"]
        if speeds["analytic"] < needed and self._live:
            self.flags += ["--decimate", str(math.ceil(needed / speeds["analytic"]))]
