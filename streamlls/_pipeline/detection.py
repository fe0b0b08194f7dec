"""What is computed for one recording, free of threads, sinks and the log."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from streamlls._base.errors import InputError
from streamlls._detectors.plugin import Plugin
from streamlls._detectors.registry import SEGMENTER, TRACKER
from streamlls._detectors.runner import Runner
from streamlls._pipeline.blanking import Blanking
from streamlls._pipeline.plan import Plan, check_baseline
from streamlls._pipeline.track import Track
from streamlls._preprocess.chain import Preprocessor
from streamlls._preprocess.steps import Block, Step
from streamlls._signal.events import Blank, Event
from streamlls._signal.stream import Chunk, StreamInfo


class Detection:
    """The preprocessor and the tracks of one recording.

    Args:
        blanks, triggered: As ``logged`` and ``triggered`` of a `Blanking`.

    Attributes:
        alarms: The tracks of the alarms and the tracker, or the `blanking` that feeds them.
    """

    def __init__(
        self, info: StreamInfo, plan: Plan, blanks: Sequence[Blank] = (), triggered: bool = False
    ) -> None:
        self._plan, settings = plan, plan.settings
        if plan.baseline is not None:
            check_baseline(plan.baseline, info)
        self.preprocessor = Preprocessor(info, settings, plan.basis, plan.scale)
        self.segmenter = Track(self._make_segmenter, True, plan.states)
        plugins = settings.alarms() + [TRACKER] * (plan.model is not None)
        tracks = [Track(partial(self._make, plugin), False, None) for plugin in plugins]
        if self.preprocessor.channels is not None:
            for track in (self.segmenter, *tracks):
                track.check()
        self.blanking: Blanking | None = None
        if blanks or triggered or settings.blank_after is not None:
            options = settings.blank, settings.blank_after
            self.blanking = Blanking(tracks, self.preprocessor, *options, blanks, triggered)
        self.alarms: Sequence[Track | Blanking] = [self.blanking] if self.blanking else tracks

    def events(self, chunks: Iterable[Chunk]) -> Iterator[Event]:
        """Analyse a whole recording in this thread."""
        for chunk in chunks:
            yield from self._follow(self.preprocessor.feed(chunk))
        yield from self._follow(self.preprocessor.finish())

    def _follow(self, steps: list[Step]) -> Iterator[Event]:
        for step in steps:
            for part in _pieces(step, self.blanking.step if self.blanking else 1024):
                for track in (*self.alarms, self.segmenter):
                    yield from track.feed(part)

    def _make(self, plugin: Plugin) -> Runner[Any]:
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

    def _make_segmenter(self) -> Runner[Any]:
        runner, plan, preprocessor = self._make(SEGMENTER), self._plan, self.preprocessor
        if plan.states is not None:
            names, basis = preprocessor.channels or (), preprocessor.basis
            if basis is None and plan.settings.pca is not None:
                raise InputError(
                    "states need the components they were clustered in: use --pca-from"
                )
            plan.states.check(
                names, preprocessor.rate, plan.settings.order, basis and basis.to_dict()
            )
        return runner


def _pieces(step: Step, rows: int) -> Iterator[Step]:
    """Split a long block, so that events come out steadily and in nearly their order in time."""
    if not isinstance(step, Block):
        yield step
        return
    for first in range(0, len(step.samples), rows):
        yield step.part(first, first + rows)
