"""Puts the sections together on one page."""

import warnings
from pathlib import Path

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.words import counted, listed, shown
from streamlls._detectors.registry import FIRING
from streamlls._model.states import StateModel
from streamlls.offline._analysis import Analysis
from streamlls.offline._pages.blocks import median, percent
from streamlls.offline._pages.html import drawing, html
from streamlls.offline._report import comparisons, models, records
from streamlls.offline._report.loop import loop_section
from streamlls.offline._report.options import ReportOptions
from streamlls.offline._report.signals import MOST_RECORDINGS, ranking, signal_sections
from streamlls.offline._report.stability import stability_section
from streamlls.offline._report.switching import switching_section


def render(analysis: Analysis, options: ReportOptions, states: StateModel | None) -> str:
    """Return the page."""
    entries, chance = analysis._entries, np.empty(0)
    with drawing():
        warnings.filterwarnings("ignore", "the default penalty")  # The caption says so.
        asked, found = [], []
        if analysis._tree is not None and analysis.spectra.n_models:
            chance = models.chance_shares(analysis)
            asked = [
                comparisons.label_section(analysis, options, chance),
                comparisons.condition_section(analysis, options, chance),
                comparisons.aligned_section(analysis, options),
            ]
            found = [
                models.cluster_section(analysis, chance),
                models.state_section(analysis),
                switching_section(analysis, options, states),
                models.spectra_section(analysis),
            ]
        signals, epochs = signal_sections(analysis, options.epochs)
        stability, biased = stability_section(
            [entries[at] for at in ranking(entries)[:MOST_RECORDINGS]]
        )
    closing = [
        loop_section(entries),
        records.event_section(entries),
        records.settings_section(analysis),
    ]
    names = dict.fromkeys(Path(entry.log).name or entry.title for entry in entries)
    return html(
        kicker="Local linear models",
        title=listed(list(names), 4),
        facts=_facts(analysis, chance),
        notes=[*analysis_notes(analysis), *biased, *records.cautions(entries)],
        sections=[signals, stability, *found, *asked, epochs, *closing],
    )


def analysis_notes(analysis: Analysis) -> list[str]:
    """Return what the clustering left out or found suspect."""
    if analysis._tree is None:
        return [
            "No segment has a usable model, so there are no clusters, spectra or comparisons. "
            "The recordings are too short, or flat."
        ]
    return [shown(note) for note in analysis.tree.notes]


def _facts(analysis: Analysis, chance: Floats) -> list[tuple[str, str]]:
    entries, spectra = analysis._entries, analysis.spectra
    seconds = sum(entry.record.n_samples / entry.record.rate for entry in entries)
    unit, size = ("h", 3600) if seconds >= 7200 else ("min", 60) if seconds >= 600 else ("s", 1)
    kind = "channel" if entries[0].record.basis is None else "component"
    facts = [
        (f"{shown(seconds / size)} {unit}", f"in {counted(len(entries), 'recording')}"),
        (f"{entries[0].model_rate:g} Hz", counted(len(analysis.channels), kind)),
    ]
    if not len(chance):
        return [*facts, ("0", "models")]
    expected = models.chance_among(analysis.sequence.labels, chance)
    alarms = [e.kind for one in entries for e in one.record.events if e.kind in FIRING]
    fired = ", ".join(f"{alarms.count(kind):,} {kind}" for kind in FIRING if kind in alarms)
    return [
        *facts,
        (counted(spectra.n_models, "model"), f"in {counted(len(chance), 'cluster')}"),
        (f"{shown(median(spectra.durations))} s", "median window"),
        (
            f"{percent(spectra.unstable_share)} unstable",
            f"{percent(expected)} by chance, if stable",
        ),
        *[(counted(len(alarms), "alarm"), fired)] * bool(alarms),
    ]
