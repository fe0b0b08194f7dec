"""The report's opening sentences: what was found, what was not, and how far to trust it."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from streamlls._base.words import counted, listed, printable, shown
from streamlls._detectors.registry import ALARMS, FIRING, GRAVE
from streamlls._model.states import contents_of
from streamlls._pipeline.settings import Settings
from streamlls._signal.events import Status
from streamlls.offline._analysis import Analysis
from streamlls.offline._inference import comparison
from streamlls.offline._inference.comparison import Comparison
from streamlls.offline._inference.permutation import LEVEL
from streamlls.offline._pages.blocks import p_value, percent
from streamlls.offline._report.findings import Findings
from streamlls.offline._report.records import cautions
from streamlls.offline._states.cohort import MOSTLY

# States count as repeatable if the fits agree with at least this adjusted Rand index.
_REPEATABLE = 0.7

_HEADINGS = "What was found", "What was not", "How far to trust it"
_MOST_PAIRS, _MOST_MEASURES = 6, 3
_MAINS, _NEAR = (50.0, 60.0), 0.5


class _Sentences(NamedTuple):
    found: list[str]
    not_found: list[str]
    trust: list[str]


def verdict(findings: Findings) -> dict[str, list[str]]:
    """Return the sentences under each heading."""
    said = _Sentences([], [], [])
    for part in (_differences, _alarms, _stability, _instability, _states):
        part(findings, said)
    pairs = zip(_HEADINGS, said, strict=True)
    return {heading: [printable(sentence) for sentence in own] for heading, own in pairs}


def analysis_notes(analysis: Analysis) -> list[str]:
    """Return what the clustering left out or found suspect."""
    if analysis._apart:
        return [
            shown(
                "The recordings cannot share clusters or states, so only their eigenvalues are "
                "compared. Note that a growth rate depends somewhat on the number of channels. The "
                f"cause: {analysis._apart}."
            )
        ]
    if analysis._tree is None:
        return [
            "No segment has a usable model, so there are no clusters or spectra. "
            "The recordings are too short, or flat."
        ]
    return [shown(note) for note in analysis.tree.notes]


def warnings_of(findings: Findings) -> list[str]:
    """Return warnings about anything that may distort the report's results."""
    notes = analysis_notes(findings.analysis)
    if (share := findings.identity(findings.analysis.sequence)) > MOSTLY:
        notes.append(
            "The clusters mostly follow who was recorded: the match between clusters and subjects "
            f"is {percent(share)}. Clusters are made as in the paper, without normalising each "
            "subject, so use the states to compare subjects."
        )
    hertz = [own.frequency for own in findings.overall]
    if any(abs(one - mains) < _NEAR for one in hertz for mains in _MAINS):
        notes.append(
            "The least stable rhythm is at 50 or 60 Hz, and so is probably mains hum. Choose the "
            "rhythms that matter with --frequency-band, or segment with --notch."
        )
    return [*notes, *cautions(findings.entries)]


def _difference_text(one: Comparison) -> str:
    """Say which way a measure differs, and by how much."""
    found, unit = one.found, {"1/s": " per second", "": ""}.get(u := one.measure.unit, f" {u}")
    way, ends = "higher" if found.difference > 0 else "lower", sorted(map(abs, found[2:4]))
    if one.measure == comparison.GROWTH_RATE:
        way += " (less stable)" if found.difference > 0 else " (more stable)"
    return (
        f"{one.measure.called} {way} by {shown(abs(found.difference))}{unit} (95% interval "
        f"{shown(ends[0])} to {shown(ends[1])}; corrected {p_value(found.p_corrected)})"
    )


def _differences(findings: Findings, said: _Sentences) -> None:
    pairs = [list(own) for _, own in groupby(findings.comparisons, lambda c: (c.among, c.sides))]
    lone = findings.n_subjects == 1
    if lone and (kinds := dict.fromkeys(p[0].among for p in pairs if p[0].unit == "subject")):
        pairs = [pair for pair in pairs if pair[0].unit != "subject"]
        said.not_found.append(
            f"With one subject no inference is possible, so the {' and '.join(kinds)} are "
            "described and not tested."
        )
    pairs.sort(key=lambda pair: not any(one.significant for one in pair))
    for pair in pairs[:_MOST_PAIRS]:
        (said.found if any(one.significant for one in pair) else said.not_found).append(_pair(pair))
    if len(pairs) > _MOST_PAIRS:
        said.trust.append(
            f"The tables compare {counted(len(pairs) - _MOST_PAIRS, 'further pair')} of groups."
        )
    if findings.events and not (findings.before and findings.after):
        said.not_found.append(
            "The time after each event is not compared with the time before it, because --before "
            "or --after is 0."
        )
    if (effect := findings.effect) and not effect.comparisons:
        said.not_found.append(f"Sent against sham. {' '.join(effect.notes)}")
    elif effect and findings.options.artefact is None:
        said.trust.append(
            f"Trials are measured from {shown(effect.window[0])} s after the trigger, when the "
            "stimulus artefact seemed to be over. A longer artefact would be mistaken for an "
            "effect. Check the figure under Sent against sham, and give the true length with "
            "--artefact."
        )
    if findings.n_tests:
        said.trust.append(
            f"This report made {counted(findings.n_tests, 'comparison')}. A difference counts as "
            "found only if it is significant after correction for all of them. The report's other "
            "p-values are not corrected."
        )
    if not lone and any(one.unit == "subject" for one in findings.comparisons):
        recordings = counted(len(findings.entries), "recording")
        text = (
            f"The tests' sample size is the number of subjects: {findings.n_subjects:,}, in "
            f"{recordings}."
        )
        if (
            findings.analysis._subjects == [e.title for e in findings.entries]
            and findings.entries[1:]
        ):
            text += (
                " Each recording counted as a different subject; if some share a subject, give "
                "--subjects."
            )
        said.trust.append(text)


def _pair(pair: Sequence[Comparison]) -> str:
    best = max(pair, key=lambda one: (not one.limit, one.tested))
    first, second = (printable(name, 60) for name in best.sides)
    units = "{} against {} ".format(*best.found.units) + f"{best.unit}s"
    units = (
        counted(best.paired, "paired subject") if best.found.units == (best.paired,) * 2 else units
    )
    if differing := [one for one in pair if one.significant]:
        said = "; ".join(map(_difference_text, differing[:_MOST_MEASURES]))
        more = f"; and {len(differing) - _MOST_MEASURES} more" * (len(differing) > _MOST_MEASURES)
        text = f"“{first}” against “{second}”, over {units}: {said}{more}."
        if not pair[0].significant and any(c.measure.key.startswith("paper") for c in differing):
            text += " The unbiased growth rate shows no clear difference, and the paper's estimates"
            text += " also depend on sensor noise and on the signal's amplitude."
        return text
    if best.limit:
        return f"“{first}” against “{second}”: {best.limit}."
    text = (
        f"No difference between “{first}” and “{second}” is significant after correction for "
        f"multiple comparisons, over {units}."
    )
    if math.isfinite((growth := pair[0].found).low):
        text += (
            f" The growth rate of the first minus that of the second is {shown(growth.difference)} "
            f"per second (95% interval {shown(growth.low)} to {shown(growth.high)}; uncorrected "
            f"{p_value(growth.p_value)})."
        )
    return text


def _alarms(findings: Findings, said: _Sentences) -> None:
    entries, counts = findings.entries, []
    for alarm in ALARMS:
        if not (own := [e for e in entries if Settings.logged(e.record.settings).uses(alarm)]):
            continue
        title, kinds = alarm.title.lower(), set(alarm.kinds).intersection(FIRING)
        counts.append(sum(event.kind in kinds for entry in own for event in entry.record.events))
        time = duration(sum(entry.record.n_samples / entry.record.rate for entry in own))
        if counts[-1]:
            said.found.append(f"The {title} fired {counted(counts[-1], 'time')} in {time}.")
        else:
            said.not_found.append(f"The {title} was on for {time} and never fired.")
    if not counts:
        said.not_found.append(
            "No alarm was on, so no change was looked for. The segmenter's breaks do not show a "
            "change by themselves, because some come by chance even in a steady signal."
        )
    if any(counts):
        said.trust.append(
            "Alarms are counted here, not checked: some may be false. 'streamlls evaluate' scores "
            "them against episodes that you have marked."
        )
    events = (event for entry in entries for event in entry.record.events)
    if grave := sorted({e.state for e in events if isinstance(e, Status) and e.state in GRAVE}):
        said.trust.append(
            "The run had trouble, and may have missed something. See these statuses under Events: "
            f"{listed(grave, 6)}."
        )


def _stability(findings: Findings, said: _Sentences) -> None:
    if not (mode := findings.pooled).stretches_with_mode:
        return
    basis = f"the median over {mode.stretches_with_mode:,} of {mode.stretches:,} stretches"
    said.found.append(
        f"The {findings.choice.called} is at {shown(mode.frequency)} Hz, with a growth rate of "
        f"{shown(mode.growth_rate)} per second (a negative rate means that it dies away). This "
        f"estimate is {basis if mode.stretches_with_mode > 1 else 'from one stretch'}, and sensor "
        "noise does not bias it."
    )
    if any(entry.record.settings.get("bandpass") for entry in findings.entries):
        said.trust.append(
            "A band-pass filter rings, so a well-damped mode may come from the filter and not from "
            "the signal."
        )


def _instability(findings: Findings, said: _Sentences) -> None:
    if (excess := findings.excess) is None:
        said.not_found.append("There is too little signal to test for instability.")
        return
    figures = (
        f"{percent(excess.share)} of the segmenter's windows have a growing mode, and "
        f"{percent(excess.strong_share)} a strongly growing one. Steady noise with the same "
        f"spectra gives {percent(excess.expected)} and {percent(excess.strong_expected)} "
        f"({p_value(excess.p_value)})."
    )
    total = findings.analysis.spectra.n_models
    taken = f"The test of instability used {counted(excess.n_windows, 'window')}"
    taken += f" of {total:,}" * (excess.n_windows < 0.9 * total)
    if excess.p_value <= LEVEL:
        said.found.append(f"More instability than chance: {figures}")
        said.trust.append(
            f"{taken}. It suggests that the signal is not steady linear noise. Growing modes are "
            "one cause; driven bursts, sharp waveforms, artefacts and interpolated samples are "
            "others."
        )
    else:
        said.not_found.append(f"No instability beyond chance overall: {figures}")
        said.trust.append(
            f"{taken}. It cannot prove stability: it needs some dozens of windows, and it misses "
            "faint or rare growth. Use the instability alarm to look for such growth."
        )


def _states(findings: Findings, said: _Sentences) -> None:
    if not (findings.model and findings.states):
        return
    contents = contents_of(findings.model)
    if (agreement := findings.agreements.get("states")) and agreement.p_value <= LEVEL:
        said.found.append(f"The states agree with your labels. {agreement.text()}")
    elif agreement:
        said.not_found.append(
            f"The states' agreement with your labels could be due to chance. {agreement.text()}"
        )
    if (share := findings.identity(findings.states)) > MOSTLY:
        normalised = contents.cohort or contents.movements
        how = "though each subject was" if normalised else "and subjects were not"
        said.trust.append(
            "The states mostly follow who was recorded: the match between states and subjects is "
            f"{percent(share)}, {how} normalised. The states may say little about what the "
            "subjects did."
        )
    elif not contents.lesson and findings.model.n_states > 1:
        said.trust.append(
            f"The {findings.model.n_states} states below describe these recordings, but prove "
            "nothing by themselves: steady noise can be split into states too."
        )
    if repeats := findings.repeatability:
        poor = repeats.rand_index < _REPEATABLE
        said.trust.append(f"The states {'DO NOT repeat well' if poor else 'repeat'}. {repeats!r}")


def duration(seconds: float) -> str:
    """Format a length of time in a fitting unit."""
    unit, size = ("h", 3600) if seconds >= 7200 else ("min", 60) if seconds >= 600 else ("s", 1)
    return f"{shown(seconds / size)} {unit}"
