"""What ``inspect`` says about recordings with the same channels, as (heading, text)."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamlls._advice.advice import MARGIN, Advice
from streamlls._advice.flags import as_flags, without
from streamlls._base.system import typed
from streamlls._base.words import listed, printable
from streamlls._signal.recording import Recording
from streamlls._signal.roles import left_out
from streamlls._signal.survey import Survey, dependent

Lines = Iterator[tuple[str, str]]


def facts(recordings: Sequence[Recording], survey: Survey, rate: float | None) -> Lines:
    """Describe the samples."""
    names, units = recordings[0].channels, recordings[0].units
    yield "series", listed([recording.name for recording in recordings], 12)
    seconds = f" ({survey.n_samples / rate:,.1f} s)" if rate else ""
    yield "samples", f"{survey.n_samples:,}{seconds}"
    yield "rate", f"{rate:g} Hz" if rate else "not stated; pass --rate"
    yield "channels", f"{len(names)}: {listed(names, 24)}"
    yield (
        "units",
        listed([*dict.fromkeys(filter(None, units))], 8) or "not stated; --units gives one",
    )
    yield (
        "gaps",
        (f"{survey.gaps:,}, of {survey.missing_rows:,} samples in all") if survey.gaps else "none",
    )
    if survey.missing.max() > survey.missing.min():
        worst = [at for at in np.argsort(-survey.missing, kind="stable")[:6] if survey.missing[at]]
        yield "missing most", listed([f"{names[at]} ({survey.missing[at]:,})" for at in worst])
    if markers := sum(len(recording.markers) for recording in recordings):
        yield "markers", f"{markers:,}"

    empty = survey.mostly_missing()
    used = [at for at in range(len(names)) if at not in (*empty, *survey.flat)]
    redundant = dependent(survey.excerpt, used) if used else []
    for heading, found in (
        ("mostly missing", empty),
        ("flat", survey.flat),
        ("dependent", redundant),
    ):
        if found or heading != "mostly missing":
            text = listed([names[at] for at in found or ()], 24) or "none"
            yield heading, "too few samples to tell" if found is None else text
    if redundant is not None:
        yield "rank", str(len(used) - len(redundant))
    count, limit = survey.wild(used) if used else (0, 0.0)
    if count:
        remedy = f"--artefact-limit {float(f'{limit:.2g}'):g} would make them gaps"
        yield "wild samples", f"{count:,} seen; {remedy}"


def reasons(advice: Advice) -> Lines:
    """Yield the findings behind the advice, beginning with the channels that it leaves out."""
    if advice.left_out:
        yield "left out", left_out(list(advice.left_out), dict(enumerate(advice.left_out.values())))
    yield from advice.reasons


def in_a_sentence(advice: Advice) -> str:
    """Return the advice and its reasons as one sentence, for the log."""
    flags = typed(as_flags(without(None, advice.left_out) | advice.options))
    why = "".join(f"; {heading}: {text}" for heading, text in reasons(advice))
    using = flags or "the settings as given"
    return printable(f"using {using}{why}; on an excerpt, {advice.verdict}")


def findings(advice: Advice, rate: float | None) -> Lines:
    """Describe the trials, and the one that was chosen."""
    yield from reasons(advice)
    if advice.trials:
        yield "tried", "windows  at minimum  with"
    for trial in advice.trials:
        varied = {k: v for k, v in trial.options.items() if k in ("decimate", "pca", "order")}
        share = f"{trial.at_minimum:.0%}" if trial.lengths else "-"
        yield "", f"{len(trial.lengths):7,}  {share:>10}  {' '.join(as_flags(varied))}"
    if (best := advice.best) is not None:
        if best.conditioning:
            yield "conditioning", "window  regressors   errors  (median condition numbers)"
        for size, regressors, errors in best.conditioning:
            mark = "  <-" * (size == best.min_window)
            yield "", f"{size:6d}  {regressors:10.1e}  {errors:7.1e}{mark}"
        seconds = f" ({best.min_window * best.options['decimate'] / rate:.3g} s)" if rate else ""
        yield "minimum window", f"{best.min_window} samples{seconds}"
        if "pca" in advice.options:
            yield (
                "components",
                "--pca uses the same components throughout; --regularize instead picks them anew "
                "in each window",
            )
    for test, speed in advice.speeds.items():
        verdict = ""
        if rate:
            keeps = "keeps up" if speed >= MARGIN * rate else "would not keep up"
            verdict = f", {speed / rate:,.1f} times the rate: {keeps} live"
        yield test, f"{speed:,.0f} samples/s on this machine{verdict}"
    yield "advice", advice.verdict
