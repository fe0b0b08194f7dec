"""``--auto``: gets advice on files or a stream, prints it, and adds it to the arguments."""

import argparse
import math
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from streamlls._advice.advise import advise_on
from streamlls._advice.description import in_a_sentence
from streamlls._advice.listening import Listener
from streamlls._base.errors import InputError
from streamlls._model.states import StateModel, contents_of
from streamlls._signal.events import Status
from streamlls._signal.intake import Intake
from streamlls._signal.recording import Recording
from streamlls._signal.stream import Source, StreamInfo
from streamlls.cli._console import print_status, print_waiting
from streamlls.cli._options import given_options, load_states
from streamlls.cli._signals import Signals

# A stream is listened to for at least this many seconds and samples, but never beyond the longest.
_SECONDS, _SAMPLES, _LONGEST_SECONDS = 10.0, 1000, 60.0


def for_files(
    arguments: argparse.Namespace, recordings: Sequence[Recording]
) -> tuple[list[Recording], list[str]]:
    """Return the recordings with the advice among their notes, and the channels to leave out."""
    _check(arguments)
    said, names = _applied(arguments, recordings, live=False)
    print(f"advice: {said}", file=sys.stderr)
    return [replace(one, notes=(*one.notes, f"Advice: {said}.")) for one in recordings], names


def for_stream(
    arguments: argparse.Namespace, source: Source, signals: Signals
) -> tuple[Source, list[str]]:
    """Listen to the stream for advice, and return a source and the channels to leave out.

    The returned source first gives the samples that were listened to, so none is lost.
    """
    _check(arguments)
    listener = Listener(Intake(source, arguments.channels), print_waiting)
    print(f"advice: listening for {_SECONDS:g} s or more; NO TRIGGER can fire yet", file=sys.stderr)
    deadline = time.monotonic() + (arguments.duration or math.inf)

    def enough(count: int, rate: float, _: float) -> bool:
        wanted = min(max(_SECONDS * rate, _SAMPLES), _LONGEST_SECONDS * rate)
        return 0 < wanted <= count or signals.caught or time.monotonic() > deadline

    sample = listener.sample(enough)
    names: list[str] = []
    if sample is not None and not signals.caught:
        with ThreadPoolExecutor(1) as pool:  # Reading must go on while the advice is computed.
            work = pool.submit(_applied, arguments, [sample], live=True)
            while not work.done():
                listener.listen()
        said, names = work.result()
        start = next(at for at, item in enumerate(listener.items) if isinstance(item, StreamInfo))
        listener.items.insert(start + 1, Status(state="advice", message=said))
    if arguments.duration is not None:
        arguments.duration = max(0.001, deadline - time.monotonic())
    return listener, names


def _check(arguments: argparse.Namespace) -> None:
    """Refuse options that fix the preprocessing, which the advice might then contradict."""
    states = load_states(arguments)
    if isinstance(states, StateModel) and (axis := contents_of(states).body_axis):
        # A model of a pose's movement works with any settings, so --auto may choose them.
        arguments.body_axis, states = arguments.body_axis or axis, None
    if states is not None or arguments.pca_from is not None:
        raise InputError(
            "--states and --pca-from need the settings that they were made with, so --auto cannot "
            "choose them; leave out --auto, and give the flags of the run that they came from"
        )


def _applied(
    arguments: argparse.Namespace, recordings: Sequence[Recording], live: bool
) -> tuple[str, list[str]]:
    """Add the advice to the arguments. Return it as a sentence, and the channels to leave out."""
    advice = advise_on(recordings, given_options(arguments), live, print_status)
    vars(arguments).update(advice.options)
    return in_a_sentence(advice), list(advice.left_out)
