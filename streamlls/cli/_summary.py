"""The closing lines of ``segment`` and ``run``."""

from collections.abc import Mapping

from streamlls import Progress
from streamlls._base.words import counted
from streamlls._detectors.registry import WORDINGS


def summary(progress: Progress, seconds: float, rate: float | None, log: str | None) -> str:
    """Describe a finished run; ``rate`` is its recordings', if they share one."""
    events, windows = progress.events, progress.windows
    lines = [
        f"{counted(progress.recordings, 'recording')}, {counted(progress.n_samples, 'sample')} "
        f"in {seconds:.1f} s",
        f"{counted(events['segment'], 'segment')}, {counted(events['break'], 'break')}",
    ]
    if windows:
        median = _median(windows)
        duration = f" ({median / rate:.3g} s)" if rate else ""
        lines[-1] += f"; median window {median} samples{duration}, {min(windows)} to {max(windows)}"
    if short := events["segment"] - windows.total():
        lines.append(f"{counted(short, 'segment')} too short for a model")
    if events["gap"]:
        causes = ", ".join(f"{count:,} {cause}" for cause, count in progress.gaps.items() if count)
        lines.append(counted(events["gap"], "gap") + (f"; samples: {causes}" if causes else ""))
    kinds = (*WORDINGS, "state", "marker", "blank", "filled")
    if others := [f"{events[kind]:,} {kind}" for kind in kinds if events[kind]]:
        lines.append(f"events: {', '.join(others)}")
    if outcomes := [f"{count:,} {outcome}" for outcome, count in progress.deliveries.items()]:
        lines.append(f"triggers: {', '.join(outcomes)}")
    if progress.stale:
        lines.append(f"{counted(progress.stale, 'event')} came too late to act on")
    if progress.rejected:
        lines.append(f"{counted(progress.rejected, 'message')} could not be read")
    if log is not None and progress.recordings:
        lines.append(f"log: {log} (next: streamlls analyze {log})")
    elif progress.recordings:
        lines.append("no log was written; -o LOG keeps the results")
    return "\n".join(lines)


def _median(counts: Mapping[int, int]) -> int:
    remaining = sum(counts.values()) / 2
    for value in sorted(counts):
        remaining -= counts[value]
        if remaining <= 0:
            break
    return value
