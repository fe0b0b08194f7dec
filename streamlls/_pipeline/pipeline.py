"""The one pipeline behind ``streamlls run`` and ``streamlls segment``."""

import copy
import math
import os
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from streamlls._base.errors import InputError, flag, number, option
from streamlls._base.jobs import Mapper
from streamlls._base.lazy import from_above
from streamlls._base.words import listed
from streamlls._engine.track import States
from streamlls._model.states import StateModel
from streamlls._pipeline.detection import Detection
from streamlls._pipeline.files import process_files
from streamlls._pipeline.live.control import Desk, check_command
from streamlls._pipeline.live.run import LiveRun
from streamlls._pipeline.outputs import Outputs
from streamlls._pipeline.plan import Plan
from streamlls._pipeline.progress import Progress, since
from streamlls._pipeline.resume import Earlier, lineage
from streamlls._pipeline.settings import DEFAULTS, Settings, described_options
from streamlls._pipeline.warm_up import warm_up
from streamlls._signal.events import Status
from streamlls._signal.guard import Guard, parse_condition
from streamlls._signal.intake import Intake
from streamlls._signal.recording import Recording
from streamlls._signal.stream import Sink, Source


class Pipeline:
    """Run detectors on a live stream or on recordings, send their events and write a log.

    This is the Python form of ``streamlls run`` and ``streamlls segment``. Call `run` for a live
    source, or `process` for recordings. Both preprocess the samples and detect in the same way.

    Args:
        log: The path of the log, an SQLite file of the samples and events. By default none is
            written.
        sinks: Where to send events. The pipeline closes them when it is closed.
        overwrite: Replace ``log`` if it exists.
        resume: Continue an existing ``log``, for example after a crash. Each sink's count of trials
            and its order of shams carry over, as do a pause, the principal components and the
            alarms' calibration. Give the same sinks and options as before.
        paused: Withhold all triggers until `arm` is called.
        channels: The channels to use, by name, index or glob; all signals by default.
        states: A `StateModel` to track, or ``tree.states(k)`` of `streamlls.offline`, which labels
            each segment with a cluster.
        **options: The options of any additional alarm that is not in this signature.

    The other arguments match the command's flags, and set up the `Segmenter`, the preprocessing and
    the alarms. Giving any option of an alarm turns that alarm on. If ``baseline`` is an earlier
    recording or an array, it goes through the same preprocessing as the signal.

    Example:
        >>> from streamlls import Pipeline, simulate
        >>> with Pipeline(test="analytic") as pipeline:
        ...     summary = pipeline.process(simulate.toy().samples, rate=20.0)
        >>> summary.n_samples
        180
    """

    def __init__(
        self,
        log: str | os.PathLike[str] | None = None,
        sinks: Iterable[Sink] = (),
        *,
        overwrite: bool = False,
        resume: bool = False,
        paused: bool = False,
        channels: str | Sequence[str | int] | None = None,
        states: States | StateModel | None = None,
        test: str = "monte-carlo",
        alpha: float = 0.025,
        min_window: int | None = None,
        n_surrogates: int = 5000,
        early_stop: bool = True,
        order: int = 1,
        regularize: bool = False,
        max_condition: float = 1e5,
        seed: int = 0,
        units: str | None = None,
        trust: str | Sequence[str | int] | None = None,
        reference: str | Sequence[str | int] | None = None,
        bridge: float | None = None,
        body_axis: str | Sequence[str | int] | None = None,
        body_frame: str | None = None,
        unwrap: str | Sequence[str | int] | None = None,
        circular: str | Sequence[str | int] | None = None,
        full_turn: float | Sequence[float] | None = None,
        counts: str | Sequence[str | int] | None = None,
        artefact_limit: float | None = None,
        decimate: int = 1,
        notch: float | Sequence[float] | None = None,
        bandpass: Sequence[float] | None = None,
        pca: float | None = None,
        pca_lead_in: float | None = None,
        pca_shared: bool = False,
        pca_from: str | os.PathLike[str] | None = None,
        false_alarms_per_hour: float | None = None,
        baseline: float | Recording | ArrayLike | None = None,
        ignore_spikes: bool | None = None,
        growth_rate: float | None = None,
        confidence: float | None = None,
        release_confidence: float | None = None,
        refractory: float | None = None,
        frequency_band: Sequence[float] | None = None,
        stability_rate: float | None = None,
        stability_window: float | None = None,
        regimes: bool | None = None,
        timescale: float | None = None,
        state_confidence: float | None = None,
        blank: float | None = None,
        blank_after: str | Sequence[str] | None = None,
        max_lag: float = 0.25,
        **options: Any,
    ) -> None:
        named = {name: value for name, value in locals().items() if name in DEFAULTS}
        self._settings = Settings(**named, **options)
        number("max_lag", self._settings.max_lag, above=0)
        self._settings.blank_patterns()
        if not (states is None or isinstance(states, StateModel) or hasattr(states, "label")):
            raise InputError(f"states must be a StateModel or tree.states(k), not {states!r:.60}")
        sinks = [sinks] if isinstance(sinks, Sink | str) else list(sinks)
        for sink in sinks:
            if not isinstance(sink, Sink):
                raise InputError(
                    f"{sink!r} is not a Sink; wrap a function in adapters.CallbackSink, "
                    "and open an address with adapters.open_sink"
                )
            check_states(sink, states)
        path, earlier = None if log is None else Path(log), None
        if flag("resume", resume):
            if path is None or overwrite:
                raise InputError(
                    "resume continues an existing log; give that log's path, and leave out "
                    f"{option('overwrite', True)}"
                )
            earlier = Earlier(path)
        self._outputs = Outputs(path, overwrite, sinks, self._settings, _tracked(states), earlier)
        self._outputs.wants_pause = flag("paused", paused) or bool(earlier and earlier.paused)
        self._outputs.triggers.paused = self._outputs.wants_pause
        self._resumed: Plan | None = None
        self._channels, self._states = channels, states
        self._stopping = threading.Event()
        self._plan: Plan | None = None
        self._closed = False

    @property
    def progress(self) -> Progress:
        """The counts of samples, events and triggers so far, over all recordings."""
        return self._outputs.progress

    def prepare(self) -> None:
        """Load the compiled code, and calibrate the alarms on any baseline recording.

        This can take a while, so you may want it done before the experiment starts. Otherwise `run`
        and `process` do it when they are first called.
        """
        self._prepared()

    def run(self, source: Source, duration: float | None = None) -> None:
        """Follow a live source until it ends, ``duration`` seconds pass, or `stop` is called.

        The source is closed afterwards. The sinks and the log work in their own threads. If one of
        them fails, the run continues and reports the failure as a ``status`` event.
        """
        if not hasattr(source, "finish"):
            raise InputError(
                f"run follows a live Source, such as adapters.open_source gives, not "
                f"{type(source).__name__}; stored recordings go to process"
            )
        limit = math.inf if duration is None else number("duration", duration, above=0)
        with source, self._outputs.sinks.queued():
            self._outputs.start(live=True)
            plan = self._prepared()
            resumed, self._resumed = self._resumed, None
            # On matrices this small, BLAS's threads only compete with ours.
            with threadpool_limits(1, "blas"), self._taking_commands():
                intake = Intake(source, self._channels, plan.conversion)
                try:
                    LiveRun(intake, plan, self._outputs, self._stopping, resumed).follow(limit)
                finally:
                    self._stopping.clear()

    def process(self, recordings: Any, map: Mapper = map, *, rate: float | None = None) -> Progress:
        """Analyse stored recordings in order, and return a summary of them.

        The sinks get the same triggers as they would in a live run that never lagged.

        Args:
            recordings: A `Recording`, anything that ``adapters.read_recordings`` accepts, or a list
                of these.
            map: A function like the built-in ``map``, such as an executor's, with which to analyse
                several recordings in parallel. It does not change the results.
            rate: Samples per second, for data that do not state it.
        """
        self._outputs.sinks.direct()
        given = from_above("adapters._files.door").recordings_of(recordings, rate, self._channels)
        plan, before = self._prepared(), copy.deepcopy(self.progress)
        chosen = [plan.in_units(recording) for recording in given]
        plan = plan.sharing_components(chosen)
        # Check every recording against the settings before any work is done or a log is
        # overwritten.
        for recording in chosen:
            Detection(recording.info, plan)
        with threadpool_limits(1, "blas"):
            self._outputs.start(live=False)
            process_files(chosen, plan, self._outputs, map)
        return since(before, self.progress)

    def arm(self) -> None:
        """Start sending triggers, after `pause` or ``paused=True``.

        Like `pause` and `note`, this is recorded in the log and can be called from any thread.
        """
        self._command("arm")

    def pause(self) -> None:
        """Withhold triggers until `arm` is called. Detection and logging continue.

        If a stimulus is on, its sink is sent the event that ends it, such as ``stable``.
        """
        self._command("pause")

    def note(self, text: str) -> None:
        """Add a note to the log, at the newest sample."""
        self._command("note", text)

    def stop(self) -> None:
        """Make `run` return within a second. If no run is under way, the next one stops at once.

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

    def _command(self, action: str, text: str = "") -> None:
        check_command(action, text)
        if self._closed:
            raise InputError("the pipeline is closed, so it takes no command")
        self._outputs.command(action, text)

    @contextmanager
    def _taking_commands(self) -> Iterator[None]:
        """Accept commands from ``streamlls control`` and the monitor while in this context."""
        outputs, desk = self._outputs, None

        def obey(action: str, text: str) -> str:
            check_command(action, text)
            return outputs.logged_command(action, text)

        try:
            desk = outputs.log and Desk(outputs.log.target.path, obey)
        except OSError as error:
            message = (
                f"'streamlls control' and the monitor's buttons cannot reach this run: {error}"
            )
            outputs.publish(Status(state="no control", message=message))
        try:
            yield
        finally:
            if desk:
                desk.close()

    def _prepared(self) -> Plan:
        if self._closed:
            raise InputError("the pipeline is closed; make a new one")
        if self._plan is None:
            warm_up(self._settings, self._outputs.publish, self._states)
            self._plan = Plan.of(self._settings, self._states)
            self._outputs.about["screening"] = self._plan.screening
            if (earlier := self._outputs.earlier) is not None:
                self._resumed = self._plan.continuing(lineage(earlier.recordings))
            # Log the values that the plan resolved: the artefact limit in the units of the logged
            # samples, and the body axis and frame that were applied to a pose.
            settled = ("artefact_limit", "body_axis", "body_frame")
            own = {name: getattr(self._plan.settings, name) for name in settled}
            self._outputs.settings = self._settings.but(**own)
        return self._plan


Pipeline.__init__.__doc__ = described_options()


def keep_flags(pipeline: Pipeline, flags: dict[str, Any]) -> None:
    """Store the command's flags in the pipeline's log, so that ``--resume`` can reuse them."""
    pipeline._outputs.about["flags"] = flags  # noqa: SLF001


def _tracked(states: States | StateModel | None) -> str:
    """Name a state model's states, for the log."""
    if not isinstance(states, StateModel):
        return ""
    pairs = zip(states.numbers, states.names, strict=True)
    return ", ".join(
        name if name == str(number) else f"{number} ({name})" for number, name in pairs
    )


def check_states(sink: Sink, states: States | StateModel | None) -> None:
    """Raise `InputError` if a sink's kinds or ``while`` condition name an unknown state."""
    known, there = [], "give a cluster tree or a state model as states"
    if isinstance(states, StateModel):
        known = list(dict.fromkeys([*states.names, *map(str, states.numbers)]))
        there = f"the states are {listed(known, 12)}"
    elif states is not None:
        known, there = (
            [*map(str, range(states.n_states))],
            f"the states are 0 to {states.n_states - 1}",
        )
    if isinstance(sink.guard, Guard) and sink.guard.during is not None:
        kind, names = parse_condition(sink.guard.during)
        if kind == "state" and (unknown_states := [one for one in names if one not in known]):
            raise InputError(f"{sink} would never be in the state {unknown_states[0]!r}: {there}")
    for kind in sink.kinds or ():
        unknown = kind.startswith("state:") and kind[6:] not in known
        if unknown or (sink.kinds == {"state"} and not known):
            raise InputError(f"{sink} would never get {kind}: {there}")
