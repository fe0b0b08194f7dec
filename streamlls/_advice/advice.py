"""Chooses the preprocessing that discards least while giving the segmenter useful windows."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from streamlls._advice import channels, spectrum
from streamlls._advice.candidates import Sample, candidates
from streamlls._advice.trial import Trial, attempt, processed
from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError
from streamlls._base.words import counted, listed
from streamlls._detectors.registry import SEGMENTER
from streamlls._detectors.segmenter.tuning import throughput
from streamlls._model.pose.points import Skeleton, body_axis
from streamlls._pipeline.settings import Settings
from streamlls._preprocess.bridge import Bridge
from streamlls._preprocess.options import PLAIN, PREPROCESSING
from streamlls._preprocess.treatments.angles import FULL_TURNS
from streamlls._signal.stream import StreamInfo
from streamlls._signal.survey import Survey
from streamlls._signal.units import SPIKES

# A setting is useful if fewer than half of its windows close at the minimum length. The search sees
# only a sample of the signal, so it stops early only at the second, stricter share.
USEFUL, _SURELY_USEFUL = 0.5, 0.25
# Counts are binned up to this mean, at which their square root has a nearly constant variance.
_COUNT = 2.0
# A live run must be this many times faster than its stream, to leave time for slow stretches, the
# log and the sinks.
MARGIN = 2.0
_PATIENCE_SECONDS = 600.0
_TRIED = {option.name for group in (PREPROCESSING, SEGMENTER.options) for option in group.options}


class Advice:
    """Settings for recordings that have the same channels, with the reasons for them.

    Args:
        given: The options that the user set. The advice never overrides them.
        timed: Whether the sampling rate is known.
        recordings: How many recordings the survey covers. Several share one set of principal
            components, so that their models can be compared.

    Attributes:
        left_out: Why a channel should not be used, by its name.
        options: What to add to ``given``.
        reasons: A (heading, text) for each finding.
        trials: Every `Trial` that was run. ``best`` is the chosen one, or None if none gave a
            window.
        speeds: For each of the segmenter's tests, the source samples that it handles per second.
    """

    def __init__(
        self,
        info: StreamInfo,
        survey: Survey,
        given: dict[str, Any],
        *,
        live: bool,
        timed: bool = True,
        recordings: int = 1,
    ) -> None:
        self.left_out: dict[str, str] = {}
        self.options: dict[str, Any] = {}
        self.reasons: list[tuple[str, str]] = []
        self.trials: list[Trial] = []
        self.speeds: dict[str, float] = {}
        self.best: Trial | None = None
        self._info, self._rows, self._n_samples = info, survey.excerpt, survey.n_samples
        self._given = {name: value for name, value in given.items() if name in _TRIED}
        self._live, self._timed, self._recordings = live, timed, recordings
        highest = (given.get("frequency_band") or [math.inf])[-1]
        self._most_stride = (
            max(1, int(0.4 * info.rate / highest)) if 0 < highest < math.inf else 10**9
        )
        flat = dict.fromkeys(survey.flat, "flat")
        empty = dict.fromkeys(np.flatnonzero(survey.missing == survey.n_samples).tolist(), "empty")
        self._varies = len(flat | empty) < len(info.channels)
        if self._varies:
            # A channel that is flat in a stream's first seconds may move later, so a live run keeps
            # it.
            self._leave_out(empty if live else flat | empty)
            self._leave_out(channels.no_signals(self._rows, brief=live))
            self._find_pose()
            self._mend_dropouts()
            self._choose(self._treat())

    @property
    def verdict(self) -> str:
        """What the advice gave on the sample, or why no setting gives useful windows."""
        if not self._varies:
            return "no channel varies, so there is nothing to segment"
        if (best := self.best) is None:
            return "no stretch between gaps is long enough for a test, with any setting"
        count, stride = len(best.lengths), best.options.get("decimate", 1)
        found = (
            f"{best.at_minimum:.0%} of {counted(count, 'window')} ended at the minimum length "
            f"(fewer is better), and the median length was {stride * np.median(best.lengths):,.0f} "
            "samples"
        )
        if best.at_minimum >= USEFUL:
            return (
                f"no setting gives useful windows: in the best of {len(self.trials)}, {found}. "
                "No linear model holds for longer than the shortest window that can fit one"
            )
        if best.covered < 0.5:
            return f"{found}, but gaps leave only {best.covered:.0%} of the excerpt in any window"
        return found + ("; the excerpt is short, so these are too few windows to judge by") * (
            count < 5
        )

    def _leave_out(self, reasons: dict[int, str]) -> None:
        info = self._info
        self.left_out |= {info.channels[at]: reason for at, reason in reasons.items()}
        kept = [at for at in range(len(info.channels)) if at not in reasons]
        units = tuple(info.units[at] for at in kept) if info.units else ()
        self._info = replace(info, channels=tuple(info.channels[at] for at in kept), units=units)
        self._rows = np.take(self._rows, kept, axis=1)

    def _advise(self, heading: str, text: str, **options: Any) -> None:
        self.options |= options
        self.reasons.append((heading, text))

    def _find_pose(self) -> None:
        # A body that does not travel gains nothing from egocentric coordinates, unless it has lost
        # points, which that transform fills in.
        whole = np.isnan(self._rows).any(axis=1).mean() < 0.01
        axis = body_axis(self._rows, self._info.channels, travels=bool(whole))
        if axis and "body_axis" not in self._given:
            text = (
                "the channels are body points; --body-axis makes the models describe posture and "
                "speed"
            )
            self._advise("pose", text, body_axis=axis)

    def _mend_dropouts(self) -> None:
        rate = self._info.rate

        def length() -> int:
            if "bridge" in self._given:
                return max(1, round(self._given["bridge"] * rate))
            return channels.bridge_length(self._rows, rate) if self._timed else 0

        rows = Bridge(self._info.channels, rate, length())(self._rows)[0]
        options = self.options | self._given
        if "body_axis" in options and options.get("body_frame") != PLAIN:
            body = Skeleton.of(self._info.channels, options["body_axis"])
            if body.columns.size == rows.shape[1]:  # The body frame fills in lost points.
                self._leave_out(dict.fromkeys(channels.often_lost(rows, body), "often missing"))
                return
        costly = channels.costliest(rows, list(self._info.channels))
        self._leave_out(dict.fromkeys(costly, "often missing"))
        if "bridge" not in self._given and (count := length()):
            text = (
                f"some channels miss up to {counted(count, 'sample')} in a row, which --bridge "
                "fills in"
            )
            self._advise("dropouts", text, bridge=float(f"{count / rate:.3g}"))

    def _treat(self) -> int:
        """Advise on angles and counts, and return the decimation that counts need."""
        names, rows, given = list(self._info.channels), self._rows, self._given
        turns = {at: turn for at in range(len(names)) if (turn := channels.full_turn(rows[:, at]))}
        if turns and not given.keys() & {"unwrap", "circular", "full_turn"}:
            self._advise_on_angles(turns)
        spikes = [at for at, unit in enumerate(self._info.units) if unit == SPIKES]
        counts = spikes or [at for at in range(len(names)) if channels.are_counts(rows[:, at])]
        if len(counts) <= len(names) / 2:
            if sparse := [names[at] for at in counts if np.nanmean(rows[:, at]) < 1]:
                text = (
                    "sparse counts, which make the alarms less sensitive; analyse these channels "
                    "separately, with --counts"
                )
                self._advise("counts", f"{listed(sparse, 8)}: {text}")
            return 0
        mean = float(np.median(np.nanmean(rows[:, counts], axis=0)))
        wanted = "*" if len(counts) == len(names) else [names[at] for at in counts]
        own = {} if spikes or "counts" in given else {"counts": wanted}
        self._advise(
            "counts",
            f"the channels hold counts, such as spikes; the median channel has {mean:.2g} per "
            "sample",
            **own,
        )
        return max(1, round(_COUNT / mean))

    def _advise_on_angles(self, turns: dict[int, float]) -> None:
        """Advise unwrapping the channels that are angles; ``turns`` maps each to its period.

        The alternative, a cosine and a sine, lies on a circle. No linear model fits that, so it
        makes the alarms less sensitive.
        """
        info = self._info
        options: dict[str, Any] = {"unwrap": [info.channels[at] for at in turns]}
        if not info.units or any(FULL_TURNS.get(info.units[at]) != turns[at] for at in turns):
            periods = [round(turn, 6) for turn in turns.values()]
            options["full_turn"] = periods if len(set(periods)) > 1 else periods[0]
        found = [f"{info.channels[at]} wraps round every {turn:.5g}" for at, turn in turns.items()]
        self._advise("angles", listed(found, 8), **options)

    def _choose(self, for_counts: int) -> None:
        """Pick the notch, decimation, components, order and test by trying them on the sample.

        ``for_counts`` is the decimation that count channels need, or 0 if the signal is not counts.
        """
        treatments = {"bridge", "body_axis", "body_frame", "unwrap", "circular", "full_turn"}
        treatments.add("artefact_limit")
        options = {k: v for k, v in (self.options | self._given).items() if k in treatments}
        pieces = processed(self._info, [self._rows], options)
        if not pieces:
            return
        self._hum, stride = list[float](), for_counts
        if not for_counts:
            self._hum = spectrum.hum(pieces, self._info.rate) if self._timed else []
            if self._hum:  # Unfiltered hum would count as signal and hide the oversampling.
                pieces = processed(self._info, [self._rows], options | {"notch": self._hum})
            stride = min(spectrum.oversampling(pieces), self._most_stride)
        if stride > 1 and not for_counts and "decimate" not in self._given:
            self._advise(
                "oversampled",
                f"the rate is about {stride} times what the signal needs: its high frequencies "
                "are nearly empty",
            )
        self._search(pieces, stride, 1)
        if self.best is None:
            return
        needed = MARGIN * self._info.rate if self._live else self._n_samples / _PATIENCE_SECONDS
        self._time(self.best)
        if self._live and 0 < self.speeds["analytic"] < needed and "decimate" not in self._given:
            shortfall = needed / self.speeds["analytic"]
            least = min(10_000, math.ceil(shortfall * self.best.options["decimate"]))
            self._advise("too fast", f"to keep up, only one sample in {least} can be analysed")
            self._search(pieces, least, least)
            # The sample may be too short for a trial at that decimation, so impose it anyway.
            stride = max(least, self.best.options["decimate"])
            self.best = replace(self.best, options=self.best.options | {"decimate": stride})
        self._adopt(self.best)
        if self.speeds["monte-carlo"] < needed and "test" not in self._given:
            self.options["test"] = "analytic"

    def _adopt(self, best: Trial) -> None:
        """Add the chosen trial's options to the advice, except defaults and the user's own."""
        usual = {"decimate": 1, "order": 1}
        chosen = {"min_window": best.min_window} if "regularize" not in self._given else {}
        for name, value in (best.options | chosen).items():
            if name not in self._given and value != usual.get(name):
                self.options[name] = value
        if self._timed and (stride := self.options.get("decimate")):
            text = (
                "after decimation, no alarm will see anything above "
                f"{0.4 * self._info.rate / stride:.3g} Hz"
            )
            self._advise(
                "band", f"{text}; to keep more, give --frequency-band or a smaller --decimate"
            )
        if "notch" in self.options:
            self._advise(
                "hum", f"at {listed([f'{hertz:g}' for hertz in self.options['notch']])} Hz"
            )
        if "pca" in self.options and self._recordings > 1:
            self.options["pca_shared"] = True

    def _search(self, pieces: list[Floats], stride: int, least: int) -> None:
        """Try candidates, least lossy first, until one clearly gives useful windows."""
        errors, tried, rate = [], [], self._info.rate if self._timed else math.inf
        lengths = [len(piece) for piece in pieces]
        sample = Sample(
            pieces[0].shape[1], lengths, self._n_samples / self._recordings, rate, self._live
        )
        for choice in candidates(sample, self._given, stride, least):
            if "decimate" not in self._given and choice["decimate"] > max(least, self._most_stride):
                continue
            notch = [hertz for hertz in self._hum if hertz + 2 < rate / choice["decimate"] / 2]
            options = self.options | choice | ({"notch": notch} if notch else {}) | self._given
            try:
                tried.append(trial := attempt(self._info, self._rows, options))
            except InputError as error:  # The user's own options rule this one out.
                errors.append(error)
                continue
            if trial.at_minimum < _SURELY_USEFUL and trial.covered >= 0.5:
                break
        if errors and not tried:
            raise errors[0]
        self.trials += tried
        usable = [trial for trial in tried if trial.lengths]
        self.best = min(usable, key=lambda t: (t.covered < 0.5, t.at_minimum), default=self.best)

    def _time(self, best: Trial) -> None:
        """Measure the segmenter's speed with each test, on the chosen trial's samples."""
        own = Settings(**best.options).arguments(SEGMENTER) | {"min_window": best.min_window}
        for test in ("monte-carlo", "analytic"):
            speed = throughput(best.samples, **dict[str, Any](own, test=test))
            self.speeds[test] = (speed or math.inf) * best.options["decimate"]
