"""``--auto``: takes the advice for files or a stream, says it, and puts it in the arguments."""

import argparse
import math
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from streamlls._base.errors import InputError
from streamlls._base.system import typed
from streamlls._base.words import printable
from streamlls._pipeline.live.intake import Intake
from streamlls._pipeline.plan import Plan
from streamlls._pipeline.settings import Settings
from streamlls._pipeline.warm_up import announcing_compilation
from streamlls._signal.events import Status
from streamlls._signal.recording import Recording
from streamlls._signal.stream import Source, StreamInfo
from streamlls._signal.survey import Survey
from streamlls.cli._advice.advice import Advice
from streamlls.cli._advice.description import reasons
from streamlls.cli._advice.flags import as_flags, without
from streamlls.cli._advice.listening import Listener
from streamlls.cli._options import given_options
from streamlls.cli._signals import Signals

# A stream's sample has so many seconds and samples, or else lasts the longer time.
_SECONDS, _SAMPLES, _LONGEST_SECONDS = 10.0, 1000, 60.0


def for_files(
    arguments: argparse.Namespace, recordings: Sequence[Recording]
) -> tuple[list[Recording], list[str]]:
    """Return the recordings with the advice among their notes, and the channels to leave out."""
    _check(arguments)
    first = recordings[0]
    for other in recordings:
        if other.channels != first.channels or not math.isclose(
            other.rate, first.rate, rel_tol=0.01
        ):
            raise InputError(
                f"--auto finds one setting for all, but {first.name} and {other.name} differ in "
                "channels or rate; segment them apart"
            )
    said, names = _applied(arguments, recordings, live=False)
    print(f"advice: {said}", file=sys.stderr)
    return [replace(one, notes=(*one.notes, f"Advice: {said}.")) for one in recordings], names


def for_stream(
    arguments: argparse.Namespace, source: Source, signals: Signals
) -> tuple[Source, list[str]]:
    """Return a source that starts with the sample taken, and the channels to leave out."""
    _check(arguments)
    listener = Listener(Intake(source, arguments.channels), quiet=True)
    print(f"advice: listening for {_SECONDS:g} s or more; NO TRIGGER can fire yet", file=sys.stderr)
    deadline = time.monotonic() + (arguments.duration or math.inf)

    def enough(count: int, rate: float, _: float) -> bool:
        wanted = min(max(_SECONDS * rate, _SAMPLES), _LONGEST_SECONDS * rate)
        return 0 < wanted <= count or signals.caught or time.monotonic() > deadline

    sample = listener.sample(enough)
    names: list[str] = []
    if sample is not None and not signals.caught:
        with ThreadPoolExecutor(1) as pool:  # A device does not wait, so reading goes on.
            work = pool.submit(_applied, arguments, [sample], live=True)
            while not work.done():
                listener.listen()
        said, names = work.result()
        start = next(at for at, item in enumerate(listener.items) if isinstance(item, StreamInfo))
        listener.items.insert(start + 1, Status(state="advice", message=said))
    if arguments.duration is not None:
        arguments.duration = max(0.001, deadline - time.monotonic())
    return listener, names


def advise(
    recordings: Sequence[Recording], survey: Survey, given: dict[str, Any], live: bool, timed: bool
) -> Advice:
    """Run the trials."""
    announce = announcing_compilation(lambda status: print(status.message, file=sys.stderr))
    with announce, threadpool_limits(1, "blas"):
        count = len(recordings)
        return Advice(recordings[0].info, survey, given, live=live, timed=timed, recordings=count)


def _check(arguments: argparse.Namespace) -> None:
    if arguments.states is not None or arguments.pca_from is not None:
        raise InputError(
            "--states and --pca-from need the settings that they were made with, so --auto cannot "
            "choose them; repeat the advice that their log holds"
        )


def _applied(
    arguments: argparse.Namespace, recordings: Sequence[Recording], live: bool
) -> tuple[str, list[str]]:
    given = given_options(arguments)
    recordings = list(map(Plan(Settings(units=given.get("units"))).in_units, recordings))
    advice = advise(recordings, Survey.of(recordings), given, live, timed=True)
    vars(arguments).update(advice.options)
    flags = (
        typed(as_flags(without(None, advice.left_out) | advice.options)) or "the settings as given"
    )
    why = "".join(f"; {heading}: {text}" for heading, text in reasons(advice))
    return printable(f"using {flags}{why}; on a sample, {advice.verdict}"), list(advice.left_out)
