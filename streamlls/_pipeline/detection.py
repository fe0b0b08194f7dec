"""Builds the preprocessor and the engines for one recording."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from streamlls._base.errors import InputError, option
from streamlls._detectors.detector import Runner
from streamlls._detectors.plugin import Plugin
from streamlls._detectors.registry import SEGMENTER, TRACKER
from streamlls._engine.blanks import Blanks
from streamlls._engine.engine import Engine
from streamlls._engine.track import Track
from streamlls._pipeline.plan import Plan, check_baseline
from streamlls._pipeline.triggers.fates import Triggers
from streamlls._signal.events import Blank, Event
from streamlls._signal.stream import Chunk, StreamInfo


class Detection:
    """The preprocessor and the engines of one recording.

    Args:
        logged: The blanks that an earlier run logged for these samples, to be applied again.
        triggers: Will judge the events. It determines which kinds of event can start a blank.
        apart: Give the segmenter, which is slow, an engine of its own. This is ignored if the order
            of its events among the alarms' events could change which triggers are sent.

    Attributes:
        engine: The main engine, which handles the alarms, the blanks and the markers.
        settings: The plan's settings, adapted to this recording.
        alarms: The `Track` of each alarm that is on and of any tracker, by plugin.
        engines: The engines that have work to do, by name. A live run gives each a thread.
        takes_markers: Markers can start a blank or affect a trigger, so they must go through
            `engine` to be put in sample order with the other events.
    """

    def __init__(
        self,
        info: StreamInfo,
        plan: Plan,
        logged: Sequence[Blank] = (),
        triggers: Triggers | None = None,
        apart: bool = False,
    ) -> None:
        self._plan = plan = plan.suiting(info)
        self.settings = settings = plan.settings
        if plan.baseline is not None:
            check_baseline(plan.baseline, info)
        self.preprocessor = plan.preprocessor(info, plan.scale)
        makers = [partial(self._make, plugin) for plugin in plan.alarms()]
        # The channels are known, so build each detector once to raise any error in its options
        # early.
        if self.preprocessor.channels is not None:
            self._make_segmenter()
            for make in makers:
                make()
        measured = (plugin is TRACKER and plan.follows_movement for plugin in plan.alarms())
        alarms = [Track(make, False, None, own) for make, own in zip(makers, measured, strict=True)]
        self.alarms = dict(zip(plan.alarms(), alarms, strict=True))
        segmenter = Track(self._make_segmenter, True, plan.states)

        triggers, blanks = triggers or Triggers((), settings, lambda _: None), None
        if logged or triggers.blanking() or settings.blank_after is not None:
            asked = settings.blank or 0.0, settings.blank_patterns()
            blanks = Blanks(*asked, self.preprocessor, logged, triggers.blanking())
        self.takes_markers = blanks is not None or triggers.ordered({"marker"}, alone=False)
        slow = {"break", "segment", *["state"] * (plan.states is not None)}
        apart = apart and not triggers.ordered(slow, alone=False)
        self.engine = Engine(alarms, None if apart else segmenter, blanks)
        self.engines = {"alarms" if apart else SEGMENTER.name: self.engine}
        if apart:
            self.engines = self.engines if alarms or self.takes_markers else {}
            self.engines[SEGMENTER.name] = Engine(segmenter=segmenter)

    def events(self, chunks: Iterable[Chunk]) -> Iterator[Event]:
        """Yield the events of a whole recording. No triggers are sent, so none starts a blank."""
        for step in self.preprocessor.steps(chunks):
            yield from self.engine.feed(step)

    def _make(self, plugin: Plugin) -> Runner:
        plan, rate, names = self._plan, self.preprocessor.rate, self.preprocessor.channels
        basis = self.preprocessor.basis
        assert names is not None
        if plugin.name in plan.calibrated:
            runner = copy.deepcopy(plan.calibrated[plugin.name])
        else:
            more = {"model": plan.model} if plugin is TRACKER else {}
            runner = plugin.runner(rate, names, plan.settings.arguments(plugin) | more)
        if basis is not None:
            runner.use_components(basis.components, basis.channels)
        return runner

    def _make_segmenter(self) -> Runner:
        runner, plan, preprocessor = self._make(SEGMENTER), self._plan, self.preprocessor
        if plan.states is not None:
            names, basis = preprocessor.channels or (), preprocessor.basis
            if basis is None and plan.settings.pca is not None:
                raise InputError(
                    f"states need the components they were clustered in: use {option('pca_from')}"
                )
            plan.states.check(
                names, preprocessor.rate, plan.settings.order, basis and basis.to_dict()
            )
        return runner
