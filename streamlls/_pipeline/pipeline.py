"""The one pipeline behind ``streamlls run`` and ``streamlls segment``."""

import math
import os
import threading
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

from threadpoolctl import threadpool_limits

from streamlls._base.errors import InputError, number
from streamlls._base.jobs import PORTABLE_VALUES, Mapper
from streamlls._base.words import listed
from streamlls._model.states import StateModel
from streamlls._pipeline.blanking import Blanking, checked_patterns
from streamlls._pipeline.detection import Detection
from streamlls._pipeline.live.intake import Intake
from streamlls._pipeline.live.run import LiveRun
from streamlls._pipeline.outputs import Outputs
from streamlls._pipeline.plan import Plan
from streamlls._pipeline.progress import Progress
from streamlls._pipeline.settings import Settings
from streamlls._pipeline.track import States
from streamlls._pipeline.warm_up import warm_up
from streamlls._preprocess.pca import Basis
from streamlls._signal.channels import select_channels
from streamlls._signal.events import Event
from streamlls._signal.recording import Recording, only_channels
from streamlls._signal.stream import Chunk, Sink, Source, StreamInfo, checked

_GROUP_VALUES = 20_000_000


class Pipeline:
    """Preprocess, detect, send events to sinks and write a log, live or from files alike.

    Args:
        log: Where to write the log, if anywhere.
        sinks: Where to send events. The pipeline closes them when it is closed.
        overwrite: Replace ``log`` if it exists.
        channels: The channels to use, by name, index or glob; all signals by default.
        states: A `StateModel` to track, or ``tree.states(k)`` of `streamlls.offline`, which labels
            each segment with a cluster.
        **options: Those of `Segmenter`, of preprocessing and of the alarms, under the names of
            the command's flags. An alarm is on if any of its options is given.

    Example:
        >>> from streamlls import Pipeline, simulate
        >>> from streamlls.adapters import read_recordings
        >>> with Pipeline(test="analytic") as pipeline:
        ...     pipeline.process(read_recordings(simulate.toy().samples, rate=20.0))
        >>> pipeline.progress.n_samples
        180
    """

    def __init__(
        self,
        log: str | os.PathLike[str] | None = None,
        sinks: Iterable[Sink] = (),
        *,
        overwrite: bool = False,
        channels: str | Sequence[str | int] | None = None,
        states: States | StateModel | None = None,
        **options: Any,
    ) -> None:
        self._settings = Settings(**options)
        number("max_lag", self._settings.max_lag, above=0)
        checked_patterns(self._settings.blank, self._settings.blank_after)
        sinks = list(sinks)
        for sink in sinks:
            if not isinstance(sink, Sink):
                raise InputError(
                    f"{sink!r} is not a Sink; wrap a function in adapters.CallbackSink"
                )
            _check_states(sink, states)
        self._outputs = Outputs(
            None if log is None else Path(log), overwrite, sinks, self._settings, _tracked(states)
        )
        self._channels, self._states = channels, states
        self._stopping = threading.Event()
        self._plan: Plan | None = None
        self._closed = False

    @property
    def progress(self) -> Progress:
        """The running totals."""
        return self._outputs.progress

    def prepare(self) -> None:
        """Load the kernels and any baseline now. `run` and `process` do so if you have not."""
        self._prepared()

    def run(self, source: Source, duration: float | None = None) -> None:
        """Follow a live source until it ends, ``duration`` seconds pass, or `stop` is called.

        The source is closed afterwards. Sinks and the log work in threads of their own, and their
        faults become ``status`` events.
        """
        limit = math.inf if duration is None else number("duration", duration, above=0)
        with source, self._outputs.live():
            plan = self._prepared()
            # On matrices this small, BLAS's threads only compete with ours.
            with threadpool_limits(1, "blas"):
                intake = Intake(source, self._channels, plan.conversion)
                try:
                    LiveRun(intake, plan, self._outputs, self._stopping).follow(limit)
                finally:
                    self._stopping.clear()

    def process(self, recordings: Recording | Iterable[Recording], map: Mapper = map) -> None:
        """Analyse stored recordings in order. Nothing is skipped, and nothing counts as stale.

        Args:
            map: An ordered map, such as an executor's, to analyse several recordings at once.
                The results are the same.
        """
        self._outputs.for_files()
        plan = self._prepared()
        given = [recordings] if isinstance(recordings, Recording) else recordings
        chosen = [plan.in_units(self._select(recording)) for recording in given]
        plan = plan.sharing_components(chosen)
        for recording in chosen:  # A mistake should show before any work is done or replaced.
            Detection(recording.info, plan)
        with threadpool_limits(1, "blas"):
            for group in _groups(chosen):
                blanked = self._settings.blank is not None or any(one.blanks for one in group)
                if len(group) == 1 or blanked:
                    for recording in group:
                        self._stream(recording, plan)
                    continue
                jobs = [(recording.info, list(_chunks(recording))) for recording in group]
                results = map(partial(_analyse, plan), jobs)
                for recording, job, (events, basis) in zip(group, jobs, results, strict=True):
                    self._begin(recording)
                    for chunk in job[1]:
                        self._outputs.samples(chunk)
                    for event in events:
                        self._outputs.publish(event)
                    self._outputs.basis(basis)
                    self._outputs.end()

    def stop(self) -> None:
        """Make the `run` that is under way, or else the next, return within a second.

        It is safe to call from another thread or a signal handler.
        """
        self._stopping.set()

    def close(self) -> None:
        """Finish the log and close the sinks. Raises OSError if the log is incomplete."""
        if not self._closed:
            self._closed = True
            self._outputs.close()
            if self._outputs.log and self._outputs.log.failure:
                raise OSError(f"the log is incomplete: {self._outputs.log.failure}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _prepared(self) -> Plan:
        if self._closed:
            raise InputError("the pipeline is closed; make a new one")
        if self._plan is None:
            warm_up(self._settings, self._outputs.publish, self._states)
            self._plan = Plan.of(self._settings, self._states)
            self._outputs.use_limit(self._plan.settings.artefact_limit)
        return self._plan

    def _select(self, recording: Recording) -> Recording:
        if self._channels is None:
            return recording
        return only_channels(recording, select_channels(recording.channels, self._channels))

    def _begin(self, recording: Recording, blanking: Blanking | None = None) -> None:
        self._outputs.begin(recording.info, recording.notes, blanking)
        for marker in recording.markers:
            if blanking is not None and marker.index is not None:
                blanking.after_marker(marker, marker.index)
            self._outputs.publish(marker)

    def _stream(self, recording: Recording, plan: Plan) -> None:
        detection = Detection(recording.info, plan, recording.blanks, self._outputs.blanks_triggers)

        def logged() -> Iterator[Chunk]:
            for chunk in _chunks(recording):
                self._outputs.samples(chunk)
                yield chunk

        self._begin(recording, detection.blanking)
        for event in detection.events(logged()):
            self._outputs.basis(detection.preprocessor.basis)
            self._outputs.publish(event)
        self._outputs.end()


def _tracked(states: States | StateModel | None) -> str:
    """Name a state model's states, for the log."""
    if not isinstance(states, StateModel):
        return ""
    pairs = zip(states.numbers, states.names, strict=True)
    return ", ".join(
        name if name == str(number) else f"{number} ({name})" for number, name in pairs
    )


def _check_states(sink: Sink, states: States | StateModel | None) -> None:
    """Refuse a sink that waits for a state that can never come."""
    known, there = [], "give a cluster tree or a state model as states"
    if isinstance(states, StateModel):
        known = list(dict.fromkeys([*states.names, *map(str, states.numbers)]))
        there = f"the states are {listed(known, 12)}"
    elif states is not None:
        known, there = (
            [*map(str, range(states.n_states))],
            f"the states are 0 to {states.n_states - 1}",
        )
    for kind in sink.kinds or ():
        unknown = kind.startswith("state:") and kind[6:] not in known
        if unknown or (sink.kinds == {"state"} and not known):
            raise InputError(f"{sink} would never get {kind}: {there}")


def _chunks(recording: Recording) -> Iterator[Chunk]:
    return (checked(chunk, len(recording.channels)) for chunk in recording.chunks())


def _groups(recordings: list[Recording]) -> Iterator[list[Recording]]:
    """Gather neighbours that fit in memory together; a long recording stands alone."""
    group: list[Recording] = []
    total = 0
    for recording in recordings:
        size = recording.n_samples * len(recording.channels)
        size = size if size <= PORTABLE_VALUES else _GROUP_VALUES + 1
        if group and total + size > _GROUP_VALUES:
            yield group
            group, total = [], 0
        group.append(recording)
        total += size
    if group:
        yield group


def _analyse(plan: Plan, job: tuple[StreamInfo, list[Chunk]]) -> tuple[list[Event], Basis | None]:
    detection = Detection(job[0], plan)
    return list(detection.events(job[1])), detection.preprocessor.basis
