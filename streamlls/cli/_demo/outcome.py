"""Compares the triggers of the demo's loop with the seizures that were simulated."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from streamlls import Delivery
from streamlls._base.words import counted

_GUARDS = ("refractory", "cap", "total")


def outcome(
    seizures: Sequence[tuple[float, float]],
    deliveries: Sequence[Delivery],
    received: Collection[int],
    rate: float,
    tolerances: Mapping[str, float],
) -> list[str]:
    """Return a line for each seizure and each false trigger, in order of time, and the totals.

    Args:
        seizures: The start and the end of each, in seconds.
        deliveries: What the log says became of each trigger.
        received: The deciding samples of the triggers that reached the stimulator.
        tolerances: As in an `Evaluation`. A trigger belongs to a seizure from ``early`` seconds
            before its start until ``late`` seconds after its end, but finds it only until the end.
    """
    rows: list[tuple[float, str]] = []
    totals, unmatched = Counter[str](), list(deliveries)
    for start, end in seizures:
        first, last = start - tolerances["early"], end + tolerances["late"]
        own = [one for one in unmatched if first <= one.detected_index / rate <= last]
        unmatched = [one for one in unmatched if one not in own]
        fates = [
            f"detected after {1000 * (one.detected_index / rate - start):,.0f} ms, "
            f"{_fate(one, received)}"
            for one in own
        ]
        found = bool(own) and own[0].detected_index / rate <= end
        totals[own[0].outcome if found else "missed"] += 1
        rows.append((start, "seizure: " + "; ".join(fates if found else ["MISSED", *fates])))
    rows += [
        (one.detected_index / rate, f"no seizure: FALSE trigger, {_fate(one, received)}")
        for one in unmatched
    ]
    shown = ("sent", "sham", "withheld", *["failed"] * bool(totals["failed"]), "missed")
    return [
        *(f"{seconds:5.1f} s  {text}" for seconds, text in sorted(rows)),
        f"{counted(len(seizures), 'seizure')}: "
        f"{', '.join(f'{totals[name]} {name}' for name in shown)}. "
        f"{counted(len(unmatched), 'false trigger')}.",
    ]


def _fate(delivery: Delivery, received: Collection[int]) -> str:
    if delivery.outcome == "sent":
        return "sent" if delivery.detected_index in received else "sent but NOT RECEIVED"
    if delivery.outcome == "sham":
        return "sham (logged, not sent)"
    if delivery.reason in _GUARDS:
        return f"withheld by the {delivery.reason} guard"
    return f"{delivery.outcome} ({delivery.reason})"
