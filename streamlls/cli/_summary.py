"""The closing lines of ``segment`` and ``run``."""

from streamlls._pipeline.progress import Progress, summary_lines


def summary(
    progress: Progress, seconds: float, rate: float | None, log: str | None, tried: bool = False
) -> str:
    """Return the summary of a finished run.

    Args:
        rate: The recordings' samples per second, if they all have the same.
        tried: The run was on files, so its triggers drove no device.
    """
    lines = summary_lines(progress, rate)
    lines[0] += f" in {seconds:.1f} s"
    for sink, count in progress.stimuli.items() if tried else ():
        stimuli = "1 stimulus" if count == 1 else f"{count:,} stimuli"
        lines.append(f"would have given {stimuli} through {sink}")
    if log is not None and progress.recordings:
        lines.append(f"log: {log} (next: streamlls analyze {log})")
    elif progress.recordings:
        lines.append("no log was written; -o LOG keeps the results")
    return "\n".join(lines)
