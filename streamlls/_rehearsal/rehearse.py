"""A whole rehearsal: listen to the source, and then try each sink."""

from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack

from streamlls._advice.listening import Listener
from streamlls._rehearsal import source, triggers
from streamlls._rehearsal.finding import Finding
from streamlls._signal.events import Status
from streamlls._signal.intake import Channels, Intake
from streamlls._signal.stream import Source
from streamlls.adapters._open import file_of, open_sink

_WAIT_SECONDS = 10.0


def rehearse(
    stream: Source,
    addresses: Sequence[str],
    *,
    channels: Channels,
    listen: float,
    count: int,
    echo: str | None,
    max_lag: float,
    overwrite: bool,
    report: Callable[[Status], None],
    stopped: Callable[[], bool],
) -> Generator[Finding, None, None]:
    """Listen for ``listen`` seconds, and send ``count`` test triggers to the sink at each address.

    Args:
        echo: A glob for the labels of the markers that the triggers must come back as.
        max_lag: The run's limit on lateness, in seconds. Blocks that last longer are a fault.
        report: Called with each of the source's statuses as it comes.
        stopped: Returns true once the user has interrupted. Any stimulus is then switched off, and
            no further trigger is sent.
    """
    with ExitStack() as stack:
        listener, sinks = stack.enter_context(Listener(Intake(stream, channels), report)), []
        for address in addresses:  # Open sinks first, so that their receivers have time to join.
            sink = open_sink(address, overwrite=overwrite)
            stack.callback(sink.close)
            if file_of(address) is None:
                sinks.append(sink)
            else:  # Writing to the file would make the real run refuse it as existing.
                yield Finding("sink", f"{sink} can be written, and was left alone")
        sample = listener.sample(
            lambda _, rate, past: stopped() or past > (listen if rate else _WAIT_SECONDS)
        )
        if sample is None:
            said = [item.message for item in listener.items if isinstance(item, Status)]
            why = f": {said[-1]}" if said else ""
            yield Finding("source", f"no samples came in {_WAIT_SECONDS:g} s{why}", True)
        else:
            yield from source.check(sample, listener.items, max_lag)
        trial = triggers.Trial(listener, count, echo, stopped)
        for sink in sinks:
            yield from trial.findings(sink)
        yield from source.statuses(trial.statuses)
        if echo is not None and not trial.timed:
            yield Finding("round trip", "no trigger was sent, so no echo could be checked", True)
