"""The driver for stored recordings. It takes the same steps as a live run, in one thread."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from streamlls._base.jobs import PORTABLE_VALUES, Mapper
from streamlls._pipeline.detection import Detection
from streamlls._pipeline.outputs import Outputs
from streamlls._pipeline.plan import Plan
from streamlls._pipeline.resume import lineage
from streamlls._preprocess.pca import Basis
from streamlls._preprocess.steps import Block
from streamlls._signal.events import KINDS, Event
from streamlls._signal.recording import Recording
from streamlls._signal.stream import Chunk, Sink, StreamInfo, checked

_GROUP_VALUES = 20_000_000


def process_files(
    recordings: Sequence[Recording], plan: Plan, outputs: Outputs, map: Mapper
) -> None:
    """Analyse recordings, and publish their samples and events in order.

    Recordings are analysed in parallel with ``map`` only if they are independent. Blanks, guards,
    logged commands and resumed runs all need them to be taken one at a time.
    """
    protocol = plan.settings.blank is not None or outputs.triggers.ordered(KINDS)
    for group in _groups(recordings):
        ran = any(one.blanks or one.commands or one.resumed_after is not None for one in group)
        if len(group) == 1 or protocol or ran:
            for recording in group:
                _stream(recording, _plan_for(recording, recordings, plan), outputs)
            continue
        jobs = [(recording.info, list(_chunks(recording))) for recording in group]
        results = map(partial(_analyse, plan), jobs)
        for recording, (_, chunks), (events, basis) in zip(group, jobs, results, strict=True):
            outputs.begin(recording.info, recording.notes, None)
            for chunk in chunks:
                outputs.samples(chunk)
            for event in (*recording.markers, *events):
                outputs.publish(event)
            outputs.basis(basis)
            _end(outputs)


def try_protocol(recording: Recording, plan: Plan, sinks: Sequence[Sink], segmenter: bool) -> None:
    """Run one recording through ``sinks`` and their guards, without writing a log.

    The segmenter is slow, so with ``segmenter=False`` it is left out unless its events can affect
    the other triggers.
    """
    outputs = Outputs(None, False, sinks, plan.settings, "")
    outputs.start(live=False)
    _stream(replace(recording, commands=()), plan, outputs, segmenter)


def _plan_for(recording: Recording, recordings: Sequence[Recording], plan: Plan) -> Plan:
    """Return the plan for a recording. A resumed one reuses the calibration of earlier ones."""
    if recording.resumed_after is None:
        return plan
    before, layout = (
        recordings[: recordings.index(recording)],
        (recording.source, recording.channels),
    )
    return plan.continuing(lineage([one for one in before if (one.source, one.channels) == layout]))


def _stream(recording: Recording, plan: Plan, outputs: Outputs, segmenter: bool = True) -> None:
    def logged() -> Iterator[Chunk]:
        for chunk in _chunks(recording):
            outputs.samples(chunk)
            yield chunk

    triggers = outputs.triggers
    detection = Detection(recording.info, plan, recording.blanks, triggers, apart=not segmenter)
    engine = detection.engine
    outputs.begin(recording.info, recording.notes, engine.blanks, recording.resumed_after)
    for command in recording.commands:
        engine.expect(command, command.index)
    for marker in recording.markers:
        if detection.takes_markers and marker.index is not None:
            engine.expect(marker, marker.index)
        else:
            outputs.publish(marker)
    for step in detection.preprocessor.steps(logged()):
        outputs.basis(detection.preprocessor.basis)
        # Rows that were held back while principal components were learnt would be stale in a live
        # run, so treat their triggers as stale here too.
        held = isinstance(step, Block) and step.held
        triggers.catch_up(engine, -math.inf if held else math.inf)
        for event in engine.feed(step):
            late = held and triggers.ordered({event.kind})
            outputs.publish(event, -math.inf if late else math.inf, engine)
    for last in engine.markers_until(math.inf):
        outputs.publish(last, engine=engine)
    _end(outputs)


def _end(outputs: Outputs) -> None:
    outputs.sinks.send_due()
    outputs.sinks.account(final=True)
    outputs.end()


def _chunks(recording: Recording) -> Iterator[Chunk]:
    return (checked(chunk, len(recording.channels)) for chunk in recording.chunks())


def _groups(recordings: Sequence[Recording]) -> Iterator[list[Recording]]:
    """Group consecutive recordings that fit in memory together. A long one is its own group."""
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
