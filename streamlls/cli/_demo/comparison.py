"""Sets the events of the demo's run beside the truth."""

from collections import Counter
from collections.abc import Iterator, Sequence

from streamlls import Break, Change, Event, Regime, Stable, State, Status, Unstable
from streamlls._base.words import counted
from streamlls.cli._demo.story import RATE, Stretch


def comparison(story: Sequence[Stretch], events: Sequence[Event]) -> str:
    """Say for each stretch which events came when due, which did not, and which were false."""
    lines = ["\nThe truth, and how long after it each event came:"]
    decisions, start = sorted(_decisions(events)), 0
    totals: Counter[str] = Counter()
    for stretch in story:
        inside = [(at - start, name) for at, name in decisions if 0 <= at - start < stretch.length]
        breaks = counted(sum(name == "break" for _, name in inside), "break")
        lines.append(f"{start / RATE:6.1f} s  {stretch.text} ({breaks})")
        waiting = list(stretch.due)
        for delay, name in inside:
            if name == "break":
                continue
            false = name not in waiting
            if not false:
                waiting.remove(name)
            totals["false" if false else "found"] += 1
            lines.append(f"{'':12}{name:16}{1000 * delay / RATE:6,.0f} ms{'  FALSE' * false}")
        lines += [f"{'':12}{name:16}   MISSED" for name in waiting]
        totals["missed"] += len(waiting)
        start += stretch.length
    lines.append(
        f"{totals['found']} found, {totals['missed']} missed, {totals['false']} false. Breaks are "
        "not counted: they tile the signal, and come when it is steady too."
    )
    return "\n".join(lines) + "\n"


def _decisions(events: Sequence[Event]) -> Iterator[tuple[int, str]]:
    """Yield the sample at which each detector decided something, and a name for that."""
    for event in events:
        if isinstance(event, State):
            yield event.detected_index, f"state {event.name}"
        elif isinstance(event, Break | Change | Regime | Unstable | Stable):
            yield event.detected_index, event.kind
        elif isinstance(event, Status) and event.state == "no state" and event.index is not None:
            yield event.index, event.state
