"""Puts the sections together on one page."""

import warnings
from pathlib import Path

from streamlls._base.words import counted, listed, shown
from streamlls._detectors.registry import FIRING
from streamlls.offline._pages.blocks import Section, median
from streamlls.offline._pages.html import drawing, html
from streamlls.offline._report import comparisons, models, records
from streamlls.offline._report.epochs import epoch_section
from streamlls.offline._report.findings import Findings
from streamlls.offline._report.loop import effect_section, loop_section
from streamlls.offline._report.methods import methods_text
from streamlls.offline._report.stability import running, stability_section
from streamlls.offline._report.states.section import switching_section
from streamlls.offline._report.timeline.section import timeline_section
from streamlls.offline._report.verdict import duration, verdict, warnings_of


def render(findings: Findings) -> str:
    """Return the page."""
    analysis, entries = findings.analysis, findings.entries
    with drawing():
        warnings.filterwarnings("ignore", "the default penalty")  # The caption says so.
        modes = running(entries)
        stability, biased = stability_section(findings, modes)
        sections = [
            timeline_section(findings, modes),
            comparisons.condition_section(findings),
            comparisons.label_section(findings),
            effect_section(findings),
            comparisons.aligned_section(findings),
            stability,
            switching_section(findings),
        ]
        if analysis._tree is not None and analysis.spectra.n_models:
            sections += [models.cluster_section(findings), models.state_section(analysis)]
        if analysis.spectra.n_models:
            sections.append(models.spectra_section(analysis))
        sections.append(epoch_section(analysis, findings.options.epochs))
    sections += [
        loop_section(entries),
        records.event_section(entries),
        records.settings_section(analysis),
        Section("Methods", [methods_text(findings)]),
    ]
    names = dict.fromkeys(Path(entry.log).name or entry.title for entry in entries)
    return html(
        kicker="Local linear models",
        title=listed(list(names), 4),
        verdict=verdict(findings),
        facts=_facts(findings),
        notes=[*warnings_of(findings), *biased],
        sections=sections,
    )


def _facts(findings: Findings) -> list[tuple[str, str]]:
    analysis, entries, spectra = findings.analysis, findings.entries, findings.analysis.spectra
    seconds = sum(entry.record.n_samples / entry.record.rate for entry in entries)
    kind = "channel" if entries[0].record.basis is None else "component"
    channels = f"different {kind}s" if analysis._apart else counted(len(analysis.channels), kind)
    facts = [
        (duration(seconds), f"in {counted(len(entries), 'recording')}"),
        (f"{entries[0].model_rate:g} Hz", channels),
    ]
    if not spectra.n_models:
        return [*facts, ("0", "models")]
    alarms = [e.kind for one in entries for e in one.record.events if e.kind in FIRING]
    fired = ", ".join(f"{alarms.count(kind):,} {kind}" for kind in FIRING if kind in alarms)
    return [
        *facts,
        (
            counted(spectra.n_models, "model"),
            f"in {counted(analysis.sequence.n_states, 'cluster')}",
        ),
        (f"{shown(median(spectra.durations))} s", "median window"),
        *[(counted(len(alarms), "alarm"), fired)] * bool(alarms),
    ]
