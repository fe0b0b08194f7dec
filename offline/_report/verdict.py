"""The report's opening sentences: what was found, what was not, and how far to trust it."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby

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

FOUND, NOT_FOUND, TRUST = "What was found", "What was not", "How far to trust it"
_MOST_PAIRS, _MOST_MEASURES = 6, 3
# With fewer windows, the test of instability seldom found a system that really grew by turns.
_FEW_WINDOWS = 40
_MAINS, _NEAR = (50.0, 60.0), 0.5

Sentences = Iterator[tuple[str, str]]


def verdict(findings: Findings) -> dict[str, list[str]]:
    """Return the sentences under each heading."""
    found: dict[str, list[str]] = {FOUND: [], NOT_FOUND: [], TRUST: []}
    for part in (_differences, _alarms, _instability, _states):
        for heading, sentence in part(findings):
            found[heading] += [printable(sentence)] * (sentence not in found[heading])
    return found


def analysis_notes(analysis: Analysis) -> list[str]:
    """Return what the clustering left out or found suspect."""
    if analysis._apart:
        return [
            shown(
                "There are no common clusters or states, so only spectra are compared, and a "
                "growth rate depends somewhat on the number of channels. The cause: "
                f"{analysis._apart}."
            )
        ]
    if analysis._tree is None:
        return [
            "No segment has a usable model, so there are no clusters or spectra. "
            "The recordings are too short, or flat."
        ]
    return [shown(note) for note in analysis.tree.notes]


def warnings_of(findings: Findings) -> list[str]:
    """Return what may distort the rest."""
    notes = analysis_notes(findings.analysis)
    if (share := findings.identity(findings.analysis.sequence)) > MOSTLY:
        notes.append(
            f"The clusters mostly follow identity: the subject explains {percent(share)} of them. "
            "They are the paper's, made without normalising, so compare subjects by the states."
        )
    hertz = [own.frequency for own in findings.overall]
    if any(abs(one - mains) < _NEAR for one in hertz for mains in _MAINS):
        notes.append(
            "The least stable rhythm lies at 50 or 60 Hz, and so is probably mains hum. Choose the "
            "rhythms that matter with --frequency-band, or segment with --notch."
        )
    return [*notes, *cautions(findings.entries)]


def difference_text(one: Comparison) -> str:
    """Say which way a measure differs, and by how much."""
    found, unit = one.found, {"1/s": " a second", "": ""}.get(u := one.measure.unit, f" {u}")
    way, ends = "higher" if found.difference > 0 else "lower", sorted(map(abs, found[2:4]))
    if one.measure == comparison.GROWTH_RATE:
        way += " (less stable)" if found.difference > 0 else " (more stable)"
    return (
        f"{one.measure.called} {way} by {shown(abs(found.difference))}{unit} (95% interval "
        f"{shown(ends[0])} to {shown(ends[1])}; corrected {p_value(found.p_corrected)})"
    )


def _differences(findings: Findings) -> Sentences:
    pairs = [list(own) for _, own in groupby(findings.comparisons, lambda c: (c.among, c.sides))]
    pairs.sort(key=lambda pair: not any(one.significant for one in pair))
    yield from map(_pair, pairs[:_MOST_PAIRS])
    if len(pairs) > _MOST_PAIRS:
        yield TRUST, f"{counted(len(pairs) - _MOST_PAIRS, 'further pair')} stand in the tables."
    if findings.effect and not findings.effect.comparisons:
        yield NOT_FOUND, f"Sent against sham. {' '.join(findings.effect.notes)}"
    if findings.n_tests:
        made = counted(findings.n_tests, "comparison")
        yield (
            TRUST,
            f"This report made {made}, and what it calls found is corrected for all of them.",
        )
    if any(one.unit == "subject" for one in findings.comparisons):
        count, recordings = findings.n_subjects, len(findings.entries)
        text = (
            f"Subjects are the unit of the tests: {count:,}, in {counted(recordings, 'recording')}."
        )
        alone = " Each recording counted as another; if some share a subject, give --subjects."
        yield TRUST, text + alone * (count == recordings > 1)


def _pair(pair: Sequence[Comparison]) -> tuple[str, str]:
    best = max(pair, key=lambda one: (not one.limit, one.tested))
    first, second = (printable(name, 60) for name in best.sides)
    units = "{} against {} ".format(*best.found.units) + f"{best.unit}s"
    units = (
        counted(best.paired, "paired subject") if best.found.units == (best.paired,) * 2 else units
    )
    if differing := [one for one in pair if one.significant]:
        said = "; ".join(map(difference_text, differing[:_MOST_MEASURES]))
        more = f"; and {len(differing) - _MOST_MEASURES} more" * (len(differing) > _MOST_MEASURES)
        text = f"“{first}” against “{second}”, over {units}: {said}{more}."
        if not pair[0].significant and any(c.measure.key.startswith("paper") for c in differing):
            text += " The unbiased growth rate shows no clear difference, and the paper's figures"
            text += " also move with sensor noise and with the signal's size."
        return FOUND, text
    if best.limit:
        return NOT_FOUND, f"“{first}” against “{second}”: {best.limit}."
    text = f"No difference between “{first}” and “{second}” stands the correction, over {units}."
    if math.isfinite((growth := pair[0].found).low):
        text += (
            f" The growth rate of the first less that of the second is {shown(growth.difference)} "
            f"a second (95% interval {shown(growth.low)} to {shown(growth.high)}; uncorrected "
            f"{p_value(growth.p_value)})."
        )
    return NOT_FOUND, text


def _alarms(findings: Findings) -> Sentences:
    entries, any_on = findings.entries, False
    for alarm in ALARMS:
        if not (own := [e for e in entries if Settings.logged(e.record.settings).uses(alarm)]):
            continue
        any_on, title = True, alarm.title.lower()
        kinds = set(alarm.kinds).intersection(FIRING)
        count = sum(event.kind in kinds for entry in own for event in entry.record.events)
        time = duration(sum(entry.record.n_samples / entry.record.rate for entry in own))
        if count:
            yield FOUND, f"The {title} fired {counted(count, 'time')} in {time}."
            yield (
                TRUST,
                (
                    "Alarms are counted here, not checked: some may be false. 'streamlls evaluate' "
                    "scores them against marked episodes, beside a chance level."
                ),
            )
        else:
            yield NOT_FOUND, f"The {title} was on for {time}, and found no {alarm.name}."
    if not any_on:
        yield NOT_FOUND, "No alarm was on, so no change was looked for. Breaks come by chance too."
    events = (event for entry in entries for event in entry.record.events)
    grave = Counter(e.state for e in events if isinstance(e, Status) and e.state in GRAVE)
    if grave:
        yield (
            TRUST,
            f"The run had trouble, and may have missed something: {listed(list(grave), 6)}.",
        )


def _instability(findings: Findings) -> Sentences:
    mode = findings.pooled
    if mode.stretches_with_mode:
        yield (
            FOUND,
            (
                f"The {findings.choice.called} usually "
                f"{'decays' if mode.growth_rate < 0 else 'grows'}, with a growth rate of "
                f"{shown(mode.growth_rate)} a second at {shown(mode.frequency)} Hz (the median of "
                f"{mode.stretches_with_mode:,} of {mode.stretches:,} stretches, free of the bias "
                "of sensor noise)."
            ),
        )
    if (excess := findings.excess) is None:
        yield NOT_FOUND, "There is too little signal to test for instability."
        return
    figures = (
        f"{percent(excess.share)} of the paper's short windows have a growing mode, against "
        f"{percent(excess.expected)} in steady noise of the same spectra "
        f"({p_value(excess.p_value)})."
    )
    if excess.p_value <= LEVEL:
        yield FOUND, f"More instability than chance: {figures}"
        yield (
            TRUST,
            (
                "Excess instability shows that the signal is not steady linear noise. Growing "
                "modes are one cause; driven bursts, sharp waveforms and artefacts are others."
            ),
        )
    else:
        yield NOT_FOUND, f"No instability beyond chance: {figures}"
    if excess.n_windows < _FEW_WINDOWS and excess.p_value > LEVEL:
        yield (
            TRUST,
            f"With {counted(excess.n_windows, 'window')}, the test of instability would miss much.",
        )
    elif 2 * excess.n_windows < (total := findings.analysis.spectra.n_models):
        yield (
            TRUST,
            (
                f"The test of instability took {excess.n_windows:,} of the {total:,} windows, in "
                "evenly spread stretches, so it says nothing of rare episodes."
            ),
        )


def _states(findings: Findings) -> Sentences:
    if not (findings.model and findings.states):
        return
    if (agreement := findings.agreements.get("states")) is not None:
        heading = FOUND if agreement.p_value <= LEVEL else NOT_FOUND
        way = "agree" if heading == FOUND else "do not clearly agree"
        yield heading, f"The states {way} with your labels. {agreement.text()}"
    if (share := findings.identity(findings.states)) > MOSTLY:
        normalised = contents_of(findings.model).cohort is not None
        yield (
            TRUST,
            (
                f"The states mostly follow identity: the subject explains {percent(share)} of "
                f"them, {'though each was' if normalised else 'and subjects were not'} "
                "normalised. They say who was recorded more than what was done."
            ),
        )
    elif not contents_of(findings.model).lesson:
        yield (
            TRUST,
            (
                f"The {counted(findings.model.n_states, 'state')} below describe these "
                "recordings, and are no test: steady noise can be split into states too."
            ),
        )


def duration(seconds: float) -> str:
    """Format a length of time in a fitting unit."""
    unit, size = ("h", 3600) if seconds >= 7200 else ("min", 60) if seconds >= 600 else ("s", 1)
    return f"{shown(seconds / size)} {unit}"
